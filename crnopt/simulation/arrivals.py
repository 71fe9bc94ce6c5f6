"""Drawing arrivals. Each source has its own random stream, so nothing depends on how a run is cut into pieces."""

import numpy as np

from crnopt.scenario.traffic import Traffic

_SPELLS_AT_ONCE = 512


def random_stream(seed: int, replication: int, stream: int) -> np.random.Generator:
    """Stream 0 is the scheduler's, 1 the primary user's, and the rest the relays'."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replication, stream)))


class ArrivalStream:
    def __init__(self, traffic: Traffic, random: np.random.Generator) -> None:
        self._traffic, self._random, self._slot = traffic, random, 0
        self._sizes, self._cumulative = np.array(traffic.sizes), np.cumsum(traffic.probabilities)[:-1]
        self._recorded = np.array(traffic.spec.values or ())
        # An on-off source starts in its steady state, and `_ends` holds the slots at which its coming spells end.
        self._on = traffic.spec.kind == "on-off" and random.random() < traffic.probabilities[1]
        self._ends = np.zeros(0, np.int64)

    def draw(self, count: int) -> np.ndarray:
        spec, slots = self._traffic.spec, np.arange(self._slot, self._slot + count)
        self._slot += count
        if spec.kind == "poisson":
            return self._random.poisson(self._traffic.mean, count)
        if spec.kind == "series":  # a recording repeats when it runs out
            return self._recorded[slots % len(self._recorded)]
        if spec.on and spec.off:
            while not len(self._ends) or self._ends[-1] < self._slot:
                means = np.tile([spec.on, spec.off] if self._on else [spec.off, spec.on], _SPELLS_AT_ONCE)
                last = self._ends[-1] if len(self._ends) else 0
                self._ends = np.append(self._ends, last + np.cumsum(self._random.geometric(1 / means)))
            spells = np.searchsorted(self._ends, slots, side="right")
            self._ends = self._ends[spells[-1] // 2 * 2 :]  # whole pairs, so that the first spell keeps its kind
            return self._sizes[(spells + self._on) % 2]
        uniforms = self._random.random(count)
        if len(self._sizes) == 2:
            return self._sizes.take(uniforms >= self._cumulative[0])
        return self._sizes[np.searchsorted(self._cumulative, uniforms, side="right")]
