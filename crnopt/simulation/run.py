"""One replication in progress: the compiled loop's arrays, and the Python that feeds it a piece at a time."""

import math
import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from crnopt.schedules.exact import make_chooser
from crnopt.schedules.heuristics import HEURISTICS, make_contention, uniforms_needed
from crnopt.simulation.arrivals import ArrivalStream, random_stream
from crnopt.simulation.custom import Controller, Scheduler, UserCode
from crnopt.simulation.frame import SLOT, UP, view
from crnopt.simulation.loop import CALLBACK_FAILED, POOL_FULL, REFUSED, Inexact, Machine, Tally, advance
from crnopt.simulation.packets import Distribution, delay_distribution, grown, make_packets
from crnopt.simulation.rewards import make_ledger
from crnopt.simulation.rules import refusal
from crnopt.simulation.system import System

Observer = Callable[[np.ndarray], None]  # gets a piece's frames and, as a last row, the queues after it

SNAPSHOTS = 512
_RECENT_SLOTS = 64
_PIECE_SECONDS = 0.1
_PIECE_NUMBERS = 2**18  # of a piece's recorded frames or random numbers: small enough to stay in the cache
_CSMA_SHARPNESS = 6  # the default α is this over a long queue, V · weight; much more and the chain freezes


def tally_in(totals: np.ndarray, system: System, peaks: np.ndarray, recent: np.ndarray) -> Tally:
    """The parts of `totals`, along its first axis."""
    return Tally(*(totals[a:b] for a, b in pairwise(_tally_cuts(system))), peaks, recent)  # type: ignore[call-arg]


def _tally_cuts(system: System) -> list[int]:
    shape = system.shape
    return np.cumsum(
        [0, shape.summed_width, len(system.names), shape.sources, shape.sources, 1, 1 + shape.relays, 2]
    ).tolist()


