"""Whether runs have reached their steady state, judged on the last half of them.

Steady rates are not enough: a rate stays on a plateau for as long as some queue fills, and a poor algorithm that starts
from good queues lives off them. So the queues must have no trend either, and the run must be long beside every delay
and spell that the scenario has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crnopt._display import shown
from crnopt.simulation.frame import SLOT
from crnopt.simulation.system import DEBT, ENTRANCE, STORE, Kind, System

_LEAST_SLOTS = 1000
_MEMORIES = 20  # the least length of a run, in its longest delay or spell
_BLOCKS = 4
_FLOW = 0.0025  # of what passes through a kind of queue, the share that may pile up in it or drain from it
# A debt may fall faster, as that only gives more than was asked: by this share of the
# rate, which for a low rate may be as much as so many packets a slot, but never more than the last share.
_SURPLUS, _LOW_SURPLUS, _MOST_SURPLUS = 0.02, 0.002, 0.1
_BEHIND = 0.001  # of the rate, what a debt may grow by in a run that is to stop
_WORTH = 0.005  # of the objective: what all that drift may be worth, and the standard error over replications
_LEVEL = 0.1  # of a queue's length, what it may change by in a quarter of the run
_RATE = 0.01  # how far the objective's blocks may differ, and the arrivals stray from their means


class Unrest(NamedTuple):
    """Why runs have not settled. `is_trend` if their queues are on the way somewhere else."""

    reason: str
    is_trend: bool = False


class LastHalf:
    """The last half of some runs. A snapshot is a frame followed by the sum of the frames before it.

    `blocks` holds the mean frame of each block, and `mean` that of them all, over the runs; `by_run` each run's own.
    `gained` is how the frame changed from the half's start to its end.
    """

    def __init__(self, system: System, snapshots: Sequence[np.ndarray]) -> None:
        self.system, layout, last = system, system.layout, len(snapshots[0]) - 1
        rows = last // 2 + (last - last // 2) * np.arange(_BLOCKS + 1) // _BLOCKS
        marks = np.array([each[rows, : layout.width + layout.summed_width] for each in snapshots])
        slots, sums = marks[0, :, SLOT], marks[:, :, layout.width :]
        self.horizon, self.length, self.lengths = slots[-1] - snapshots[0][0, SLOT], np.ptp(slots), np.diff(slots)
        self.gained = (marks[:, -1] - marks[:, 0]).mean(axis=0)[: layout.width]
        self.blocks = np.diff(sums, axis=1).mean(axis=0).T / np.maximum(self.lengths, 1)
        self.by_run = (sums[:, -1] - sums[:, 0]).T / self.length
        self.mean = self.by_run.mean(axis=1)

    @property
    def admitted(self) -> np.ndarray:
        """By source."""
        return self.mean[self.system.layout["admitted"]]

    @property
    def delivered(self) -> np.ndarray:
        kept = np.bincount(self.system.plumbing.source_of, self.gained[self.system.layout["U"]][:-1])
        return np.maximum(self.admitted - kept / self.length, 0.0)


def _too_short(half: LastHalf) -> Unrest | None:
    slots, what = max([(_LEAST_SLOTS / _MEMORIES, ""), *half.system.memories()])
    if half.horizon >= _MEMORIES * slots:
        return None
    return Unrest(f"it takes {_MEMORIES * slots:,.0f} slots or more to tell" + f", given {what}" * bool(what))


def _drift(half: LastHalf) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each queue's mean in the last quarter, its change from the quarter before, and that change a slot."""
    earlier, later = (each.mean(axis=1) for each in np.split(half.blocks, 2, axis=1))
    change = later - earlier
    # One packet more or less is no trend.
    return later, change, np.sign(change) * np.maximum(np.abs(change) - half.system.packet, 0) / (half.length / 2)


def drift_is_worth(half: LastHalf, share: float) -> bool:
    """Whether the queues move by more than this share of the objective, each at its price."""
    system, (later, _, drift) = half.system, _drift(half)
    worth = (np.abs(drift) * system.prices(later))[system.layout.queues].sum()
    return bool(worth > share * system.objective_size(half.mean))


