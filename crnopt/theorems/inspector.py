"""Following one run or trace with the drift kernel, and keeping all that the checks need of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crnopt.schedules.exact import make_chooser
from crnopt.simulation.frame import SLOT, YP, view
from crnopt.simulation.settling import objective_of
from crnopt.simulation.system import EMPTY, System
from crnopt.simulation.trace import TraceFormat
from crnopt.theorems import drift
from crnopt.theorems.statement import Statement


@dataclass(frozen=True)
class Failure:
    """The first slot in which a step of the proof broke: `left` ≤ `right` failed. `state` is its trace line."""

    slot: int
    step: str
    left: float
    right: float
    state: dict[str, Any]


class Inspector:
    """An observer of frames. `optimum` is the optimum at ε that the final inequality is to hold with.

    A user's own controller `sees_present` queues even where the paper's sees old ones, and may go by either.
    """

    def __init__(self, system: System, statement: Statement, optimum: float, sees_present: bool = False) -> None:
        self.system, scenario, shape = system, system.scenario, system.shape
        self.peak, self.peak_at, self._last = 0.0, (0, 0), system.origin.frame
        control = scenario._spec.control
        capped = [
            traffic.capped(cap) for traffic, cap in zip(scenario._traffic, scenario._admission_caps, strict=False)
        ]
        chooser, self._fallback = make_chooser(system.graph, system.wiring.link_of)
        self.proof = drift.Proof(
            B=float(statement.B),
            most_owed=float(statement.most_owed),
            delta=float(statement.delta),
            optimum=float(optimum),
            counter=int(control.reward_counter),
            sees_present=int(sees_present),
            seen=np.zeros((control.queue_delay + 1, shape.relays)),
            earned=np.zeros((control.reward_delay + 1, shape.sources)),
            due=np.zeros(shape.relays),
            counted=(np.array(scenario._reward_sums) > 0) * 1.0 if scenario._elastic else np.ones(shape.relays),
            arrival_starts=np.cumsum([0, *(len(values) for values, _ in capped)]),
            arrival_values=np.concatenate([[], *(values for values, _ in capped)]),
            arrival_odds=np.concatenate([[], *(odds for _, odds in capped)]),
            chooser=chooser,
            weights=np.zeros(len(system.names)),
            best=np.zeros(shape.relays),
            expected=np.zeros(shape.width),
            sums=np.zeros(drift.SUMS),
            secondary_admitted=np.zeros(shape.relays),
            extremes=np.array([-math.inf, 1.0]),
            least_slack=np.full(len(drift.STEPS), math.inf),
            failed=np.zeros((len(drift.STEPS), 3)),
            failed_frames=np.zeros((len(drift.STEPS), shape.width)),
        )

    def __call__(self, frames: np.ndarray) -> None:
        if not drift.inspect(self.system.wiring, self.proof, frames) and self._fallback:
            self._fallback.reraise()
        queues, self._last = view(frames.T, self.system.shape).U.T, frames[-1].copy()
        if queues.max() > self.peak:
            row, queue = np.unravel_index(queues.argmax(), queues.shape)
            self.peak, self.peak_at = float(queues.max()), (int(frames[row, SLOT]), int(queue))

    @property
    def slots(self) -> int:
        return int(self.proof.sums[drift.SLOTS])

    @property
    def growth(self) -> float:
        """(L(T) − L(0)) / T, less what rounding may have added. From empty queues the theorems leave it out."""
        return 0.0 if self.system.origin.start == EMPTY else self.mean(drift.CHANGE_OF_L) - self.mean(drift.ROUNDED)

    @property
    def lag(self) -> float:
        """The most that the objective lost by admissions lagging the auxiliary variables, as the queues Y grew."""
        system = self.system
        if system.origin.start == EMPTY:
            return 0.0
        gained = np.maximum(self._last - system.origin.frame, 0) / self.slots
        if system.wiring.elastic:
            return float(gained[YP])
        return float(view(gained, system.shape).Y @ [g.slope(0.0) for g in system.scenario.utilities])

    def mean(self, entry: int) -> float:
        return float(self.proof.sums[entry]) / self.slots

    @property
    def objective(self) -> float:
        """The utility of the mean admitted rates, or the mean admitted primary rate."""
        primary, secondary = np.array([self.mean(drift.ADMITTED)]), self.proof.secondary_admitted / self.slots
        return float(objective_of(self.system.scenario, primary, secondary))

    def slot_objective(self, statement: Statement) -> float:
        """The mean of the per-slot objective, which the paper builds on admissions even when arrivals are random."""
        w = self.system.wiring
        if statement.as_printed and w.random:
            return self.mean(drift.ADMITTED if w.elastic else drift.OBJECTIVE_OF_A)
        return self.mean(drift.OBJECTIVE)

    def failure(self, step: int) -> Failure | None:
        failed, left, right = self.proof.failed[step].tolist()
        if not failed:
            return None
        state = TraceFormat(self.system).record(self.proof.failed_frames[step])
        return Failure(state["slot"], drift.STEPS[step], left, right, state)
