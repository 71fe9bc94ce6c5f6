"""`falsify`: search scenarios and states for a violated bound, steered toward the smallest slack."""

import itertools
import math
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import hypothesis
from hypothesis import configuration, strategies as st

from crnopt._deadlines import deadline_after
from crnopt._display import Result, Table, shown
from crnopt._errors import InputError, suggestion, whole_number
from crnopt._files import PathLike, write_text
from crnopt.checks.claims import Claim, as_claim
from crnopt.checks.status import VIOLATED, Check
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.driving import Progress
from crnopt.simulation.hooks import Controller, Scheduler
from crnopt.strategies import THEOREMS, queue_states, require_known_theorem, scenarios
from crnopt.verbs.verify import verify

Constants = Mapping[str, float] | Callable[[Mapping[str, Any]], Mapping[str, float]]

_PROOF_SLOTS, _LONG_RUN_SLOTS = 300, 20_000
_BATCH = 500
_PHASES = (hypothesis.Phase.generate, hypothesis.Phase.target, hypothesis.Phase.shrink)
_EXAMPLES, _SECONDS = 500, 40.0  # when neither limit is given
_SLOT_BY_SLOT = ("proposition*.buffer", "*.drift", "queues.update", "remark3.weight")


@dataclass(frozen=True)
class Finding:
    """The search on one theorem. `least_slack` is the smallest (B − the B needed) / B of any example that held.

    `stopped` is "found", or the limit that ended the search: "examples" or "seconds".
    """

    theorem: int | str
    examples: int
    seconds: float
    least_slack: float | None
    scenario: Scenario | None
    check: Check | None
    file: str | None
    stopped: str


@dataclass(frozen=True, repr=False, eq=False)
class Falsification(Result):
    """`scenario` is the first counterexample, shrunk, or None. `verify` reproduces it under the same options."""

    findings: list[Finding]

    @property
    def scenario(self) -> Scenario | None:
        return next((finding.scenario for finding in self.findings if finding.scenario), None)

    @property
    def found(self) -> bool:
        return self.scenario is not None

    def _records(self) -> list[dict[str, Any]]:
        return [
            vars(each)
            | {"scenario": each.scenario and each.scenario.to_dict()}
            | {key: each.check and getattr(each.check, name) for key, name in (("check", "id"), ("detail", "detail"))}
            for each in self.findings
        ]

    def _fields(self) -> dict[str, Any]:
        return {"found": self.found, "findings": self._records()}

    def tables(self) -> list[Table]:
        tables = []
        for each in self.findings:
            ending = "" if each.check else f", to the limit on {each.stopped}"
            rows: list[tuple[str, object]] = [("examples", f"{each.examples:,} in {each.seconds:.1f} s{ending}")]
            if check := each.check:
                claim = f"{shown(check.measured)} {check.relation} {shown(check.bound)} is false. "
                rows.append((check.id, claim * (check.bound is not None) + check.detail))
                rows += [("written to", each.file)] if each.file else []
            else:
                rows.append(("least slack, over B", each.least_slack))
            tables.append(
                Table(f"Theorem {each.theorem}: " + ("counterexample" if each.check else "nothing found"), rows)
            )
        return tables


class _Violation(Exception):
    pass


class _OutOfTime(BaseException):
    """Not an Exception, which Hypothesis would take for a failure."""


class _EndOfBatch(BaseException):
    pass


class _Search:
    def __init__(self, patterns: Sequence[str], constants: Constants | None, options: dict[str, Any]) -> None:
        self.patterns, self.constants, self.options = patterns, constants, options
        self.examples, self.least_slack = 0, math.inf
        self.smallest: tuple[Scenario, Check] | None = None
        self.ids: set[str] = set()

    def attempt(self, scenario: Scenario) -> None:
        constants = self.constants
        if callable(constants):
            constants = constants(verify(scenario, 1, as_printed=self.options["as_printed"], replications=1).constants)
        verdict = verify(scenario, constants=constants, workers=1, **self.options)
        self.examples += 1
        self.ids.update(check.id for check in verdict.checks)
        wanted = [each for each in verdict.checks if any(fnmatchcase(each.id, pattern) for pattern in self.patterns)]
        if violated := [check for check in wanted if check.status == VIOLATED]:
            if self.smallest is None or _size(scenario) < _size(self.smallest[0]):
                self.smallest = scenario, violated[0]
            raise _Violation
        for check in wanted:
            if check.measured is not None and check.bound is not None and math.isfinite(check.bound - check.measured):
                margin = (check.bound - check.measured) * (1 if check.relation == "<=" else -1)
                if check.slack:
                    self.least_slack = min(self.least_slack, margin / (check.bound or 1))
                    hypothesis.target(-check.slack["final"] / (verdict.constants["V"] or 1), label="final step")
                if margin and not check.id.endswith(("buffer", "condition")):
                    hypothesis.target(-margin / (abs(check.bound) + abs(check.measured)), label=check.id)


def _size(scenario: Scenario) -> tuple[int, int]:
    return len(scenario.links), len(scenario.to_toml())


