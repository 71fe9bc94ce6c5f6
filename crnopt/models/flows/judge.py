"""Holding runs to the theorem: its hypotheses, and the rivals that it compares with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from crnopt.checks import bounds as common
from crnopt.checks.judge import Judge, with_constants
from crnopt.checks.statement import Promise
from crnopt.checks.status import HOLDS, Check, not_applicable
from crnopt.checks.verdict import BaseVerdict
from crnopt.models.flows import bounds
from crnopt.models.flows.frame import minimums
from crnopt.models.flows.keys import POWER, SCALE, UTILITY
from crnopt.models.flows.optima import Optima
from crnopt.models.flows.optimum.optimizer import has_room
from crnopt.models.flows.optimum.problem import Answer, Plan
from crnopt.models.flows.proof import FlowInspector
from crnopt.models.flows.results import FlowReporter, FlowVerdict, minimums_are_met
from crnopt.models.flows.system import FlowSystem
from crnopt.models.flows.theorem import Rival, Theorem, constant_B
from crnopt.optimum.program import FEASIBILITY
from crnopt.simulation.settling import LastHalf
from crnopt.simulation.system import CUSTOM


class FlowJudge(Judge):
    """`theta` is the largest multiple of the run's own traffic that can be carried, where all of it is admitted."""

    system: FlowSystem
    _remedy = "run more slots"

    def __init__(
        self,
        optima: Optima,
        system: FlowSystem,
        reporter: FlowReporter,
        notes: list[str],
        constants: Mapping[str, float] | None,
    ) -> None:
        self._optima, self._instance, sources, extent = optima, optima.instance, system.sources, optima.range
        instance, self._confidence = optima.instance, optima.optimizer.confidence
        self.theta = optima.optimizer.along(sources.means) if instance.objective == SCALE else None
        self._caps = np.array([flow.unbuffered_cap for flow in instance.flows])
        self._without_room = self._lack_of_room(sources.means)
        best = roomy = Rival(0.0, np.zeros(len(instance.links)), 0.0)
        self._compared: Answer | None = None
        self.margin: Answer | None = None
        delta = doubt = 0.0
        if not self._without_room:
            self._compared = self._optimum_compared(sources.means)
            best = roomy = self._rival(self._compared.plan, self._compared.lower * (instance.objective != SCALE))
            doubt = 0.0 if self._compared.met or self.theta else self._compared.upper - self._compared.lower
            base = minimums(instance) if instance.objective == UTILITY else sources.means
            margin, earning = optima.with_margin(base, self._caps)
            self.margin = margin
            if margin.lower > FEASIBILITY * margin.size * 1e5:
                cost = margin.plan.active * (instance.objective == POWER)
                value = float(instance.utility_of(earning)) if instance.objective == UTILITY else -cost
                delta, roomy = margin.lower, self._rival(margin.plan, value)
        B, inputs = constant_B(instance, sources)
        theorem = Theorem(name="backpressure", B=B, delta=delta, sources=sources, inputs=inputs, best=best, roomy=roomy)
        self.theorem = with_constants(theorem, constants)
        super().__init__(system, Promise(self.theorem, best.value, doubt), FlowInspector, extent, reporter, notes)

    def _rival(self, plan: Plan, value: float) -> Rival:
        return Rival(value, plan.service * self._instance.channel.peak_rates, plan.active)

    def _lack_of_room(self, means: np.ndarray) -> str | None:
        optima, theta = self._optima, self.theta
        if self._instance.objective == UTILITY:
            is_short = np.any(minimums(self._instance) > self._caps * (1 + FEASIBILITY / 10))
            return (
                "the theorem counts on no buffer for arrivals, and without one a min_rate cannot be met"
                if is_short
                else None
            )
        if theta is None:
            room = optima.optimizer.room_for(means)
            return None if has_room(room) else optima.shortfall(room, means, "the arrivals")
        if theta.upper < 1 - FEASIBILITY:
            return f"no algorithm copes: {optima.shortfall(theta, means, 'the traffic')}"
        if theta.lower <= 1 + FEASIBILITY:
            return (
                "the traffic is "
                + ("at capacity" if theta.met else "not known to be below capacity")
                + ": θ must be above 1"
            )
        return None

    def _optimum_compared(self, means: np.ndarray) -> Answer:
        optimizer = self._optima.optimizer
        return self.theta or (
            optimizer.least_power(means) if self._instance.objective == POWER else optimizer.most_utility(self._caps)
        )

    def unmet(self) -> str | None:
        if self.system.scheduler not in ("exact", CUSTOM):
            return self._without_room or f"it assumes exact scheduling, not {self.system.scheduler}"
        return self._without_room or (
            None if all(each.is_iid for each in self.system.traffic) else "the arrivals are not i.i.d."
        )

    def checks(self, runs: common.Runs) -> list[Check]:
        instance, promise, own = self._instance, self.promise, cast(Sequence[FlowInspector], runs)
        objective = (bounds.share_check if self.theta else bounds.objective_check)(instance, promise, own)
        backlog = bounds.backlog_check(instance, self.theorem, own)
        # More time would narrow an optimum that ran out of it; a sampled one is compared with as it is, and says so.
        drift = common.drift_check(
            self.theorem.name, replace(promise, doubt=0.0) if self._confidence else promise, runs
        )
        if not self.theorem.delta:
            backlog = not_applicable(backlog, "ε is 0: what must be carried leaves no room at some queue")
        if self._compared and not self.theta and not np.isclose(promise.optimum, self._optima.attained.lower, 1e-5, 0):
            compared = (
                "what can be admitted with no buffer"
                if instance.objective == UTILITY
                else "the arrivals, not the demands"
            )
            optimum = -promise.optimum if instance.objective == POWER else promise.optimum
            objective = _with_detail(objective, f"it compares with {optimum:.6g}, the optimum for {compared}")
        checks = [objective, backlog, drift]
        if self._confidence:
            sampled = f"from sampled channel states, with {self._confidence:.1%} confidence"
            checks = [_with_detail(check, sampled) if check.status == HOLDS else check for check in checks]
        unmet = self.unmet()
        return [*(not_applicable(check, unmet) if unmet else check for check in checks), common.update_check(runs)]

    def _constants(self, runs: common.Runs) -> dict[str, float | None]:
        constants = super()._constants(runs) | ({"smallest_B": None} if self._without_room else {})
        constants |= {"V": None, "theta": self.theta.lower} if self.theta else {}
        is_plain = not len(self.system.layout.columns("Y", "Z")) and all(
            flow.utility.shift for flow in self._instance.flows
        )
        return constants | {"epsilon": self.theorem.delta if is_plain or self._instance.objective != UTILITY else None}

    def _completed(self, verdict: BaseVerdict, half: LastHalf) -> FlowVerdict:
        assert self.optimum
        gap, theta = verdict.gap, self.theta
        if theta:
            is_known = theta.lower >= 1 or (theta.met and not self._confidence)
            gap = min(theta.lower, 1.0) - verdict.settled_objective if is_known else None
        elif gap is not None and self._instance.objective == POWER:
            gap = -gap
        return FlowVerdict(
            **vars(replace(verdict, gap=gap)),
            optimum_lower=self.optimum.lower,
            confidence=self._confidence,
            flow_rates=half.mean[self.system.layout["delivered"]].tolist(),
            minimums_met=minimums_are_met(half),
        )


def _with_detail(check: Check, detail: str) -> Check:
    return replace(check, detail="; ".join(filter(None, (check.detail, detail))))
