"""The result of `verify` and `audit`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from crnopt._display import Result, Table, shown
from crnopt._errors import suggestion
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.cycles import Cycle
from crnopt.simulation.result import Simulation
from crnopt.theorems.checks import FALSE_ALARM_RATE, Check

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

    `objective` is over the whole run, as the theorems have it. `gap` is the true `optimum` less the objective of the
    run's last half.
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
    _simulations: Sequence[Simulation]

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
        fields = {key: value for key, value in vars(self).items() if key not in ("scenario", "_simulations")}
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

    def _tables(self) -> list[Table]:
        goal = "throughput" if self.scenario._elastic else "utility"
        rows = [
            (f"optimal {goal}", self.optimum),
            (f"at ε = {self.constants['epsilon']:g}" + ", as printed" * self.as_printed, self.optimum_epsilon),
            ("achieved, whole run", self.objective),
        ]
        if self.simulation:
            rows += [("achieved, last half", self.settled_objective), ("gap to the optimum", self.gap)]
        lines: list[tuple[str, object]] = [*rows]
        if self.false_alarm_rate:
            lines.append(("replications", f"{self.replications}; false-alarm rate {self.false_alarm_rate:.1%} a check"))
        named = [
            f"{_SYMBOLS.get(key, key)} = {shown(value)}" for key, value in self.constants.items() if value is not None
        ]
        lines += [
            ("constants" * (first == 0), ", ".join(named[first : first + 4])) for first in range(0, len(named), 4)
        ]
        states = [(check.id, check.failure.state) for check in self.checks if check.failure]
        return [
            Table(f"Verdict: {self.verdict}" + " (as printed)" * self.as_printed, lines),
            Table("Checks", list(map(_row, self.checks)), ("check", "status", "measured", "", "bound", ""), longest=50),
            *(
                Table(f"Where {id} failed", [(key, shown(value)[:300]) for key, value in state.items()])
                for id, state in states
            ),
            *(self.cycle._tables() if self.cycle else []),
            *(self.simulation._tables() if self.simulation else []),
        ]


def _row(check: Check) -> tuple[object, ...]:
    measured = shown(check.measured)
    if check.interval and check.measured is not None:
        measured += f" ± {check.interval[1] - check.measured:.2g}"
    bound = shown(check.bound) + ("" if check.printed_bound is None else f" (printed: {shown(check.printed_bound)})")
    return check.id, check.status, measured, check.relation, bound, check.detail
