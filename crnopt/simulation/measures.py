"""What a run's totals mean: rates over a window, queue levels, delay, and whether the rates have settled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crnopt.scenario.scenario import Scenario
from crnopt.simulation.frame import SLOT, UP, YP, Z, view
from crnopt.simulation.loop import Tally
from crnopt.simulation.packets import FOLLOWING, LONGEST, add_waiting_times, delay_distribution
from crnopt.simulation.run import Run, tally_in
from crnopt.simulation.system import System

_STEADY = 1e-4  # the relative change between the last two quarters of a run that has settled
_STEADY_IF_RANDOM = 1e-3
PERCENTILES = (50, 90, 95, 99)


@dataclass(frozen=True)
class Rates:
    """Mean rates over the slots from `first_slot` on, in packets a slot.

    `objective` is what the theorems bound: Σ g_l of the admitted secondary rates, or the admitted primary rate.
    `delivered_objective` is the same for what was delivered.
    """

    first_slot: int
    objective: float
    delivered_objective: float
    primary_admitted: float
    primary_delivered: float
    routes_admitted: list[float]
    routes_delivered: list[float]
    secondary_admitted: dict[str, float]
    secondary_delivered: dict[str, float]
    primary_backlog: float
    secondary_backlog: float
    mean_delay: float | None


@dataclass(frozen=True)
class Delay:
    """End-to-end delay of delivered primary packets, in slots. Percentiles are exact below 2,048 and within 0.1% above.

    `littles_law` is the mean backlog over the admitted rate. It must equal `mean_time_in_network`, which comes from
    the packets' own time stamps and counts those still under way at their present age.
    """

    packets: int
    mean: float | None
    percentiles: dict[int, int]
    longest: int | None
    mean_time_in_network: float
    littles_law: float
    littles_law_holds: bool
    by_route: list[float | None]


def objective_of(scenario: Scenario, primary: np.ndarray, secondary: np.ndarray) -> np.ndarray:
    """From rates by route and by relay, along the first axis."""
    if scenario._elastic:
        return primary.sum(axis=0)
    return np.array(scenario._weights) @ scenario._utility.weighted(1.0)(secondary)


def tally_of(system: System, snapshots: np.ndarray) -> Tally:
    """The totals in a snapshot, or in several as columns."""
    return tally_in(snapshots[system.shape.width :], system, snapshots[:0], snapshots[:0])


def rates_between(run: Run, earlier: np.ndarray, later: np.ndarray) -> Rates:
    system, scenario = run.system, run.system.scenario
    mean = tally_of(system, (later - earlier) / (later[SLOT] - earlier[SLOT]))
    parts, served = view(mean.frames, system.shape), mean.carried[-len(scenario.relays) :]
    timed = mean.delivered.sum() > 0 and run.machine.packets.books[FOLLOWING]
    return Rates(
        first_slot=int(earlier[SLOT]),
        objective=float(objective_of(scenario, parts.admitted, parts.A)),
        delivered_objective=float(objective_of(scenario, mean.delivered, served)),
        primary_admitted=float(parts.admitted.sum()),
        primary_delivered=float(mean.delivered.sum()),
        routes_admitted=parts.admitted.tolist() if scenario._elastic else [],
        routes_delivered=mean.delivered.tolist() if scenario._elastic else [],
        secondary_admitted=dict(zip(scenario.relays, parts.A.tolist(), strict=True)),
        secondary_delivered=dict(zip(scenario.relays, served.tolist(), strict=True)),
        primary_backlog=float(parts.U.sum()),
        secondary_backlog=float(parts.Q.sum()),
        mean_delay=float(mean.delays.sum() / mean.delivered.sum()) if timed else None,
    )


def has_settled(runs: Sequence[Run]) -> bool:
    """Whether, between the last two quarters of the runs' mean, neither the rates nor the queues' levels moved.

    Queues count because a rate can stay on a plateau for a long time while a virtual queue fills.
    """
    run, system = runs[0], runs[0].system
    count = (run.slots - 1) // run.stride + 1
    marks = np.mean([each.snapshots()[[count // 2, 3 * count // 4, count]] for each in runs], axis=0)
    before, after = rates_between(run, marks[0], marks[1]), rates_between(run, marks[1], marks[2])
    tolerance = _STEADY_IF_RANDOM if run.is_random else _STEADY
    primary = tolerance * max(after.primary_admitted, 0.01)
    secondary = tolerance * max(sum(after.secondary_admitted.values()), 0.01)
    levels = tally_of(system, (np.diff(marks, axis=0) / np.diff(marks[:, SLOT])[:, None]).T).frames
    growth = np.abs(levels[:, 1] - levels[:, 0]) / (run.slots / 4)
    parts = view(growth, system.shape)
    return bool(
        parts.U.sum() + growth[[UP, Z, YP]].sum() <= primary
        and parts.Q.sum() + parts.Y.sum() <= secondary
        and abs(after.primary_delivered - before.primary_delivered) <= 3 * primary
        and abs(after.primary_admitted - after.primary_delivered) <= 3 * primary
        and abs(after.objective - before.objective) <= tolerance * after.objective
    )


def delay_of(run: Run) -> Delay | None:
    """None when no packet entered, or when too many were under way at once to follow."""
    system, machine = run.system, run.machine
    sums, first = view(machine.tally.frames, system.shape), view(machine.history[0], system.shape)
    entered = sums.admitted + np.bincount(system.wiring.route_of, first.U[:-1])
    if not machine.packets.books[FOLLOWING] or not entered.any():
        return None
    spent = machine.tally.delays.copy()
    add_waiting_times(machine.packets, run.slots, system.wiring.route_of, spent)
    delays, counts = delay_distribution(machine.packets)
    packets = int(counts.sum())
    ranks = np.searchsorted(np.cumsum(counts), [math.ceil(packets * each / 100) for each in PERCENTILES])
    return Delay(
        packets=packets,
        mean=float(machine.tally.delays.sum() / packets) if packets else None,
        percentiles=dict(zip(PERCENTILES, delays[ranks].tolist(), strict=True)) if packets else {},
        longest=int(machine.packets.books[LONGEST]) if packets else None,
        mean_time_in_network=float(spent.sum() / entered.sum()),
        littles_law=float(sums.U.sum() / entered.sum()),
        littles_law_holds=math.isclose(spent.sum(), sums.U.sum(), rel_tol=1e-7),
        by_route=[
            time / count if count else None for time, count in zip(spent.tolist(), entered.tolist(), strict=True)
        ],
    )
