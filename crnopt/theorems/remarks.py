"""The guarantees in the paper's remarks: what greedy scheduling keeps (3), and the delay bounds (2 and 7)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crnopt._errors import InfeasibleError
from crnopt.optimum.optimizer import Optimizer
from crnopt.schedules.heuristics import guaranteed_share
from crnopt.simulation.result import Simulation
from crnopt.simulation.system import System
from crnopt.theorems import drift
from crnopt.theorems.checks import Check, at_most, status_of
from crnopt.theorems.conclusions import Promise, Runs, backlog_check, not_applicable, objective_check
from crnopt.theorems.control import statement_for
from crnopt.theorems.statement import Setting

GREEDY_SCHEDULERS = ("greedy", "gwmin", "gwmax")
_HIDDEN_CONSTANT = 100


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


def delay_checks(system: System, simulations: Sequence[Simulation]) -> list[Check]:
    """Little's law turns the buffer bound into one on the mean time in the network: buffer space over admitted rate.

    Remark 7 leaves out that the rate is the route's own. As printed it is read with the total rate in its place
    and a generous constant for its O(·), which only a delay that grows without end will pass.
    """
    elastic, checks = system.scenario._elastic, []
    queues = np.bincount(system.wiring.route_of)
    for simulation in simulations:
        if simulation.delay is None or system.scenario._spec.start is not None:
            continue
        rates = simulation.whole_run.routes_admitted or [simulation.whole_run.primary_admitted]
        for route, (time, rate) in enumerate(zip(simulation.delay.by_route, rates, strict=True)):
            if time is not None:
                space = float(queues[route]) * system.buffer_bound
                printed, detail = (
                    (_HIDDEN_CONSTANT if elastic else 1) * space / sum(rates),
                    "mean slots in the network" + f", on route {route}" * elastic,
                )
                check = at_most(
                    f"remark{7 if elastic else 2}.delay",
                    time,
                    printed if system.control.as_printed else space / rate,
                    detail,
                )
                checks.append(replace(check, printed_bound=printed if printed < (check.bound or 0) else None))
    return [max(checks, key=lambda check: (check.measured or 0) / (check.bound or 1))] if checks else []