def falls_behind(half: LastHalf) -> bool:
    """Whether a debt grew. That may be too slowly for a trend, and still leave a minimum unmet in this half."""
    debts = (kind for kind in half.system.kinds(half.mean) if kind.role == DEBT)
    least = 2 * half.system.packet
    return any(half.gained[each.columns].sum() > max(_BEHIND * each.traffic * half.length, least) for each in debts)


def _is_fast(kind: Kind, drift: np.ndarray) -> bool:
    if kind.role == DEBT:
        surplus = np.clip(_LOW_SURPLUS, _SURPLUS * kind.traffic, _MOST_SURPLUS * kind.traffic)
        return not -surplus <= drift.sum() <= _FLOW * kind.traffic
    return bool((np.maximum(-drift, 0) if kind.role == ENTRANCE else np.abs(drift)).sum() > _FLOW * kind.traffic)


def _trend(half: LastHalf) -> Unrest | None:
    levels, changes, drifts = _drift(half)
    for kind in half.system.kinds(half.mean):
        level, change, is_fast = levels[kind.columns], changes[kind.columns], _is_fast(kind, drifts[kind.columns])
        if kind.role == ENTRANCE:
            if is_fast:  # while it drains, more is admitted than arrives
                return Unrest(f"the {kind.name} buffers are still draining", True)
        elif is_fast or np.any(
            np.abs(change) > 2 * half.system.packet + _LEVEL * (level + 0.01 * level.max(initial=0))
        ):
            net, moved = change.sum(), np.abs(change).sum()
            way = "shifting" if abs(net) < moved / 2 else "filling" if net > 0 else "draining"
            speed = 2 * moved / half.length
            return Unrest(f"the {kind.name} queues are still {way}, by {speed:.2g} packets a slot", True)
    if drift_is_worth(half, _WORTH):
        return Unrest(f"the queues still drift, by what is worth over {_WORTH:.1%} of the objective", True)
    return None


def _unlike_its_means(half: LastHalf) -> Unrest | None:
    system = half.system
    means, groups = np.array([each.mean for each in system.traffic]), [g for _, g in system.stream_labels()]
    arrived = half.mean[system.layout["arrived"]]
    for group in filter(None, dict.fromkeys(groups)):
        part = np.array(groups) == group
        if np.abs(arrived[part] - means[part]).sum() > _RATE * means[part].sum():
            seen, expected = (shown(float(each[part].sum())) for each in (arrived, means))
            return Unrest(f"the {group} arrivals are not yet near their means: {seen} a slot against {expected}")
    return None


def _unsteady(half: LastHalf) -> Unrest | None:
    objectives, by_run = half.system.objective(half.blocks), half.system.objective(half.by_run)
    admitted = half.blocks[half.system.layout["admitted"]].sum(axis=0)
    room = (
        2 * _RATE * admitted.mean() + 2 * half.system.packet / half.lengths.min()
    )  # a packet more or less at each edge
    size = half.system.objective_size(half.mean)
    for name, rates, most in (("objective", objectives, _RATE * size), ("admitted rate", admitted, room)):
        if not np.ptp(rates) <= most:
            return Unrest(f"the {name} still swings, from {rates.min():.4g} to {rates.max():.4g}")
    if len(by_run) > 1 and by_run.std(ddof=1) / np.sqrt(len(by_run)) > _WORTH * size:
        return Unrest(f"the replications disagree, from {by_run.min():.4g} to {by_run.max():.4g}")
    return None


def _cut_mid_burst(half: LastHalf) -> Unrest | None:
    """Blocks of one length can all cut a long cycle at the same phase, and agree on a wrong rate."""
    for kind in half.system.kinds(half.mean):
        kept = np.maximum(np.abs(half.gained[kind.columns]) - half.system.packet, 0).sum()
        if kind.role == STORE and kept > _WORTH * kind.traffic * half.length:
            return Unrest(f"the {kind.name} queues rise and fall by too much for so short a run")
    return None


def unrest_of(half: LastHalf) -> Unrest | None:
    """None if the runs have settled."""
    with np.errstate(invalid="ignore"):  # an objective may be −∞
        return _too_short(half) or _trend(half) or _unlike_its_means(half) or _unsteady(half) or _cut_mid_burst(half)
