"""Holding inspected runs to a proposition's and a theorem's claims, at the runs' own horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crnopt._display import shown
from crnopt.optimum.solving import Answer
from crnopt.simulation.system import EMPTY
from crnopt.theorems import drift
from crnopt.theorems.checks import HOLDS, INCONCLUSIVE, NOT_APPLICABLE, VIOLATED, Check, half_width, status_of
from crnopt.theorems.inspector import Inspector
from crnopt.theorems.statement import Statement

Runs = Sequence[Inspector]

_BROKEN = {
    "update": "the next queues do not follow from the slot's queues and decisions",
    "bound": "the drift passes its bound with B",
    "minimum": "the decisions do not minimise the drift bound",
    "final": "the minimised bound passes −δ·backlog − V·optimum",
}


@dataclass(frozen=True)
class Promise:
    """A theorem's constants with the optimum at ε that it compares with. `doubt` is how much higher that may be."""

    statement: Statement
    optimum: float
    doubt: float = 0.0

    @classmethod
    def of(cls, statement: Statement, answer: Answer) -> "Promise":
        return cls(statement, answer.lower, 0.0 if answer.met else answer.upper - answer.lower)


def _noise(runs: Runs, samples: Sequence[float]) -> float:
    return half_width(samples) if runs[0].system.wiring.random else 0.0


def _finished(check: Check, noise: float, doubt: float) -> Check:
    if check.status == INCONCLUSIVE:
        reason = "the confidence interval, or the allowance for start-up and luck, straddles the bound; run more slots"
        if noise == math.inf:
            reason = "one run cannot bound an expectation"
        check = replace(check, detail="the optimum's own bounds have not met" if doubt and not noise else reason)
    if 0 < noise < math.inf and check.measured is not None:
        check = replace(check, interval=(check.measured - noise, check.measured + noise))
    return check


def _bad_luck(runs: Runs) -> float:
    """What the arrivals that came cost against their expectation. Replications that all miss a rare one agree."""
    return max(float(np.mean([run.mean(drift.LUCK) for run in runs])), 0.0)


def objective_check(name: str, promise: Promise, runs: Runs) -> Check:
    statement, system = promise.statement, runs[0].system
    V, objectives = system.control.V, np.array([run.objective for run in runs])
    bounds = np.array([promise.optimum - (statement.B - run.growth) / V - run.lag for run in runs])
    measured, bound = float(objectives.mean()), float(bounds.mean())
    vacuous = bound + promise.doubt <= 0
    noise = _noise(runs, (objectives if math.isinf(bound) else objectives - bounds).tolist())
    allowance = _bad_luck(runs) / V + statement.start_up * V / runs[0].slots * (system.origin.start == EMPTY)
    status = HOLDS if vacuous else status_of(measured - bound, measured, noise, promise.doubt, allowance)
    check = Check(f"{name}.{statement.goal}", status, measured, bound, vacuous, ">=")
    if status == HOLDS and 0 < promise.optimum <= statement.B / V < math.inf:
        least_V = statement.B / promise.optimum
        detail = f"vacuous: it promises nothing until V > {shown(least_V)}"
        check = replace(check, vacuous=True, informative_V=least_V, detail=detail)
    return _finished(check, noise, promise.doubt)


def backlog_check(name: str, promise: Promise, runs: Runs) -> Check:
    statement, V = promise.statement, runs[0].system.control.V
    backlogs = [run.mean(drift.BACKLOG) for run in runs]
    measured = float(np.mean(backlogs))
    if statement.delta <= 0 or math.inf == statement.B:
        return Check(f"{name}.backlog", HOLDS, measured, math.inf, True, detail="vacuous: the bound is infinite")
    budgets = [statement.B + V * (run.slot_objective(statement) - promise.optimum) - run.growth for run in runs]
    bounds = np.array(budgets) / statement.delta
    noise, doubt = _noise(runs, (bounds - backlogs).tolist()), V * promise.doubt / statement.delta
    bound, size = float(bounds.mean()), measured + V * promise.optimum / statement.delta
    status = status_of(bound - measured, size, noise, doubt, _bad_luck(runs) / statement.delta)
    return _finished(Check(f"{name}.backlog", status, measured, bound), noise, doubt)


def _first_failure(id: str, runs: Runs, steps: Sequence[int]) -> Check | None:
    failures = [
        (failure, number) for number, run in enumerate(runs) for step in steps if (failure := run.failure(step))
    ]
    if not failures:
        return None
    failure, number = min(failures, key=lambda pair: pair[0].slot)
    place = f"slot {failure.slot:,}" + (f" of replication {number}" if len(runs) > 1 else "")
    detail = f"step '{failure.step}' fails in {place}: {_BROKEN[failure.step]}"
    return Check(id, VIOLATED, failure.left, failure.right, detail=detail, failure=failure)


def needed_B(runs: Runs) -> float:
    """The smallest B with which the final inequality held in every slot."""
    return max(float(run.proof.extremes[drift.NEEDED_B]) for run in runs)


def drift_check(name: str, promise: Promise, runs: Runs) -> Check:
    steps, B = (drift.BOUND, drift.MINIMUM, drift.FINAL), promise.statement.B
    slack = {drift.STEPS[step]: min(float(run.proof.least_slack[step]) for run in runs) for step in steps}
    detail = f"the smallest B that the run needed; the least slack is {shown(B - needed_B(runs))}"
    passed = Check(
        f"{name}.drift", INCONCLUSIVE if promise.doubt else HOLDS, needed_B(runs), B, math.inf == B, detail=detail
    )
    return replace(_first_failure(passed.id, runs, steps) or _finished(passed, 0.0, promise.doubt), slack=slack)


def update_check(runs: Runs) -> Check:
    passed = Check("queues.update", HOLDS, 0.0, 0.0, detail="each slot's queues and rewards follow from the last")
    return _first_failure(passed.id, runs, [drift.UPDATE]) or passed


def buffer_check(statement: Statement, runs: Runs) -> Check:
    worst = max(runs, key=lambda run: run.peak)
    (slot, queue), bound = worst.peak_at, worst.system.buffer_bound
    detail = f"the peak, at {worst.system.queue_names[queue]} in slot {slot:,}"
    return Check(
        f"proposition{statement.proposition}.buffer",
        HOLDS if worst.peak <= bound else VIOLATED,
        worst.peak,
        bound,
        detail=detail,
    )


def condition_check(statement: Statement, buffer: float) -> Check:
    least = statement.least_buffer or 0.0
    check = Check(f"theorem{statement.number}.condition", HOLDS, buffer, least, relation=">")
    if buffer > least:
        return check
    return replace(check, status=NOT_APPLICABLE, detail=f"the condition q_M > {shown(least)} is not met")


def not_applicable(check: Check, reason: str) -> Check:
    return Check(
        check.id,
        NOT_APPLICABLE,
        None if check.failure else check.measured,
        None,
        relation=check.relation,
        detail=reason,
    )
