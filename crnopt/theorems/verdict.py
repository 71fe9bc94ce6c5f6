"""The result of `verify` and `audit`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from crnopt._display import Result, Table, shown
from crnopt._errors import suggestion
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.caveats import Caveat, in_brief, minimum_is_met, run_caveats
from crnopt.simulation.cycles import Cycle
from crnopt.simulation.driving import HORIZON
from crnopt.simulation.result import Simulation, delay_in_words, settled_delay
from crnopt.simulation.settling import LastHalf, unrest_of
from crnopt.theorems import drift
from crnopt.theorems.checks import FALSE_ALARM_RATE, HOLDS, Check, objective_bound, verdict_of
from crnopt.theorems.conclusions import Runs
from crnopt.theorems.judging import Judge

_SYMBOLS = {
    "delta": "δ",
    "epsilon": "ε",
    "buffer": "q_M",
    "smallest_B": "smallest B needed",
    "B_printed": "B as printed",
    "delta_printed": "δ as printed",
}


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Result):
    """`verdict` is "holds", "violated" or "inconclusive". `verdict["theorem1.utility"]` is the check of that id.

    It is `informative` if the run `has_settled`, the objective's bound is not vacuous, and the primary minimum is met.
    Otherwise `caveats` say why not and what to change, and the `headline` does so in brief. `beyond_proof` marks an
    algorithm of your own that meets every bound, and is violated only in that the paper's proof does not cover it.

    `objective` is over the whole run, as the theorems have it. `settled_objective`, `primary_rate` and the delay are
    over its last half, and `gap` is `optimum` less that objective. `optimum` is attainable, and finite transport
    buffers may allow up to `optimum_upper`. `start` is "empty", "optimum" or "given".
    """

    scenario: Scenario
    verdict: str
    checks: list[Check]
    constants: dict[str, float | None]
    as_printed: bool
    optimum: float | None
    optimum_epsilon: float | None
    objective: float
    settled_objective: float | None
    gap: float | None
    primary_minimum_met: bool | None
    slots: int
    stopped: str
    seed: int
    replications: int
    cycle: Cycle | None
    notes: list[str]
    start: str
    has_settled: bool
    beyond_proof: bool
    optimum_upper: float | None
    primary_rate: float
    mean_delay: float | None
    delay_percentiles: dict[int, int]
    _caveats: list[Caveat]
    _simulations: Sequence[Simulation]

    @property
    def informative(self) -> bool:
        return not self._caveats

    @property
    def caveats(self) -> list[str]:
        return list(map(str, self._caveats))

    @property
    def _word(self) -> str:
        return f"Verdict: {self.verdict}" + " (as printed)" * self.as_printed

    @property
    def headline(self) -> str:
        line = self._word
        if self.beyond_proof:
            line += " in the proof only: the algorithm meets every bound, but the paper's proof does not cover it"
        if self._caveats:
            line += ", but not informative: " if self.verdict == HOLDS else "; not informative: "
        return line + in_brief(self._caveats)

    @property
    def simulation(self) -> Simulation | None:
        """The first replication; None for an audited trace."""
        return self._simulations[0] if self._simulations else None

    def __getitem__(self, id: str) -> Check:
        by_id = {check.id: check for check in self.checks}
        if id not in by_id:
            raise KeyError(f"there is no check {id!r}; {suggestion(id, by_id)}")
        return by_id[id]

    @property
    def false_alarm_rate(self) -> float | None:
        """The chance that one statistical check calls a true bound violated, if replication means are normal."""
        return FALSE_ALARM_RATE if self.replications > 1 else None

    def _fields(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "scenario" and key[0] != "_"}
        fields |= {"informative": self.informative, "headline": self.headline, "caveats": self.caveats}
        fields |= {
            "cycle": self.cycle and self.cycle.to_dict(),
            "simulation": self.simulation and self.simulation.to_dict(),
        }
        return fields | {"checks": list(map(asdict, self.checks)), "false_alarm_rate": self.false_alarm_rate}

    def _records(self) -> list[dict[str, Any]]:
        return [
            {key: value for key, value in vars(check).items() if key not in ("slack", "failure")}
            for check in self.checks
        ]

    def _summary(self) -> list[tuple[str, object]]:
        goal, optimum, gap = "throughput" if self.scenario._elastic else "utility", shown(self.optimum), shown(self.gap)
        if self.optimum and self.gap is not None:
            gap += f" ({self.gap / self.optimum:z.2%})"
        if self.optimum_upper is not None and self.optimum_upper > (self.optimum or 0) * (1 + 1e-5):
            optimum = f"{optimum} to " * (self.optimum is not None) + f"at most {shown(self.optimum_upper)}"
            gap = f"at most {shown(self.optimum_upper - (self.settled_objective or 0))}"
        rate, window = shown(self.primary_rate), "long-run" if self.has_settled else "last half's"
        if self.primary_minimum_met is not None:
            rate += f", minimum {shown(self.scenario.min_rate)} " + ("met" if self.primary_minimum_met else "not met")
        lines: list[tuple[str, object]] = [
            (f"optimal {goal}", optimum),
            (f"at ε = {self.constants['epsilon']:g}" + ", as printed" * self.as_printed, self.optimum_epsilon),
            (f"{window} {goal}", self.settled_objective),
            ("gap to the optimum", gap),
            ("primary rate delivered", rate),
            *([("delay", delay_in_words(self._simulations))] if self._simulations else []),
        ]
        if self.false_alarm_rate:
            lines.append(("replications", f"{self.replications}; false-alarm rate {self.false_alarm_rate:.1%} a check"))
        named = [
            f"{_SYMBOLS.get(key, key)} = {shown(value)}" for key, value in self.constants.items() if value is not None
        ]
        lines += [
            ("constants" * (first == 0), ", ".join(named[first : first + 4])) for first in range(0, len(named), 4)
        ]
        return lines

    def _tables(self) -> list[Table]:
        evidence = [_row(check) for check in self.checks if not check.follows_from]
        consequences = [(check.id, check.status, check.follows_from) for check in self.checks if check.follows_from]
        states = [(check.id, check.failure.state) for check in self.checks if check.failure]
        return [
            Table(self.headline, [*(("because", each.detail) for each in self._caveats), *self._summary()]),
            Table("Checks", evidence, ("check", "status", "measured", "", "bound", ""), longest=50),
            Table("Consequences, which add no evidence", consequences, ("check", "status", "follows from")),
            *(
                Table(f"Where {id} failed", [(key, shown(value)[:300]) for key, value in state.items()])
                for id, state in states
            ),
            *(self.cycle._tables() if self.cycle else []),
            Table("Run", self.simulation._course() if self.simulation else [("start", self.start)]),
        ]


def _row(check: Check) -> tuple[object, ...]:
    measured = shown(check.measured)
    if check.interval and check.measured is not None:
        measured += f" ± {check.interval[1] - check.measured:.2g}"
    bound = shown(check.bound) + ("" if check.printed_bound is None else f" (printed: {shown(check.printed_bound)})")
    return check.id, check.status, measured, check.relation, bound, check.detail


def _bound_caveats(checks: Sequence[Check]) -> list[Caveat]:
    if (promise := objective_bound(checks)) is None:
        reason = next(check.detail for check in reversed(checks) if check.id.endswith((".utility", ".throughput")))
        return [Caveat("no bound on the objective applies", reason, "")]
    if not promise.vacuous:
        return []
    remedy = f"raise V above {shown(promise.informative_V)}" if promise.informative_V else "lower ε, or run more slots"
    return [Caveat("the objective's bound is vacuous", f"{promise.id} promises nothing above 0", remedy)]


def _is_beyond_proof(checks: Sequence[Check], runs: Runs) -> bool:
    others = [check for check in checks if check.status != HOLDS]
    failed = {step for run in runs for step in range(len(drift.STEPS)) if run.failure(step)}
    return failed == {drift.MINIMUM} and [check.id.endswith(".drift") for check in others] == [True]


def verdict_on(
    judge: Judge,
    runs: Runs,
    half: LastHalf,
    checks: list[Check],
    simulations: Sequence[Simulation] = (),
    cycle: Cycle | None = None,
) -> Verdict:
    first, (optimum, upper), unrest = simulations[0] if simulations else None, judge.optimum_range, unrest_of(half)
    settled, (mean_delay, percentiles) = float(half.objective(half.by_run).mean()), settled_delay(simulations)
    return Verdict(
        scenario=judge.scenario,
        verdict=verdict_of(checks),
        checks=checks,
        constants=judge.constants(runs),
        as_printed=judge.setting.as_printed,
        optimum=optimum,
        optimum_epsilon=judge.optimum_epsilon,
        objective=sum(run.objective for run in runs) / len(runs),
        settled_objective=settled,
        gap=None if optimum is None else optimum - settled,
        primary_minimum_met=minimum_is_met(half),
        slots=runs[0].slots,
        stopped=first.stopped if first else HORIZON,
        seed=first.seed if first else 0,
        replications=len(runs),
        cycle=cycle,
        notes=first.notes if first else judge.notes,
        start=half.system.origin.start,
        has_settled=unrest is None,
        beyond_proof=_is_beyond_proof(checks, runs),
        optimum_upper=upper,
        primary_rate=half.primary_delivered,
        mean_delay=mean_delay,
        delay_percentiles=percentiles,
        _caveats=run_caveats(half, unrest) + _bound_caveats(checks),
        _simulations=simulations,
    )
