"""Whether runs have reached their steady state, judged on the last half of them.

Steady rates are not enough: a rate stays on a plateau for as long as some queue fills, and a poor algorithm that starts
from good queues lives off them. So the queues must have no trend either, and the run must be long beside every delay
and spell that the scenario has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crnopt._display import shown
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.frame import EP, SLOT, UP, WP, YP, Z, view
from crnopt.simulation.system import System

_LEAST_SLOTS = 1000
_MEMORIES = 20  # the least length of a run, in its longest delay or spell
_BLOCKS = 4
_VIRTUAL = [UP, Z, YP]
_FLOW = 0.0025  # of what passes through a kind of queue, the share that may pile up in it or drain from it
# The primary user's virtual queues may fall faster, as that only gives it more than its minimum: by this share of its
# rate, which for a low rate may be as much as so many packets a slot, but never more than the last share.
_SURPLUS, _LOW_SURPLUS, _MOST_SURPLUS = 0.02, 0.002, 0.1
_WORTH = 0.005  # of the objective: what all that drift may be worth, and the standard error over replications
_LEVEL = 0.1  # of a queue's length, what it may change by in a quarter of the run
_RATE = 0.01  # how far the objective's blocks may differ, and the arrivals stray from their means


class Unrest(NamedTuple):
    """Why runs have not settled. `is_trend` if their queues are on the way somewhere else."""

    reason: str
    is_trend: bool = False


def objective_of(scenario: Scenario, primary: np.ndarray, secondary: np.ndarray) -> np.ndarray:
    """From rates by route and by relay, along the first axis."""
    if scenario._elastic:
        return primary.sum(axis=0)
    return np.array(scenario._weights) @ scenario._utility.weighted(1.0)(secondary)


class LastHalf:
    """The last half of some runs. A snapshot is a frame followed by the sum of the frames before it.

    `blocks` holds the mean frame of each block, and `mean` that of them all, over the runs; `by_run` each run's own.
    """

    def __init__(self, system: System, snapshots: Sequence[np.ndarray]) -> None:
        self.system, shape, last = system, system.shape, len(snapshots[0]) - 1
        rows = last // 2 + (last - last // 2) * np.arange(_BLOCKS + 1) // _BLOCKS
        marks = np.array([each[rows, : shape.width + shape.summed_width] for each in snapshots])
        self.frames, slots = marks[:, :, : shape.width].mean(axis=0), marks[0, :, SLOT]
        self.horizon, self.length, self.lengths = slots[-1] - snapshots[0][0, SLOT], np.ptp(slots), np.diff(slots)
        sums = marks[:, :, shape.width :]
        self.blocks = np.diff(sums, axis=1).mean(axis=0).T / np.maximum(self.lengths, 1)
        self.by_run = (sums[:, -1] - sums[:, 0]).T / self.length
        self.mean = self.by_run.mean(axis=1)

    def objective(self, means: np.ndarray) -> np.ndarray:
        parts = view(means, self.system.shape)
        return objective_of(self.system.scenario, parts.admitted, parts.A)

    @property
    def primary_admitted(self) -> float:
        return float(view(self.mean, self.system.shape).admitted.sum())

    @property
    def secondary_admitted(self) -> float:
        w, rates = self.system.wiring, view(self.mean, self.system.shape)
        return float(rates.admitted @ (w.rewards * np.diff(w.route_starts)) if w.elastic else rates.A.sum())

    @property
    def primary_delivered(self) -> float:
        kept = view(self.frames[-1] - self.frames[0], self.system.shape).U.sum()
        return max(self.primary_admitted - float(kept / self.length), 0.0)


def _memory(system: System) -> tuple[float, str]:
    """The longest that the scenario itself can hold one course, and what does."""
    control, spans = system.scenario._spec.control, [(_LEAST_SLOTS / _MEMORIES, "")]
    spans.append((control.reward_delay + control.queue_delay, "its delays of rewards and queue information"))
    if system.control.scheduler == "csma-chain":
        spans.append((control.estimate_delay, "the delay of its estimates"))
    for spec in (traffic.spec for traffic in system.scenario._traffic):
        spans.append(((spec.on or 0) + (spec.off or 0), "its on and off spells"))
        spans.append((len(spec.values or ()), "its recorded arrivals"))
    return max(spans)


def _too_short(half: LastHalf) -> Unrest | None:
    slots, what = _memory(half.system)
    if half.horizon >= _MEMORIES * slots:
        return None
    return Unrest(f"it takes {_MEMORIES * slots:,.0f} slots or more to tell" + f", given {what}" * bool(what))


def _drift(half: LastHalf) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each queue's mean in the last quarter, its change from the quarter before, and that change a slot."""
    earlier, later = (each.mean(axis=1) for each in np.split(half.blocks, 2, axis=1))
    change = later - earlier
    # One packet more or less is no trend.
    return later, change, np.sign(change) * np.maximum(np.abs(change) - 1, 0) / (half.length / 2)


