"""What a run's totals mean: rates over a window, queue levels and delay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crnopt.simulation.frame import SLOT, view
from crnopt.simulation.loop import Tally
from crnopt.simulation.packets import FOLLOWING, LONGEST, Distribution, add_waiting_times
from crnopt.simulation.run import Run, tally_in
from crnopt.simulation.settling import objective_of
from crnopt.simulation.system import System

PERCENTILES = (50, 90, 95, 99)


@dataclass(frozen=True)
class Rates:
    """Mean rates over the slots from `first_slot` on, in packets a slot.

    `objective` is what the theorems bound: Σ g_l of the admitted secondary rates, or the admitted primary rate.
    `delivered_objective` is the same for what was delivered.

    The age of a packet that was there at the start is not known. If any such was delivered, `mean_delay` comes from
    Little's law on the queues whose packets moved, and `delay_is_estimated` says so.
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
    delay_is_estimated: bool = False


@dataclass(frozen=True)
class Delay:
    """End-to-end delay of delivered primary packets, in slots. Percentiles are exact below 2,048 and within 0.1% above.

    It is over the whole run, warm-up included, and packets that were there at the start count as admitted just before.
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


def tally_of(system: System, snapshots: np.ndarray) -> Tally:
    """The totals in a snapshot, or in several as columns."""
    return tally_in(snapshots[system.shape.width :], system, snapshots[:0], snapshots[:0])


def rates_between(run: Run, earlier: np.ndarray, later: np.ndarray) -> Rates:
    system, scenario = run.system, run.system.scenario
    mean = tally_of(system, (later - earlier) / (later[SLOT] - earlier[SLOT]))
    parts, served = view(mean.frames, system.shape), mean.carried[-len(scenario.relays) :]
    timed, estimated = mean.delivered.sum() > 0 and run.machine.packets.books[FOLLOWING], bool(mean.inherited[0])
    senders = system.wiring.sender
    waiting = parts.U[np.unique(senders[mean.carried[: len(senders)] > 0])] if estimated else mean.delays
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
        mean_delay=float(waiting.sum() / mean.delivered.sum()) if timed else None,
        delay_is_estimated=estimated,
    )


def carried_rates(system: System, snapshots: np.ndarray) -> np.ndarray:
    """A row for each coordinate of the capacity region: at each snapshot, the rate carried over the last half so far.

    A packet counts once it has made every hop and, in the elastic model, its rewards have been sent. So these rates
    were served by schedules, and lie in the region however the queues moved.
    """
    w, later = system.wiring, np.arange(1, len(snapshots))
    window = (snapshots[later] - snapshots[later // 2]).T
    mean, hops = tally_of(system, window / window[SLOT]), len(w.sender)
    if not w.elastic:
        drained = np.maximum(-view(window, system.shape).U[1:], 0).sum(axis=0) / window[SLOT]
        return np.vstack([np.maximum(mean.delivered - drained, 0), mean.carried[hops:]])
    rates = np.minimum.reduceat(mean.carried[:hops], w.entry.astype(int))
    routes, due = np.split(w.route_relays, w.route_starts[1:-1]), np.zeros_like(mean.carried[hops:])
    for relays, reward, rate in zip(routes, w.rewards, rates, strict=True):
        due[relays] += reward * rate
    sent = np.divide(mean.carried[hops:], due, out=np.ones_like(due), where=due > 0)
    shares = np.array([sent[relays].min(axis=0, initial=1) for relays in routes])
    return rates * np.where(w.rewards[:, None] > 0, shares, 1)


def percentiles_of(distributions: Sequence[Distribution]) -> dict[int, int]:
    delays, counts = (np.concatenate(each) for each in zip(*distributions, strict=True))
    order, packets = np.argsort(delays), int(counts.sum())
    ranks = np.searchsorted(np.cumsum(counts[order]), [math.ceil(packets * each / 100) for each in PERCENTILES])
    return dict(zip(PERCENTILES, delays[order][ranks].tolist(), strict=True)) if packets else {}


def delay_of(run: Run) -> Delay | None:
    """None when no packet entered, or when too many were under way at once to follow."""
    system, machine = run.system, run.machine
    sums, first = view(machine.tally.frames, system.shape), view(machine.history[0], system.shape)
    entered = sums.admitted + np.bincount(system.wiring.route_of, first.U[:-1])
    if not machine.packets.books[FOLLOWING] or not entered.any():
        return None
    spent = machine.tally.delays.copy()
    add_waiting_times(machine.packets, run.slots, system.wiring.route_of, spent)
    packets = int(machine.packets.histogram.sum())
    return Delay(
        packets=packets,
        mean=float(machine.tally.delays.sum() / packets) if packets else None,
        percentiles=percentiles_of([run.delays_since(0)]),
        longest=int(machine.packets.books[LONGEST]) if packets else None,
        mean_time_in_network=float(spent.sum() / entered.sum()),
        littles_law=float(sums.U.sum() / entered.sum()),
        littles_law_holds=math.isclose(spent.sum(), sums.U.sum(), rel_tol=1e-7),
        by_route=[
            time / count if count else None for time, count in zip(spent.tolist(), entered.tolist(), strict=True)
        ],
    )
