"""Which theorem speaks of a scenario, and the V, ε and q_M under which it says something."""

import math
from dataclasses import replace

from crnopt._errors import one_of
from crnopt._numbers import rounded
from crnopt.optimum.bracket import Bracket
from crnopt.optimum.optimizer import Optimizer
from crnopt.scenario.spec import SCHEDULERS
from crnopt.simulation.custom import Scheduler
from crnopt.simulation.system import Control, System
from crnopt.theorems import theorem1, theorem2, theorem3, theorem4
from crnopt.theorems.statement import Setting, Statement

CUSTOM = "custom"
_DEFAULT_LOSS = 0.1  # a chosen V keeps B / V within this share of the optimum at ε


def statement_for(setting: Setting) -> Statement:
    scenario = setting.scenario
    theorem = (theorem1, theorem2, theorem3, theorem4)[scenario._elastic + 2 * bool(scenario._traffic)]
    return replace(theorem.statement(setting), as_printed=setting.as_printed)


def smallest_buffer(setting: Setting) -> float:
    """The smallest whole q_M that meets Theorem 1's condition; with no room for any ε, just a roomy one."""
    return float(math.floor(theorem1.least_buffer(setting)) + 1 if setting.epsilon else 100 * setting.C)


def choose_system(
    optimizer: Optimizer, scheduler: str | Scheduler | None, as_printed: bool, notes: list[str]
) -> System:
    """The scenario under its own control, with what it leaves open chosen and noted."""
    scenario, spec = optimizer.scenario, optimizer.scenario._spec.control
    name = CUSTOM if callable(scheduler) else one_of("scheduler", scheduler or spec.scheduler, SCHEDULERS)
    V, buffer = spec.V, spec.buffer
    optimizer = Bracket(optimizer).basis
    if buffer is None and not scenario._elastic:
        buffer = smallest_buffer(Setting(scenario, optimizer.epsilon, None))
        notes.append(f"chose q_M = {buffer:,.0f}, the smallest that meets the condition at ε = {optimizer.epsilon:g}")
    if V is None:
        B = statement_for(Setting(scenario, optimizer.epsilon, buffer)).B
        promised = optimizer.required_at(optimizer.epsilon).lower
        V = min(rounded(B / (_DEFAULT_LOSS * (promised if promised > 1e-12 else 1)), up=True), 1e12)
        notes.append(f"chose V = {V:g}, so that B/V is at most a tenth of the optimum at ε = {optimizer.epsilon:g}")
    return System(scenario, optimizer.graph, Control(V, buffer, name, as_printed))


def setting_of(system: System, epsilon: float) -> Setting:
    return Setting(system.scenario, epsilon, system.control.buffer, system.control.as_printed)
