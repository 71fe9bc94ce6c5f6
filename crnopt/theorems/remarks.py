"""The guarantees in the paper's remarks: what greedy scheduling keeps (3), and the delay bounds (2 and 7)."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from crnopt._errors import InfeasibleError, InputError, LimitError
from crnopt.optimum.optimizer import Optimizer
from crnopt.schedules.heuristics import guaranteed_share
from crnopt.simulation.cycles import Cycle, find_cycle
from crnopt.simulation.result import Simulation
from crnopt.simulation.system import System
from crnopt.theorems import drift
from crnopt.theorems.checks import VIOLATED, Check, at_most, status_of
from crnopt.theorems.conclusions import Promise, Runs, backlog_check, not_applicable, objective_check
from crnopt.theorems.control import statement_for
from crnopt.theorems.statement import Setting

GREEDY_SCHEDULERS = ("greedy", "gwmin", "gwmax")


def _printed_share(system: System) -> float:
    """½ for greedy, and for the others 1 over the largest degree of the network, its secondary links included."""
    if system.control.scheduler == "greedy":
        return 0.5
    pairs = {frozenset(link[1:]) for link in system.scenario._links}
    return 1 / max(Counter(node for pair in pairs for node in pair).values())


def _scaled_promise(optimizer: Optimizer, setting: Setting, share: float) -> Promise | str:
    """A scheduler that keeps γ of the max weight meets the theorem over γ times the region. Else why it need not."""
    scaled = optimizer.variant(scale=share)
    try:
        for epsilon in (setting.epsilon, share * setting.epsilon):
            statement = statement_for(replace(setting, epsilon=epsilon))
            if (setting.buffer or 0) >= (statement.least_buffer or 0) and (answer := scaled.at(epsilon)):
                return Promise.of(statement, answer)
    except InfeasibleError:
        return f"{share:.4g} times the region cannot carry the primary minimum, so this scheduler may miss it"
    return f"{share:.4g} times the region has no room for ε"


def greedy_checks(
    optimizer: Optimizer, setting: Setting, promise: Promise, runs: Runs, unmet: str | None
) -> list[Check]:
    system = runs[0].system
    printed = _printed_share(system)
    share = printed if setting.as_printed else guaranteed_share(system.graph, system.control.scheduler)
    least = min(float(run.proof.extremes[drift.LEAST_SHARE]) for run in runs)
    weight = Check(
        "remark3.weight",
        status_of(least - share, 1),
        least,
        share,
        relation=">=",
        detail="the least share of the max weight in any slot",
        printed_bound=None if printed == share else printed,
    )
    scaled = unmet or (
        Promise(promise.statement, share * promise.optimum, share * promise.doubt)
        if setting.as_printed
        else _scaled_promise(optimizer, setting, share)
    )
    if isinstance(scaled, str):
        return [weight, not_applicable(objective_check("remark3", promise, runs), scaled)]
    checks = [weight, objective_check("remark3", scaled, runs)]
    return checks if setting.as_printed else [*checks, backlog_check("remark3", scaled, runs)]


def _stranded(system: System, slots: int) -> tuple[int, ...]:
    """The routes on which the paper's algorithm provably never delivers some packet."""
    with suppress(InputError, LimitError):
        return find_cycle(system, slots).stranded_routes
    return ()


def delay_checks(
    system: System, buffer: Check, simulations: Sequence[Simulation], cycle: Cycle | None, is_papers: bool
) -> list[Check]:
    """Little's law turns the buffer bound into one on the mean time in the network: buffer space over admitted rate.

    Remark 7 leaves out that the rate is the route's own, and says O((H_k + 1) V). No finite delay refutes an O(·), so
    as printed it fails only where the exact cycle shows a packet that is never delivered.
    """
    elastic, checks = system.scenario._elastic, {}
    spaces = np.bincount(system.wiring.route_of) * system.buffer_bound
    for number, simulation in enumerate(simulations):
        rates = simulation.whole_run.routes_admitted or [simulation.whole_run.primary_admitted]
        for route, time in enumerate(simulation.delay.by_route if simulation.delay else ()):
            if time is not None and rates[route]:
                detail = "mean slots in the network" + f", on route {route}" * elastic
                check = at_most(f"remark{7 if elastic else 2}.delay", time, float(spaces[route] / rates[route]), detail)
                checks[number, route] = replace(check, follows_from=buffer.id)
    if elastic and system.control.as_printed and is_papers:
        # Finding the cycle takes time, so it is sought only once a delay has outgrown even the square of its order.
        is_suspect = any((check.measured or 0) > spaces[route] ** 2 for (_, route), check in checks.items())
        stranded = cycle.stranded_routes if cycle else _stranded(system, 4 * simulations[0].slots) if is_suspect else ()
        for route in stranded:
            detail = f"on route {route} some packets are never delivered, as the exact cycle shows"
            return [Check("remark7.delay", VIOLATED, math.inf, None, detail=detail)]
    return [max(checks.values(), key=lambda check: (check.measured or 0) / (check.bound or 1))] if checks else []
