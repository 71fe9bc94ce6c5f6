"""Everything that a scenario's runs are judged by, settled before they start."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from crnopt._errors import InfeasibleError, InputError, suggestion
from crnopt.optimum.bracket import Bracket
from crnopt.optimum.formulation import Caps, printed_caps
from crnopt.optimum.optimizer import Optimizer, deadline_after
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.custom import Scheduler
from crnopt.simulation.cycles import Cycle
from crnopt.simulation.system import System
from crnopt.theorems import conclusions, remarks
from crnopt.theorems.checks import Check, at_most, status_of
from crnopt.theorems.conclusions import Promise, Runs
from crnopt.theorems.control import CUSTOM, choose_system, setting_of, statement_for
from crnopt.theorems.inspector import Inspector


class Judge:
    """`constants` replaces B or delta. `time_limit` is for the optima."""

    def __init__(
        self,
        scenario: Scenario,
        as_printed: bool,
        scheduler: str | Scheduler | None = None,
        constants: Mapping[str, float] | None = None,
        method: str = "auto",
        time_limit: float | None = None,
    ) -> None:
        self.scenario, self.notes, self._time_limit = scenario, list(scenario.notes), time_limit
        true = Optimizer(scenario, method, deadline=deadline_after(time_limit))
        stated = true.variant(printed_caps(scenario)) if as_printed else true
        self.bracket, self.optimizer = Bracket(true), Bracket(stated).basis
        self._needs_buffer = self.optimizer is not stated
        epsilon = self.optimizer.epsilon
        if scenario._spec.control.epsilon is None:
            self.notes.append(f"chose ε = {epsilon:g}, about a tenth of ε_max")
        self.optimizer.prepare()
        self.answer = self.optimizer.required_at(epsilon)
        self.system = choose_system(self.optimizer, scheduler, as_printed, self.notes)
        self.setting = setting_of(self.system, epsilon)
        for key, value in (constants or {}).items():
            if key not in ("B", "delta"):
                raise InputError(f"unknown constant {key!r}; {suggestion(key, ('B', 'delta'))}")
            if not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"the constant {key}: expected a number that is not negative, got {value!r}")
        self.statement = replace(statement_for(self.setting), **(constants or {}))  # type: ignore[arg-type]
        self.promise = Promise.of(self.statement, self.answer)

    def inspector(self, system: System, sees_present: bool = False) -> Inspector:
        return Inspector(system, self.statement, self.promise.optimum, sees_present)

    @cached_property
    def optimum_range(self) -> tuple[float | None, float | None]:
        """The true optimum's attainable end, if it is known, and its upper bound; neither if it is infeasible."""
        with suppress(InfeasibleError):
            return self.bracket.optimum, self.bracket.upper
        return None, None

    @property
    def optimum_epsilon(self) -> float | None:
        return self.answer.lower if self.answer.met and not self._needs_buffer else None

    def _all_arrivals_fit(self) -> bool:
        primary, *relays = (traffic.mean for traffic in self.scenario._traffic)
        alone, beside = self.optimizer.formulation.serving(np.array(relays))
        fitting = self.optimizer.solve(alone)
        return max(relays) <= fitting.lower and primary <= self.optimizer.solve(beside, [fitting.plan.mix]).lower

    @cached_property
    def unmet(self) -> str | None:
        """A hypothesis that fails, exact scheduling apart."""
        setting, traffic = self.setting, self.scenario._traffic
        if self._needs_buffer:
            return "the theorem counts on no transport buffer, and without one the primary minimum cannot be met"
        if setting.epsilon == 0:
            return "ε_max is 0: the rates asked for leave no room for an ε"
        if setting.buffer and (condition := conclusions.condition_check(self.statement, setting.buffer)).detail:
            return condition.detail
        if not all(each.is_iid for each in traffic):
            return "the arrivals are not i.i.d."
        if setting.as_printed and traffic and self._all_arrivals_fit():
            return "the mean arrivals are inside the capacity region, and the paper assumes they are outside"
        return None

    def _fresh(self, caps: Caps | None = None) -> Optimizer:
        """An optimizer whose time limit starts now, for the questions that come up after the runs."""
        return self.optimizer.variant(caps, deadline=deadline_after(self._time_limit))

    @cached_property
    def _printed(self) -> Promise | None:
        """The paper's own promise, to show beside the corrected one."""
        if self.setting.as_printed:
            return None
        differs = self.scenario._traffic or (self.scenario.max_secondary_admission < 1 and not self.scenario._elastic)
        answer = self._fresh(printed_caps(self.scenario)).required_at(self.setting.epsilon) if differs else self.answer
        return Promise.of(statement_for(replace(self.setting, as_printed=True)), answer)

    def theorem_checks(self, runs: Runs, beside_printed: bool = True) -> list[Check]:
        name, scheduler = f"theorem{self.statement.number}", self.system.control.scheduler
        unmet = self.unmet or (
            None if scheduler in ("exact", CUSTOM) else f"it assumes exact scheduling, not {scheduler}"
        )
        checks = [conclusions.buffer_check(self.statement, runs)]
        checks += [conclusions.condition_check(self.statement, self.setting.buffer)] if self.setting.buffer else []
        for judged in (conclusions.objective_check, conclusions.backlog_check, conclusions.drift_check):
            check = judged(name, self.promise, runs)
            if unmet:
                check = conclusions.not_applicable(check, unmet)
            elif beside_printed and self._printed and not check.failure:
                printed = (
                    self._printed.statement.B
                    if judged is conclusions.drift_check
                    else judged(name, self._printed, runs).bound or 0
                )
                check = check if math.isclose(printed, check.bound or 0) else replace(check, printed_bound=printed)
            checks.append(check)
        if scheduler in remarks.GREEDY_SCHEDULERS:
            checks += remarks.greedy_checks(self._fresh(), self.setting, self.promise, runs, self.unmet)
        return [*checks, conclusions.update_check(runs)]

    def cycle_checks(self, cycle: Cycle) -> list[Check]:
        """The theorem's own liminf and limsup, from exact long-run values."""
        statement, promise, V = self.statement, self.promise, self.system.control.V
        name, objective = f"theorem{statement.number}.limit", float(cycle.objective)
        floor = promise.optimum - statement.B / V
        ceiling = (
            (statement.B + V * (objective - promise.optimum)) / statement.delta if statement.delta > 0 else math.inf
        )
        status = status_of(objective - floor, objective, doubt=promise.doubt)
        checks = [
            Check(f"{name}_{statement.goal}", status, objective, floor, floor <= 0, ">=", f"exactly {cycle.objective}"),
            replace(
                at_most(f"{name}_backlog", float(cycle.backlog), ceiling, f"exactly {cycle.backlog}"),
                vacuous=ceiling == math.inf,
            ),
        ]
        return [conclusions.not_applicable(check, self.unmet) if self.unmet else check for check in checks]

    @property
    def facts(self) -> list[dict[str, float]]:
        """What a user's claimed bound may depend on: once, or for each end of an optimum that is not known exactly."""
        setting, (optimum, upper) = self.setting, self.optimum_range
        ends = [math.nan] if upper is None else [self.bracket.lower, upper]
        facts = {"optimum_epsilon": math.nan if self._needs_buffer else self.promise.optimum, "N": setting.N}
        facts |= {"V": self.system.control.V, "epsilon": setting.epsilon, "buffer": self.system.buffer_bound}
        facts |= {"B": self.statement.B, "delta": self.statement.delta}
        is_known = optimum is not None and self.bracket.ceiling.optimum.met and not self.bracket.is_open
        return [{"optimum": end} | facts for end in (ends[:1] if is_known else ends)]

    def constants(self, runs: Runs) -> dict[str, float | None]:
        statement = self.statement
        excess = float(np.mean([run.slot_objective(statement) for run in runs])) - self.promise.optimum
        constants = {"B": statement.B, "delta": statement.delta if statement.delta >= 0 else None}
        constants |= {statement.excess_name: excess, "smallest_B": conclusions.needed_B(runs)}
        constants |= {"V": self.system.control.V, "epsilon": self.setting.epsilon, "buffer": self.setting.buffer}
        for key in ("B", "delta"):
            if self._printed and (printed := getattr(self._printed.statement, key)) != getattr(statement, key):
                constants[f"{key}_printed"] = printed
        return constants
