"""Running replications under their inspectors, from a start that lets them settle."""

import time
from dataclasses import dataclass

from crnopt.checks.claims import Claim, claim_check
from crnopt.checks.judge import Judge
from crnopt.checks.status import VIOLATED
from crnopt.checks.verdict import BaseVerdict
from crnopt.simulation.driving import SETTLED, Progress, drive, last_half
from crnopt.simulation.hooks import Controller, Scheduler
from crnopt.simulation.run import Run
from crnopt.simulation.settling import unrest_of
from crnopt.simulation.system import System

_FILLINGS = 8  # a run from empty settles no sooner than about this many times the least time that its queues fill in


@dataclass(frozen=True)
class Plan:
    """What `verify` was asked for, whichever queues it starts from."""

    judge: Judge
    seed: int
    replications: int
    controller: Controller | None
    scheduler: Scheduler | None
    claims: list[Claim]
    threads: int
    progress: Progress | None
    max_slots: int | None


class Trial:
    """The replications from one start, each under its inspector."""

    def __init__(self, plan: Plan, system: System) -> None:
        self.plan, self.system, self.stopped = plan, system, ""
        self.runs = [Run(system, plan.seed, 0, plan.controller, plan.scheduler)]
        numbers = range(1, plan.replications if self.runs[0].is_random else 1)
        self.runs += [Run(system, plan.seed, number, plan.controller, plan.scheduler) for number in numbers]
        self.inspectors = [plan.judge.inspector(system, plan.controller is not None) for _ in self.runs]
        for run, inspector in zip(self.runs, self.inspectors, strict=True):
            run.observers.append(inspector)

    def go(self, slots: int | None, budget: float, needed: float = 0) -> "Trial":
        plan = self.plan
        self.stopped = drive(self.runs, slots, budget, plan.threads, plan.progress, plan.max_slots, needed)
        return self

    def broken(self) -> set[str]:
        return {check.id for check in self.plan.judge.checks(self.inspectors) if check.status == VIOLATED}

    def verdict(self, *notes: str) -> BaseVerdict:
        plan, judge = self.plan, self.plan.judge
        optimum = judge.optimum.optimum if judge.optimum else None
        simulations = judge.reporter.simulations(self.runs, self.stopped, optimum, [*judge.notes, *notes])
        checks = judge.checks(self.inspectors)
        checks += judge.further_checks(checks, simulations, bool(plan.controller or plan.scheduler))
        checks += [claim_check(claim, judge.facts, simulations, self.runs[0].is_random) for claim in plan.claims]
        return judge.verdict(self.inspectors, last_half(self.runs), checks, simulations)


def from_a_start_that_settles(plan: Plan, warm: System, budget: float) -> BaseVerdict:
    """From empty queues if they fill within half of the budget, and otherwise from those of `warm`."""
    cold, needed = Trial(plan, plan.judge.system).go(1, budget), _FILLINGS * warm.filling_slots()
    deadline = time.monotonic() + budget  # that first slot has compiled the loop
    if cold.go(None, budget / 2, needed).stopped == SETTLED:
        return cold.verdict()
    unrest, left = unrest_of(last_half(cold.runs)), max(deadline - time.monotonic(), budget / 2)
    if cold.runs[0].slots >= needed and not (unrest and unrest.is_trend):  # its queues are full: it lacks only slots
        return cold.go(None, left).verdict()
    second = Trial(plan, warm).go(None, left)
    if missed := cold.broken() - second.broken():
        return cold.verdict(f"this run from empty queues violates {min(missed)}, and one from the optimum's did not")
    return second.verdict("started from the optimum's queues: a run from empty would not settle within the budget")