def drift_is_worth(half: LastHalf, share: float) -> bool:
    """Whether the queues move by more than this share of the objective, each at its price: its length over V."""
    w, (later, _, drift) = half.system.wiring, _drift(half)
    speed, level = view(np.abs(drift), w.shape), view(later, w.shape)
    worth = speed.U @ level.U * (1 if w.elastic else later[UP] / w.q) + np.abs(drift[_VIRTUAL]) @ later[_VIRTUAL]
    worth += speed.Q @ level.Q + speed.Y @ level.Y + speed.owed @ (level.Y if w.random else level.Q)
    return bool(worth / w.V > share * half.objective(half.mean))


def _trend(half: LastHalf) -> Unrest | None:
    shape, (later, change, drift) = half.system.shape, _drift(half)
    speed, primary = view(np.abs(drift), shape), half.primary_admitted
    columns = view(np.arange(len(later)), shape)
    secondary = np.concatenate([columns.Q, columns.Y, columns.owed])
    surplus = np.clip(_LOW_SURPLUS, _SURPLUS * primary, _MOST_SURPLUS * primary)
    kinds = {
        "primary": (columns.U, speed.U.sum() > _FLOW * primary),
        "secondary": (secondary, np.abs(drift[secondary]).sum() > _FLOW * half.secondary_admitted),
        "virtual": (np.array(_VIRTUAL), not -surplus <= drift[_VIRTUAL].sum() <= _FLOW * primary),
    }
    for kind, (queues, is_fast) in kinds.items():
        allowed = 2 + _LEVEL * (later[queues] + 0.01 * later[queues].max())
        if is_fast or np.any(np.abs(change[queues]) > allowed):
            net, moved = change[queues].sum(), np.abs(change[queues]).sum()
            way = "shifting" if abs(net) < moved / 2 else "filling" if net > 0 else "draining"
            return Unrest(f"the {kind} queues are still {way}, by {2 * moved / half.length:.2g} packets a slot", True)
    # A transport buffer may fill for ever, but while one drains more is admitted than arrives.
    falling = np.maximum(-drift, 0)
    if falling[WP] > _FLOW * primary or view(falling, shape).W.sum() > _FLOW * half.secondary_admitted:
        return Unrest("the transport buffers are still draining", True)
    if drift_is_worth(half, _WORTH):
        return Unrest(f"the queues still drift, by what is worth over {_WORTH:.1%} of the objective", True)
    return None


def _unlike_its_means(half: LastHalf) -> Unrest | None:
    means = np.array([traffic.mean for traffic in half.system.scenario._traffic])
    arrived = np.append(half.mean[EP], view(half.mean, half.system.shape).E)
    for user, part in (("primary", slice(1)), ("secondary", slice(1, None))) if len(means) else ():
        if np.abs(arrived[part] - means[part]).sum() > _RATE * means[part].sum():
            seen, expected = (shown(float(each[part].sum())) for each in (arrived, means))
            return Unrest(f"the {user} arrivals are not yet near their means: {seen} a slot against {expected}")
    return None


def _unsteady(half: LastHalf) -> Unrest | None:
    objectives, by_run = half.objective(half.blocks), half.objective(half.by_run)
    primary = view(half.blocks, half.system.shape).admitted.sum(axis=0)
    edges = 2 * half.system.wiring.mu / half.lengths.min()
    for name, rates, room in (("objective", objectives, 0), ("primary rate", primary, _RATE * primary.mean() + edges)):
        if np.ptp(rates) > _RATE * rates.mean() + room:
            return Unrest(f"the {name} still swings, from {rates.min():.4g} to {rates.max():.4g}")
    if len(by_run) > 1 and by_run.std(ddof=1) / np.sqrt(len(by_run)) > _WORTH * by_run.mean():
        return Unrest(f"the replications disagree, from {by_run.min():.4g} to {by_run.max():.4g}")
    return None


def _cut_mid_burst(half: LastHalf) -> Unrest | None:
    """Blocks of one length can all cut a long cycle at the same phase, and agree on a wrong rate."""
    kept = view(np.abs(half.frames[-1] - half.frames[0]), half.system.shape)
    for user, queues, rate in (
        ("primary", kept.U, half.primary_admitted),
        ("secondary", kept.Q, half.secondary_admitted),
    ):
        if np.maximum(queues - 1, 0).sum() > _WORTH * rate * half.length:
            return Unrest(f"the {user} queues rise and fall by too much for so short a run")
    return None


def unrest_of(half: LastHalf) -> Unrest | None:
    """None if the runs have settled."""
    return _too_short(half) or _trend(half) or _unlike_its_means(half) or _unsteady(half) or _cut_mid_burst(half)
