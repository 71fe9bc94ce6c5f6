"""`design`: the ε, q_M and V that guarantee a wanted gap, beside the smaller ones that suffice in simulation."""

import math
import time
from dataclasses import asdict, dataclass, replace
from typing import Any

from crnopt._deadlines import deadline_after
from crnopt._display import Result, Table
from crnopt._errors import InputError
from crnopt._numbers import ladder
from crnopt.models.cognitive.bracket import UNDECIDED
from crnopt.models.cognitive.guarantees import Parameters
from crnopt.models.cognitive.model import CognitiveModel
from crnopt.models.interface import model_of
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.simulation.driving import SETTLED
from crnopt.verbs.simulate import simulate


@dataclass(frozen=True, repr=False)
class Design(Result):
    """`guaranteed` follows from the theorems, and is None with a `reason` when no values do.

    `measured` met the same demands in one simulation, and is not guaranteed; None if none was found in time. Gaps
    are to `optimum`, which is attainable; finite transport buffers may allow up to `optimum_upper`.
    """

    optimum: float
    gap: float
    guaranteed: Parameters | None
    reason: str | None
    measured: Parameters | None
    optimum_upper: float | None = None

    def _fields(self) -> dict[str, Any]:
        return asdict(self)

    def _records(self) -> list[dict[str, Any]]:
        return [{"basis": key} | asdict(getattr(self, key)) for key in ("guaranteed", "measured") if getattr(self, key)]

    def tables(self) -> list[Table]:
        labels = {
            "epsilon": "ε",
            "buffer": "q_M",
            "V": "V",
            "gap": "gap",
            "delay": "mean delay",
            "largest_queue": "largest queue",
        }
        rows = [
            (label, *(each and getattr(each, key) for each in (self.guaranteed, self.measured)))
            for key, label in labels.items()
        ]
        asked: list[tuple[str, object]] = [("optimum", self.optimum), ("wanted gap", self.gap)]
        asked += [("buffers may allow", self.optimum_upper)] if self.optimum_upper else []
        asked += [("no guarantee", self.reason)] if self.reason else []
        asked += [] if self.measured else [("not measured", "no simulation met the demands in the time allowed")]
        return [Table("Design", asked), Table("Parameters", rows, ("", "guaranteed", "measured, not guaranteed"))]


def _measured(
    model: CognitiveModel, optimum: float, gap: float, buffer: float, delay: float, seconds: float
) -> Parameters | None:
    """Climb through small buffers, and for each through values of V until a larger one stops helping."""
    scenario, deadline, unit = model.scenario, deadline_after(seconds), 1 / max(model.instance.weights)
    for q in model.buffers_to_try(buffer):
        gaps = [math.inf] * 3
        for V in ladder(unit, min(1e9 * unit, 1e12)):
            if time.monotonic() > deadline:
                return None
            run = simulate(
                scenario.replace({"control.V": V, "control.buffer": q, "control.slots": None}), budget=seconds / 20
            )
            gaps.append(optimum - min(run.settled.objective, run.settled.delivered_objective))
            peak = max(value for name, value in run.peak_queues.items() if name.startswith("U["))
            if peak > buffer or run.primary_minimum_met is False or (run.settled.mean_delay or 0) > delay:
                break
            if gaps[-1] <= gap and run.stopped == SETTLED:
                return Parameters(V, None, q, gaps[-1], run.settled.mean_delay, peak)
            if q and (run.stopped != SETTLED or gaps[-1] > 0.9 * gaps[-4]):
                break
    return None


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
        raise InputError(f"{name}: expected a positive number, got {value!r}")
    return float(value)


def design(
    scenario: ScenarioLike,
    gap: float,
    *,
    relative: bool = False,
    max_buffer: float | None = None,
    max_delay: float | None = None,
    seconds: float = 30.0,
) -> Design:
    """Control values for a long-run objective within `gap` of the optimum, or within that share of it if `relative`.

    `max_buffer` limits each primary queue, and `max_delay` the mean end-to-end delay in slots. `seconds` is the time
    for the simulations, and 0 skips them.
    """
    scenario = load(scenario)
    buffer, delay = (
        math.inf if value is None else _positive(key, value)
        for key, value in (("max_buffer", max_buffer), ("max_delay", max_delay))
    )
    gap, model = _positive("gap", gap), model_of(scenario)
    if not isinstance(model, CognitiveModel):
        raise model.lacks("design")
    optimizer, basis, extent = model.optimizer, model.bracket.basis, model.optimum()
    if (optimum := extent.optimum) is None:
        raise InputError(f"there is no optimum to design for: {UNDECIDED}")
    gap = _positive("gap", gap * optimum if relative else min(gap, 1e100))
    unpromised = max(optimum - basis.optimum.upper, 0.0)  # what only the transport buffers allow
    if not all(traffic.is_iid for traffic in model.instance.traffic) or model.scheduler_name() != "exact":
        outcome: Parameters | str = "the theorems need exact scheduling, and arrivals that are i.i.d."
    elif basis is not optimizer or unpromised >= gap:
        outcome = "the theorems count on no transport buffer, and without one the optimum is too far off"
    elif optimizer.largest_epsilon.lower < 1e-8:
        outcome = "ε_max is 0: the rates asked for leave no room for an ε"
    else:
        outcome = model.guarantee(gap - unpromised, buffer, delay)
        outcome = outcome if isinstance(outcome, str) else replace(outcome, gap=outcome.gap + unpromised)
    if isinstance(outcome, Parameters) and outcome.gap > gap * (1 + 1e-9):
        outcome = "the gap is smaller than the precision of the optimum"
    if seconds:
        simulate(scenario.replace({"control.V": 1}), 1)  # compiling is not charged to the search
    measured = _measured(model, optimum, gap, buffer, delay, seconds) if seconds else None
    promise, reason = (None, outcome) if isinstance(outcome, str) else (outcome, None)
    return Design(optimum, gap, promise, reason, measured, None if extent.is_exact else extent.upper)
