"""`verify` and `assert_holds`."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from crnopt._errors import InputError, suggestion, whole_number
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.simulation.custom import Controller, Scheduler
from crnopt.simulation.cycles import Cycle, find_cycle
from crnopt.simulation.driving import SETTLED, Progress, cores, drive, last_half
from crnopt.simulation.result import simulations_of
from crnopt.simulation.run import Run
from crnopt.simulation.settling import unrest_of
from crnopt.simulation.system import System
from crnopt.theorems.checks import HOLDS, VIOLATED, Check
from crnopt.theorems.claims import Claim, as_claim, claim_check
from crnopt.theorems.equilibrium import at_the_optimum, filling_slots, starting
from crnopt.theorems.judging import Judge
from crnopt.theorems.remarks import delay_checks
from crnopt.theorems.runs import BUDGET_SECONDS, CYCLE_SLOTS, OPTIMUM_SECONDS, horizon_and_seed
from crnopt.theorems.verdict import Verdict, verdict_on

REPLICATIONS = 8
_FILLINGS = 8  # a run from empty settles no sooner than about this many times the least time that its queues fill in


@dataclass(frozen=True)
class _Plan:
    """What `verify` was asked for, whichever queues it starts from."""

    judge: Judge
    seed: int
    replications: int
    controller: Controller | None
    scheduler: Scheduler | None
    claims: list[Claim]
    cycle: Cycle | None
    threads: int
    progress: Progress | None
    max_slots: int | None


class _Trial:
    """The replications from one start, each under its inspector."""

    def __init__(self, plan: _Plan, system: System) -> None:
        self.plan, self.system, self.stopped = plan, system, ""
        self.runs = [Run(system, plan.seed, 0, plan.controller, plan.scheduler)]
        numbers = range(1, plan.replications if self.runs[0].is_random else 1)
        self.runs += [Run(system, plan.seed, number, plan.controller, plan.scheduler) for number in numbers]
        self.inspectors = [plan.judge.inspector(system, plan.controller is not None) for _ in self.runs]
        for run, inspector in zip(self.runs, self.inspectors, strict=True):
            run.observers.append(inspector)

    def go(self, slots: int | None, budget: float, needed: float = 0) -> "_Trial":
        plan = self.plan
        self.stopped = drive(self.runs, slots, budget, plan.threads, plan.progress, plan.max_slots, needed)
        return self

    def broken(self) -> set[str]:
        return {
            check.id for check in self.plan.judge.theorem_checks(self.inspectors, False) if check.status == VIOLATED
        }

    def verdict(self, *notes: str) -> Verdict:
        plan, judge = self.plan, self.plan.judge
        simulations = simulations_of(self.runs, self.stopped, judge.optimum_range[0], [*judge.notes, *notes])
        checks = judge.theorem_checks(self.inspectors)
        is_papers = not (plan.controller or plan.scheduler)
        checks += delay_checks(self.system, checks[0], simulations, plan.cycle, is_papers)
        checks += judge.cycle_checks(plan.cycle) if plan.cycle else []
        checks += [claim_check(claim, judge.facts, simulations, self.runs[0].is_random) for claim in plan.claims]
        return verdict_on(judge, self.inspectors, last_half(self.runs), checks, simulations, plan.cycle)


def _from_a_start_that_settles(plan: _Plan, budget: float) -> Verdict:
    """From empty queues if they fill within half of the budget, and otherwise from the optimum's."""
    warm = at_the_optimum(plan.judge.system, plan.judge.bracket)
    cold, needed = _Trial(plan, plan.judge.system).go(1, budget), _FILLINGS * filling_slots(warm)
    deadline = time.monotonic() + budget  # that first slot has compiled the loop
    if cold.go(None, budget / 2, needed).stopped == SETTLED:
        return cold.verdict()
    unrest, left = unrest_of(last_half(cold.runs)), max(deadline - time.monotonic(), budget / 2)
    if cold.runs[0].slots >= needed and not (unrest and unrest.is_trend):  # its queues are full: it lacks only slots
        return cold.go(None, left).verdict()
    second = _Trial(plan, warm).go(None, left)
    if missed := cold.broken() - second.broken():
        return cold.verdict(f"this run from empty queues violates {min(missed)}, and one from the optimum's did not")
    return second.verdict("started from the optimum's queues: a run from empty would not settle within the budget")


