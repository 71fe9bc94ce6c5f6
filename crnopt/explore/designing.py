"""`design`: the ε, q_M and V that guarantee a wanted gap, beside the smaller ones that suffice in simulation."""

import math
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from crnopt._display import Result, Table, shown
from crnopt._errors import InputError
from crnopt._numbers import rounded, to_digits
from crnopt.optimum.bracket import UNDECIDED, Bracket
from crnopt.optimum.optimizer import Optimizer, deadline_after
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.driving import SETTLED
from crnopt.theorems.control import smallest_buffer, statement_for
from crnopt.theorems.runs import simulate
from crnopt.theorems.statement import Setting


@dataclass(frozen=True)
class Parameters:
    """Control values, with the long-run gap, the mean delay in slots and the primary queue that they lead to.

    `buffer` is q_M, and None for the elastic model.
    """

    V: float
    epsilon: float | None
    buffer: float | None
    gap: float
    delay: float | None
    largest_queue: float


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

    def _tables(self) -> list[Table]:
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


def _loss(optimizer: Optimizer, epsilon: float) -> float:
    """At least what the margin ε costs of the optimum; infinite above ε_max."""
    answer = optimizer.at(epsilon)
    return optimizer.optimum.upper - answer.lower if answer else math.inf


def _epsilon_costing(optimizer: Optimizer, loss: float, least: float) -> float:
    """A round ε, from `least` up, that costs no more than `loss` if any does."""
    epsilon = max(rounded(optimizer.largest_epsilon.lower, up=False), least)
    while epsilon > least and (cost := _loss(optimizer, epsilon)) > loss:
        # The cost is convex in ε, so scaling ε down in proportion is enough.
        epsilon = max(rounded(epsilon * min(loss / cost, 0.9), up=False), least)
    return epsilon


def _guaranteed_inelastic(optimizer: Optimizer, gap: float, buffer: float, delay: float) -> Parameters | str:
    scenario = optimizer.scenario
    setting, queues = Setting(scenario, 0.0, None), len(scenario.relays) + 1
    most = min(buffer, delay * scenario.min_rate / queues if delay < math.inf else math.inf)
    if most <= setting.mu:
        return f"the limits allow a q_M of only {most:.6g}, and it must exceed μ_M = {setting.mu}"
    least = max(setting.C / (most - setting.mu) * (1 + 1e-9), 1e-9)
    epsilon = _epsilon_costing(optimizer, gap / 2, least)  # B grows like 1 / ε, so an even split needs the least V
    if (loss := _loss(optimizer, epsilon)) >= gap:
        cost = (
            f"above ε_max = {optimizer.largest_epsilon.upper:.6g}"
            if loss == math.inf
            else f"which alone costs {loss:.6g}"
        )
        return f"q_M ≤ {shown(most)} needs ε ≥ {epsilon:.6g}, {cost}"
    chosen = min(smallest_buffer(Setting(scenario, epsilon, None)), most)
    B = statement_for(Setting(scenario, epsilon, chosen)).B
    V = to_digits(B / (gap - loss), 3, up=True)
    return Parameters(
        V, epsilon, chosen, loss + B / V, queues * chosen / scenario.min_rate if scenario.min_rate else None, chosen
    )


def _guaranteed_elastic(optimizer: Optimizer, gap: float, buffer: float, delay: float) -> Parameters | str:
    scenario, optimum = optimizer.scenario, optimizer.optimum.lower
    B, queues = statement_for(Setting(scenario, 0.0, None)).B, sum(len(route.hops) for route in scenario.routes)
    excess = scenario.max_admission * (2 if scenario._traffic else 1)
    # The delay bound is queues · (V + excess) / (optimum − B / V). Within the limit, V lies between two roots.
    low, high = B / gap, buffer - excess
    if delay < math.inf:
        middle = (delay * optimum / queues - excess) / 2
        if middle <= 0 or middle**2 <= delay * B / queues:
            return f"no V brings the bound on the mean delay down to {shown(delay)}"
        spread = math.sqrt(middle**2 - delay * B / queues)
        low, high = max(low, middle - spread), min(high, middle + spread)
    if low >= high:
        return f"the gap needs V > {shown(low)}, and the limits allow at most {shown(high)}"
    V = min(to_digits(1.05 * low, 3, up=True), (low + high) / 2)
    room = min(gap - B / V, optimum - B / V - queues * (V + excess) / delay if delay < math.inf else math.inf)
    epsilon = _epsilon_costing(optimizer, room, 1e-9)
    promised = _loss(optimizer, epsilon) + B / V
    bound = queues * (V + excess) / (optimum - promised) if optimum > promised else None
    return Parameters(V, epsilon, None, promised, bound, V + excess)


def _ladder(start: float, stop: float) -> Iterator[float]:
    while (start := rounded(start, up=True)) <= stop:
        yield start
        start *= 1.5


def _measured(
    scenario: Scenario, optimum: float, gap: float, buffer: float, delay: float, seconds: float
) -> Parameters | None:
    """Climb through small buffers, and for each through values of V until a larger one stops helping."""
    deadline, unit = deadline_after(seconds), 1.0 if scenario._elastic else 1 / max(scenario._weights)
    for q in [None] if scenario._elastic else _ladder(2 * scenario.max_admission, min(buffer, 1e9)):
        gaps = [math.inf] * 3
        for V in _ladder(unit, min(1e9 * unit, 1e12)):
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
    gap, optimizer = _positive("gap", gap), Optimizer(scenario)
    bracket = Bracket(optimizer)
    basis, optimum = bracket.basis, bracket.optimum
    if optimum is None:
        raise InputError(f"there is no optimum to design for: {UNDECIDED}")
    gap = _positive("gap", gap * optimum if relative else min(gap, 1e100))
    unpromised = max(optimum - basis.optimum.upper, 0.0)  # what only the transport buffers allow
    if not all(traffic.is_iid for traffic in scenario._traffic) or scenario._spec.control.scheduler != "exact":
        outcome: Parameters | str = "the theorems need exact scheduling, and arrivals that are i.i.d."
    elif basis is not optimizer or unpromised >= gap:
        outcome = "the theorems count on no transport buffer, and without one the optimum is too far off"
    elif optimizer.largest_epsilon.lower < 1e-8:
        outcome = "ε_max is 0: the rates asked for leave no room for an ε"
    else:
        guaranteed = _guaranteed_elastic if scenario._elastic else _guaranteed_inelastic
        outcome = guaranteed(optimizer, gap - unpromised, buffer, delay)
        outcome = outcome if isinstance(outcome, str) else replace(outcome, gap=outcome.gap + unpromised)
    if isinstance(outcome, Parameters) and outcome.gap > gap * (1 + 1e-9):
        outcome = "the gap is smaller than the precision of the optimum"
    if seconds:
        simulate(scenario.replace({"control.V": 1}), 1)  # compiling is not charged to the search
    measured = _measured(scenario, optimum, gap, buffer, delay, seconds) if seconds else None
    promise, reason = (None, outcome) if isinstance(outcome, str) else (outcome, None)
    return Design(optimum, gap, promise, reason, measured, bracket.upper if bracket.is_open else None)
