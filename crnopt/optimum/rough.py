"""First bounds, which need no search for a schedule: cliques from above, and a colouring from below."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crnopt._errors import SolverError
from crnopt.optimum.master import Master
from crnopt.optimum.program import Bound, Mix, Plan, Program
from crnopt.optimum.standing import ProgramStanding
from crnopt.schedules.colouring import colouring_of
from crnopt.schedules.graph import incidence

_TRIES = 12


class Relaxed(NamedTuple):
    """What would be best if only cliques constrained the links, and the bound that this proves."""

    rates: np.ndarray
    flows: np.ndarray
    bound: Bound
    clique_prices: np.ndarray


def _relax_to_cliques(program: Program, deadline: float) -> Relaxed | None:
    graph = program.graph
    cliques = graph.cliques
    master = Master(program, np.full(cliques.shape[0], -math.inf), np.full(cliques.shape[0], program.scale))
    flows = master.add_link_flows(cliques @ graph.membership)
    if (values := master.run_refining(deadline, 0.02)) is None:
        return None
    prices, limit_prices, clique_prices = master.prices()
    heaviest = graph.bound_by_cliques(program.pricing @ prices, clique_prices)
    return Relaxed(master.rates(values), values[flows], program.bound(prices, limit_prices, heaviest), clique_prices)


def blend(program: Program, mixes: list[Mix], finest: float = 1e-3) -> Plan | None:
    """The best plan that shares time among a few given time-sharings; None if none of their blends is feasible."""
    services = np.column_stack([shares @ incidence(sets, len(program.graph.links)) for shares, sets in mixes])
    services[services < 1e-8] = 0  # HiGHS would drop such entries after counting on them
    served, flows = np.flatnonzero(services.any(axis=1)), np.zeros(len(services))
    master = Master(program, np.full(len(served) + 1, -math.inf), np.append(np.zeros(len(served)), 1.0))
    own = master.add_link_flows(sparse.eye_array(len(served), format="csr"), served)
    columns = np.vstack([-program.scale * services[served], np.ones(len(mixes))])
    master.model.add_columns({master.shared_rows: columns}, np.zeros(len(mixes)), np.ones(len(mixes)))
    try:
        values = master.run_refining(math.inf, finest)
    except SolverError:
        return None
    assert values is not None
    flows[served] = values[own]
    shares = np.concatenate([part * mix[0] for part, mix in zip(values[own.stop :], mixes, strict=True)])
    return program.plan(master.rates(values), flows, shares, [each for mix in mixes for each in mix[1]])


def bound_roughly(standing: ProgramStanding, deadline: float) -> Relaxed | None:
    """Where one clique is the bottleneck of one rate, these two bounds often meet."""
    program, graph = standing.program, standing.program.graph
    if not (relaxed := _relax_to_cliques(program, deadline)):
        return None
    standing.keep(bound=relaxed.bound)
    if coloured := colouring_of(graph, relaxed.flows / program.scale, _TRIES if len(program.caps) == 1 else 1):
        standing.keep(blend(program, [coloured, *standing.starts], 1.0))
    return relaxed
