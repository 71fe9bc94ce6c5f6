"""`verify`, `audit` and `assert_holds`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

import numpy as np

from crnopt._errors import InputError, suggestion, whole_number
from crnopt._files import PathLike, blaming
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.simulation.custom import Controller, Scheduler
from crnopt.simulation.cycles import find_cycle
from crnopt.simulation.driving import Progress, cores, drive
from crnopt.simulation.frame import SLOT
from crnopt.simulation.result import simulation_of
from crnopt.simulation.rules import ALLOWED, broken_rule, make_rules, refusal
from crnopt.simulation.run import Run
from crnopt.simulation.trace import TraceFormat, records_in
from crnopt.theorems.checks import HOLDS, Check
from crnopt.theorems.claims import Claim, as_claim, claim_check
from crnopt.theorems.judging import Judge
from crnopt.theorems.remarks import delay_checks
from crnopt.theorems.runs import BUDGET_SECONDS, CYCLE_SLOTS, OPTIMUM_SECONDS, horizon_and_seed
from crnopt.theorems.verdict import Verdict

REPLICATIONS = 8


def verify(
    scenario: ScenarioLike,
    slots: int | None = None,
    *,
    seed: int | None = None,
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

    `as_printed` judges the paper's own statements in place of the corrected ones. A `scheduler` or `controller` of your
    own is held to the same theorem, with your `constants` ("B", "delta") if you give any, and to your `claims`.
    A random system runs `replications` times, 8 by default, on `workers` threads. `exact` adds the long-run values of
    limit_cycle. `max_slots` is a budget in slots, in place of seconds. `time_limit` is for the optima.
    The other arguments are those of simulate.
    """
    scenario, parsed = load(scenario), [as_claim(claim) for claim in ([claims] if isinstance(claims, str) else claims)]
    slots, seed = horizon_and_seed(scenario, slots, seed, budget)
    judge = Judge(scenario, as_printed, scheduler, constants, method, time_limit)
    own = (controller, scheduler if callable(scheduler) else None)
    if exact and controller:
        raise InputError("exact long-run values need the paper's controller")
    cycle = find_cycle(judge.system, CYCLE_SLOTS) if exact else None
    runs = [Run(judge.system, seed, 0, *own)]
    wanted = REPLICATIONS if replications is None else whole_number("replications", replications, 1)
    runs += [Run(judge.system, seed, number, *own) for number in range(1, wanted if runs[0].is_random else 1)]
    inspectors = [judge.inspector() for _ in runs]
    for run, inspector in zip(runs, inspectors, strict=True):
        run.observers.append(inspector)
    optimum = judge.optimum
    # A user's function may keep state, so it is never called from two threads.
    threads = 1 if any(own) else cores() if workers is None else whole_number("workers", workers, 1)
    stopped = drive(runs, slots, budget, threads, progress, max_slots and whole_number("max_slots", max_slots, 1))
    simulations = [simulation_of(run, stopped, optimum, judge.notes) for run in runs]
    checks = judge.theorem_checks(inspectors) + delay_checks(judge.system, simulations)
    checks += judge.cycle_checks(cycle) if cycle else []
    checks += [claim_check(claim, judge.facts, simulations, runs[0].is_random) for claim in parsed]
    return judge.verdict(inspectors, checks, simulations, cycle)


def audit(
    scenario: ScenarioLike,
    trace: PathLike | Iterable[Mapping[str, Any]],
    *,
    as_printed: bool = False,
    constants: Mapping[str, float] | None = None,
) -> Verdict:
    """Judge a trace from any simulator, given as a JSON-lines file or as its objects, the way `verify` judges a run.

    The scenario must give the V that the trace was made with. An infeasible decision raises DecisionError.
    """
    scenario = load(scenario)
    if scenario._spec.control.V is None:
        with blaming(scenario.name):
            raise InputError("control.V: this is missing; an audit needs the V that the trace was made with")
    judge = Judge(scenario, as_printed, constants=constants, time_limit=OPTIMUM_SECONDS)
    system, inspector = judge.system, judge.inspector()
    layout, rules = TraceFormat(system), make_rules(system)
    is_file = isinstance(trace, str | os.PathLike)
    records = records_in(trace) if isinstance(trace, str | os.PathLike) else enumerate(trace, 1)
    frames: list[np.ndarray] = []
    with blaming(trace if is_file else ""):
        while piece := list(islice(records, 512)):
            frames = frames[-1:]
            for line, record in piece:
                with blaming(f"line {line}"):
                    frames.append(frame := layout.frame(record))
                    if len(frames) > 1 and frame[SLOT] != frames[-2][SLOT] + 1:
                        raise InputError(f"expected slot {frames[-2][SLOT] + 1:.0f}, got {record['slot']}")
                if broken_rule(system.wiring, rules, frame)[0] != ALLOWED:
                    raise refusal(system, frame)
            inspector(np.array(frames))
        if inspector.slots == 0:
            raise InputError("expected a trace of two or more slots")
    return judge.verdict([inspector], judge.theorem_checks([inspector]))


def selected(verdict: Verdict, patterns: Sequence[str] | str) -> list[Check]:
    """The checks whose ids match any of `patterns`, in which * stands for anything; all if there are none."""
    patterns, ids = [patterns] if isinstance(patterns, str) else patterns, [check.id for check in verdict.checks]
    for pattern in patterns:
        if not any(fnmatchcase(id, pattern) for id in ids):
            raise InputError(f"no check is called {pattern!r}; {suggestion(pattern, ids)}")
    return [check for check in verdict.checks if not patterns or any(fnmatchcase(check.id, each) for each in patterns)]


def assert_holds(
    scenario: ScenarioLike, slots: int | None = None, *, only: Sequence[str] | str = (), **options: Any
) -> Verdict:
    """For a test suite: `verify`, and an AssertionError with its summary unless every check holds.

    `only` picks checks by id, as in ["*.buffer", "claim.*"]. An inconclusive or inapplicable check does not hold.
    """
    __tracebackhide__ = True
    verdict = verify(scenario, slots, **options)
    if failing := [check for check in selected(verdict, only) if check.status != HOLDS]:
        raise AssertionError(", ".join(f"{check.id} is {check.status}" for check in failing) + f"\n\n{verdict}")
    return verdict