class Run:
    def __init__(
        self,
        system: System,
        seed: int = 0,
        replication: int = 0,
        controller: Controller | None = None,
        scheduler: Scheduler | None = None,
    ) -> None:
        self.system, self.seed = system, seed
        self.observers: list[Observer] = []
        self.seconds = 0.0
        self.stride, self._piece, self._middle = 1, 1, 0
        self._marks: dict[int, np.ndarray] = {0: np.zeros(0, np.int64)}
        shape, frame, weights = system.shape, system.origin.frame.copy(), np.zeros(len(system.names))
        chooser, self._fallback = make_chooser(system.graph, system.wiring.link_of)
        totals = np.zeros(_tally_cuts(system)[-1])
        peaks = np.zeros(shape.summed_width if system.wiring.random else shape.backlogged_width)
        history = np.zeros((SNAPSHOTS + 1, shape.width + len(totals)))
        history[0, : shape.width] = frame
        self.machine = Machine(
            wiring=system.wiring,
            chooser=chooser,
            packets=make_packets(view(frame, shape).U),
            ledger=make_ledger(system, frame),
            tally=tally_in(totals, system, peaks, np.zeros((_RECENT_SLOTS, shape.relays + 3))),
            frame=frame,
            weights=weights,
            totals=totals,
            history=history,
            compare_every=1 if system.graph.circuit else 101,
        )
        self._inexact = self._make_inexact() if system.control.scheduler in HEURISTICS else None
        self._user = (
            UserCode(system, frame, weights, chooser, controller, scheduler) if controller or scheduler else None
        )
        self._uniforms = uniforms_needed(self._inexact.contention) if self._inexact else 0
        self._random = random_stream(seed, replication, 0)
        self._streams = [
            ArrivalStream(traffic, random_stream(seed, replication, 1 + source))
            for source, traffic in enumerate(system.scenario._traffic)
        ]
        self._drawn = np.zeros((0, len(self._streams)))
        self._record = np.zeros((0, shape.width))

    def _make_inexact(self) -> Inexact:
        system, spec = self.system, self.system.scenario._spec.control
        name, alpha = (
            system.control.scheduler,
            spec.csma_alpha or _CSMA_SHARPNESS / (system.control.V * system.wiring.weights.max()),
        )
        contention = make_contention(system.graph, name, alpha, idle_fugacity=system.control.as_printed)
        estimates = np.full(1 + spec.estimate_delay * (name == "csma-chain"), self.machine.frame[UP])
        return Inexact(contention, estimates, np.zeros(len(system.graph.links), np.int64))

    @property
    def slots(self) -> int:
        return int(self.machine.frame[SLOT])

    @property
    def is_random(self) -> bool:
        return bool(self._streams or self._uniforms)

    def snapshots(self) -> np.ndarray:
        """Rows of the frame and the totals, evenly spaced from slot 0, and last the present ones."""
        taken = self.machine.history[: (self.slots - 1) // self.stride + 1]
        return np.vstack([taken, np.append(self.machine.frame, self.machine.totals)])

    def mark_delays(self) -> None:
        """Remember the delays so far, should the last half of the run begin here."""
        histogram, oldest = self.machine.packets.histogram, self.slots / 2 - self.stride
        self._marks = {slot: marked for slot, marked in self._marks.items() if not 0 < slot < oldest}
        self._marks[self.slots] = histogram[: np.flatnonzero(histogram).max(initial=-1) + 1].copy()

    def delays_since(self, slot: int) -> Distribution:
        """Of the packets delivered from the first mark at or after `slot`."""
        histogram = self.machine.packets.histogram.copy()
        marked = next((marked for at, marked in self._marks.items() if at >= slot), histogram)
        histogram[: len(marked)] -= marked
        return delay_distribution(histogram)

    def _arrivals(self, steps: int) -> np.ndarray:
        if len(self._drawn) < steps and self._streams:  # in bulk: each relay's stream costs a call
            count = max(steps, min(self.slots, 8192))
            fresh = np.array([stream.draw(count) for stream in self._streams], dtype=float).T
            self._drawn = np.ascontiguousarray(np.vstack([self._drawn, fresh]))
        taken, self._drawn = self._drawn[:steps], self._drawn[steps:]
        return taken

    def advance_piece(self, end: int) -> None:
        """Run towards slot `end` for about a tenth of a second."""
        if self.slots == SNAPSHOTS * self.stride:  # thin the snapshots, so that memory does not grow with the horizon
            self.machine.history[: SNAPSHOTS // 2 + 1] = self.machine.history[::2].copy()
            self.stride *= 2
        if self.slots == 0:
            self.stride = 1 << (max(end - 1, 1) // SNAPSHOTS).bit_length()
            self._middle = math.ceil(end / self.stride) // 2 * self.stride
        width = max(self._uniforms, len(self._streams), self.system.shape.width if self.observers else 0)
        end = min(end, self._middle) if self.slots < self._middle else end
        steps = min(end - self.slots, SNAPSHOTS * self.stride - self.slots, self._piece)
        steps = min(steps, max(_PIECE_NUMBERS // width, 16)) if width else steps
        if self.observers and len(self._record) <= steps:
            self._record = np.zeros((steps + 1, self.system.shape.width))
        started, record = time.perf_counter(), self._record[: steps + 1]
        self._advance(steps, record)
        if self.observers:
            record[-1] = self.machine.frame
            for observer in self.observers:
                observer(record)
        if self.slots == self._middle:
            self.mark_delays()
        elapsed = time.perf_counter() - started
        self._piece = max(1, min(32 * self._piece, int(steps * _PIECE_SECONDS / max(elapsed, 1e-6))))

    def _advance(self, steps: int, record: np.ndarray) -> None:
        hooks, first = self._user.hooks if self._user else None, self.slots
        if first == 0:  # compile, or load from the cache, off the clock
            advance(self.machine, self._inexact, hooks, 0, 1, record, record, record)
        started = time.perf_counter()
        arrivals, uniforms = self._arrivals(steps), self._random.random((steps, self._uniforms))
        while (done := self.slots - first) < steps:
            pieces = (arrivals[done:], uniforms[done:], record[done:])
            outcome = advance(self.machine, self._inexact, hooks, steps - done, self.stride, *pieces)
            if outcome == POOL_FULL:
                self.machine = self.machine._replace(packets=grown(self.machine.packets))
            elif outcome == REFUSED:
                raise refusal(self.system, self.machine.frame)
            elif outcome == CALLBACK_FAILED:
                for caller in (self._fallback, self._user):
                    if caller:
                        caller.reraise()
        self.seconds += time.perf_counter() - started