def verify(
    scenario: ScenarioLike,
    slots: int | None = None,
    *,
    seed: int | None = None,
    start: str | None = None,
    as_printed: bool = False,
    scheduler: str | Scheduler | None = None,
    controller: Controller | None = None,
    claims: Sequence[Claim | str] = (),
    constants: Mapping[str, float] | None = None,
    replications: int | None = None,
    exact: bool = False,
    budget: float = BUDGET_SECONDS,
    max_slots: int | None = None,
    time_limit: float = OPTIMUM_SECONDS,
    method: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Verdict:
    """Compute the optimum, run the algorithm, and judge its proposition and theorem at the run's own horizon.

    With no `slots` and no `start`, the run begins from the optimum's queues if one from empty would not settle.
    `as_printed` judges the paper's own statements in place of the corrected ones. A `scheduler` or `controller` of your
    own is held to the same theorem, with your `constants` ("B", "delta") if you give any, and to your `claims`.
    A random system runs `replications` times, 8 by default, on `workers` threads. `exact` adds the long-run values of
    limit_cycle. `max_slots` is a budget in slots, in place of seconds. `time_limit` is for the optima.
    The other arguments are those of simulate.
    """
    scenario, parsed = load(scenario), [as_claim(claim) for claim in ([claims] if isinstance(claims, str) else claims)]
    slots, seed = horizon_and_seed(scenario, slots, seed, budget)
    judge = Judge(scenario, as_printed, scheduler, constants, method, time_limit)
    own = scheduler if callable(scheduler) else None
    if exact and controller:
        raise InputError("exact long-run values need the paper's controller")
    plan = _Plan(
        judge=judge,
        seed=seed,
        replications=REPLICATIONS if replications is None else whole_number("replications", replications, 1),
        controller=controller,
        scheduler=own,
        claims=parsed,
        cycle=find_cycle(judge.system, CYCLE_SLOTS) if exact else None,
        # A user's function may keep state, so it is never called from two threads.
        threads=1 if own or controller else cores() if workers is None else whole_number("workers", workers, 1),
        progress=progress,
        max_slots=max_slots and whole_number("max_slots", max_slots, 1),
    )
    has_optimum = judge.optimum_range[1] is not None
    if slots is None and start is None and scenario._spec.start is None and has_optimum:
        return _from_a_start_that_settles(plan, budget)
    return _Trial(plan, starting(judge.system, judge.bracket, start)).go(slots, budget).verdict()


def selected(verdict: Verdict, patterns: Sequence[str] | str) -> list[Check]:
    """The checks whose ids match any of `patterns`, in which * stands for anything; all if there are none."""
    patterns, ids = [patterns] if isinstance(patterns, str) else patterns, [check.id for check in verdict.checks]
    for pattern in patterns:
        if not any(fnmatchcase(id, pattern) for id in ids):
            raise InputError(f"no check is called {pattern!r}; {suggestion(pattern, ids)}")
    return [check for check in verdict.checks if not patterns or any(fnmatchcase(check.id, each) for each in patterns)]


def assert_holds(
    scenario: ScenarioLike,
    slots: int | None = None,
    *,
    only: Sequence[str] | str = (),
    informative: bool = False,
    **options: Any,
) -> Verdict:
    """For a test suite: `verify`, and an AssertionError with its summary unless every check holds.

    `only` picks checks by id, as in ["*.buffer", "claim.*"]. An inconclusive or inapplicable check does not hold.
    With `informative`, the verdict must be so too.
    """
    __tracebackhide__ = True
    verdict = verify(scenario, slots, **options)
    failures = [f"{check.id} is {check.status}" for check in selected(verdict, only) if check.status != HOLDS]
    if failures := failures + (verdict.caveats if informative else []):
        raise AssertionError(", ".join(failures) + f"\n\n{verdict}")
    return verdict