def _run_batch(
    search: _Search, trials: st.SearchStrategy[Scenario], size: int, seed: int, tick: Callable[[], None]
) -> None:
    draws = itertools.count()

    def before_drawing(_: None) -> st.SearchStrategy[Scenario]:
        # Hypothesis's hill climbing can go on drawing without ever running an example, so the draws are counted too.
        tick()
        if next(draws) > 2 * size + 20 and search.smallest is None:
            raise _EndOfBatch
        return trials

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=size,
        deadline=None,
        database=None,
        derandomize=False,
        phases=_PHASES,
        suppress_health_check=list(hypothesis.HealthCheck),
        report_multiple_bugs=False,
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(st.none().flatmap(before_drawing))
    def bounds_hold(scenario: Scenario) -> None:
        search.attempt(scenario)

    with suppress(_Violation, _EndOfBatch):
        try:
            bounds_hold()
        except hypothesis.errors.FlakyStrategyDefinition as error:
            # To Hypothesis, stopping within a draw looks like a strategy that changed its mind.
            if isinstance(error.__context__, _OutOfTime | _EndOfBatch):
                raise error.__context__ from None
            raise


def _run(
    search: _Search, trials: st.SearchStrategy[Scenario], examples: float, seed: int, tick: Callable[[], None]
) -> None:
    home: Any = configuration.storage_directory(intent_to_write=False)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, suppress(_OutOfTime):
        configuration.set_hypothesis_home_dir(scratch)  # so that no .hypothesis folder is left behind
        try:
            for batch_seed in itertools.count(seed * 2**32):
                if search.smallest or search.examples >= examples:
                    break
                _run_batch(search, trials, int(min(examples - search.examples, _BATCH)), batch_seed, tick)
        finally:
            configuration.set_hypothesis_home_dir(getattr(home, "path", home))


@st.composite
def _trials(
    draw: st.DrawFn, theorem: int | str, slots: int, from_any_state: bool, variants: bool, pairs: int
) -> Scenario:
    scenario = draw(scenarios(theorem, variants=variants, max_pairs=pairs))
    start = draw(st.none() | queue_states(scenario)) if from_any_state else None
    return scenario.replace({"start": start, "control.slots": slots})


def falsify(
    theorem: int | str | None = None,
    *,
    as_printed: bool = False,
    only: Sequence[str] | str = (),
    examples: int | None = None,
    seconds: float | None = None,
    slots: int | None = None,
    max_pairs: int = 1,
    seed: int = 0,
    output: PathLike | None = None,
    scheduler: str | Scheduler | None = None,
    controller: Controller | None = None,
    claims: Sequence[Claim | str] = (),
    constants: Constants | None = None,
    progress: Progress | None = None,
) -> Falsification:
    """Try up to `examples` scenarios, for up to `seconds`, on one theorem or on each of the paper's four.

    `theorem` is 1, 2, 3 or 4, or "backpressure" for general flows.

    A limit given alone is the only one. With neither, they are 500 and 40.
    A scenario has up to `max_pairs` primary pairs.

    By default the search is for a slot in which a buffer bound or a step of the proof fails, from empty queues or any
    others. With `claims`, or with `only` naming a long-run check such as "theorem2.throughput", it is for those, on
    longer runs from empty queues. A counterexample is written to `output`, with the theorem's number added to the
    name when all four are searched. `constants` may be a function of the paper's own, as a verdict has them.
    The other arguments are those of verify.
    """
    require_known_theorem(theorem)
    if examples is None and seconds is None:
        examples, seconds = _EXAMPLES, _SECONDS
    examples, seed = None if examples is None else whole_number("examples", examples, 1), whole_number("seed", seed, 0)
    max_pairs = whole_number("max_pairs", max_pairs, 1)
    claims = [as_claim(claim) for claim in ([claims] if isinstance(claims, str) else claims)]
    given = [only] if isinstance(only, str) else list(only)
    patterns = given or (["claim.*"] if claims else list(_SLOT_BY_SLOT))
    long_run = not all(pattern.endswith(("buffer", "drift", "update", "weight")) for pattern in patterns)
    slots = whole_number("slots", slots or (_LONG_RUN_SLOTS if long_run else _PROOF_SLOTS), 1)
    options: dict[str, Any] = {
        "as_printed": as_printed,
        "scheduler": scheduler,
        "controller": controller,
        "claims": claims,
    }
    options["replications"] = None if long_run else 1
    findings, ids = [], set[str]()
    for number in (theorem,) if theorem else (1, 2, 3, 4):
        example = f"example:line-{THEOREMS[number].model}"  # compiling is not charged to the search's time
        verify(example, 1, scheduler=scheduler if isinstance(scheduler, str) else None)
        search, started, deadline = _Search(patterns, constants, options), time.monotonic(), deadline_after(seconds)

        def tick(search: _Search = search, deadline: float = deadline) -> None:
            if time.monotonic() > deadline and search.examples:
                raise _OutOfTime
            if progress:
                progress(search.examples, examples)

        # The printed counter is a fault of its own, which would hide the theorems'.
        _run(search, _trials(number, slots, not long_run, not as_printed, max_pairs), examples or math.inf, seed, tick)
        ids |= search.ids
        found, check = search.smallest or (None, None)
        if found and isinstance(scheduler, str):
            found = found.replace({"control.scheduler": scheduler})
        path = None
        if found and check and output is not None:
            path = Path(output) if theorem else Path(output).with_stem(f"{Path(output).stem}-theorem{number}")
            write_text(path, f"# Violates {check.id}{' as printed' * as_printed}.\n{found.to_toml()}")
        slack = search.least_slack if math.isfinite(search.least_slack) else None
        stopped = "found" if found else "examples" if search.examples >= (examples or math.inf) else "seconds"
        spent, file = time.monotonic() - started, str(path) if path else None
        findings.append(Finding(number, search.examples, spent, slack, found, check, file, stopped))
    for pattern in given:
        if not any(fnmatchcase(id, pattern) for id in ids):
            raise InputError(f"no check is called {pattern!r}; {suggestion(pattern, sorted(ids))}")
    return Falsification(findings)
