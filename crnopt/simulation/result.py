"""The result of a run, under the user's names."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from crnopt._display import Result, Table, shown
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.driving import BUDGET, HORIZON, SETTLED
from crnopt.simulation.frame import EP, SLOT, UP, WP, YP, Z, view
from crnopt.simulation.loop import ACHIEVED, HEAVIEST
from crnopt.simulation.measures import Delay, Rates, delay_of, objective_of, rates_between, tally_of
from crnopt.simulation.packets import FOLLOWING, MOST_ENTRIES, delay_distribution
from crnopt.simulation.run import Run
from crnopt.simulation.system import System

if TYPE_CHECKING:
    import pandas

_WINDOW = 8  # snapshots
_ENDINGS = {HORIZON: "as asked", SETTLED: "the rates settled", BUDGET: "the budget ended before the rates settled"}


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """What a run measured. `whole_run` is over all slots and `settled` over the last half of them.

    `stopped` is "slots", "settled" or "budget". `seconds` is the time in the slot loop alone. `mean_queues` and
    `peak_queues` are keyed as in "U[a]", "U[a@0]", "Q[a]" and "Up". `arrived` and `dropped` count packets at the
    transport layer, by sender. `flows` is what each transmission carried a slot. For a scheduler other than the exact
    one, `weight_share` is its share of the max weight and `optimum_share` its settled share of the optimum.
    """

    scenario: Scenario
    slots: int
    objective: float
    seconds: float
    stopped: str
    seed: int
    V: float
    buffer: float | None
    buffer_bound: float
    scheduler: str
    method: str
    whole_run: Rates
    settled: Rates
    primary_minimum_met: bool | None
    mean_queues: dict[str, float]
    peak_queues: dict[str, float]
    delay: Delay | None
    arrived: dict[str, float]
    dropped: dict[str, float]
    flows: dict[str, float]
    weight_share: float | None
    optimum_share: float | None
    notes: list[str]
    _series: dict[str, np.ndarray]
    _delays: tuple[np.ndarray, np.ndarray]
    _recent: dict[int, list[str]]

    def _fields(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key[0] != "_" and key != "scenario"}
        return {key: asdict(value) if isinstance(value, Rates | Delay) else value for key, value in fields.items()}

    def to_pandas(self) -> "pandas.DataFrame":
        """The run at no more than 513 slots: means since slot 0 (but for recent_objective), and the queues then."""
        import pandas

        return pandas.DataFrame(self._series)

    def _tables(self) -> list[Table]:
        scenario, delay = self.scenario, self.delay
        control = f"V = {shown(self.V)}" + (f", q_M = {shown(self.buffer)}" if self.buffer else "")
        rows: list[tuple[str, object]] = [
            ("slots", f"{self.slots:,} ({_ENDINGS[self.stopped]}), in {self.seconds:.3g} s"),
            (
                "control",
                f"{control}, scheduler {self.scheduler}"
                + (f", seed {self.seed}" if self.arrived or "csma" in self.scheduler else ""),
            ),
            ("method", self.method),
        ]
        if self.primary_minimum_met is not None:
            rows.append(
                (
                    "primary minimum",
                    f"{scenario.min_rate:.6g}: " + ("met" if self.primary_minimum_met else "not met yet"),
                )
            )
        rows += [
            (label, value)
            for label, value in (("share of max weight", self.weight_share), ("share of optimum", self.optimum_share))
            if value is not None
        ]
        if self.arrived:
            relays = [sum(table.values()) - table[scenario.source] for table in (self.dropped, self.arrived)]
            primary = [table[scenario.source] for table in (self.dropped, self.arrived)]
            rows += [
                (f"{user} dropped", f"{a:,.0f} of {b:,.0f}")
                for user, (a, b) in (("primary", primary), ("secondary", relays))
            ]
        peak = max(value for name, value in self.peak_queues.items() if name.startswith("U["))
        rows.append(("peak primary queue", f"{shown(peak)} of {shown(self.buffer_bound)} allowed"))
        if delay and delay.mean is not None:
            percentiles = ", ".join(f"{share}%: {slots:,}" for share, slots in delay.percentiles.items())
            rows.append(("delay", f"mean {shown(delay.mean)}, {percentiles}"))
            rows.append(
                ("Little's law", f"{shown(delay.littles_law)} slots, measured {shown(delay.mean_time_in_network)}")
            )
        utilities = [
            ("secondary utility, admitted", "objective"),
            ("secondary utility, delivered", "delivered_objective"),
        ]
        measures = [
            *([] if scenario._elastic else utilities),
            ("primary rate, admitted", "primary_admitted"),
            ("primary rate, delivered", "primary_delivered"),
            ("primary backlog", "primary_backlog"),
            ("secondary backlog", "secondary_backlog"),
        ]
        means = [(label, getattr(self.whole_run, key), getattr(self.settled, key)) for label, key in measures]
        return [Table("Run", rows), Table("Means", means, ("", "whole run", "last half"))]


def minimum_is_met(scenario: Scenario, windows: list[Rates]) -> bool:
    """Whether the primary user was delivered its minimum rate, to within 0.2%, which a window's edges can cost."""
    return bool(np.mean([rates.primary_delivered for rates in windows]) >= 0.998 * scenario.min_rate)


def _named_queues(system: System, row: np.ndarray) -> dict[str, Any]:
    w, relays, parts = system.wiring, system.scenario.relays, view(row, system.shape)
    named = {f"U[{name}]": value for name, value in zip(system.queue_names, parts.U, strict=False)}
    for key in "QYW" if w.random else "Q":
        named |= {f"{key}[{relay}]": value for relay, value in zip(relays, getattr(parts, key), strict=True)}
    named |= {} if w.elastic else {"Up": row[UP], "Z": row[Z]}
    return named | ({"Yp": row[YP], "Wp": row[WP]} if w.random else {})


def _series(system: System, snapshots: np.ndarray) -> dict[str, np.ndarray]:
    columns, scenario = snapshots[1:].T.copy(), system.scenario
    means = tally_of(system, columns / columns[SLOT])
    parts, queues = view(means.frames, system.shape), view(columns, system.shape)
    window = columns - snapshots[np.maximum(np.arange(1, len(snapshots)) - _WINDOW, 0)].T
    recent = view(tally_of(system, window / window[SLOT]).frames, system.shape)
    names = [f"route {k}" for k in range(len(scenario.routes))] if scenario._elastic else []
    return {
        "slot": columns[SLOT].astype(np.int64),
        "objective": objective_of(scenario, parts.admitted, parts.A),
        "recent_objective": objective_of(scenario, recent.admitted, recent.A),
        "primary_admitted": parts.admitted.sum(axis=0),
        "primary_delivered": means.delivered.sum(axis=0),
        "largest_primary_queue": queues.U.max(axis=0),
        "primary_backlog": queues.U.sum(axis=0),
        "secondary_backlog": queues.Q.sum(axis=0),
        "theorem_backlog": queues.Q.sum(axis=0) + queues.Y.sum(axis=0) + columns[[UP, Z, YP]].sum(axis=0),
        **{f"admitted[{name}]": rates for name, rates in zip(names, parts.admitted, strict=False)},
        **{f"admitted[{relay}]": rates for relay, rates in zip(scenario.relays, parts.A, strict=True)},
        **_named_queues(system, columns),
    }


def simulation_of(run: Run, stopped: str, optimum: float | None, notes: list[str]) -> Simulation:
    system, scenario, tally, snapshots = run.system, run.system.scenario, run.machine.tally, run.snapshots()
    whole = rates_between(run, snapshots[0], snapshots[-1])
    settled = rates_between(run, snapshots[(len(snapshots) - 1) // 2], snapshots[-1])
    peaks = run.machine.frame.copy()
    peaks[: len(tally.peaks)] = np.maximum(peaks[: len(tally.peaks)], tally.peaks)
    senders = (scenario.source, *scenario.relays) if scenario._traffic else ()
    arrived = [tally.frames[EP], *view(tally.frames, system.shape).E]
    if not run.machine.packets.books[FOLLOWING]:
        notes = [*notes, f"delay was not measured: over {MOST_ENTRIES:,} packets were under way at once"]
    recent = {
        slot: tally.recent[slot % len(tally.recent)] for slot in range(max(run.slots - len(tally.recent), 0), run.slots)
    }
    return Simulation(
        scenario=scenario,
        slots=run.slots,
        objective=whole.objective,
        seconds=run.seconds,
        stopped=stopped,
        seed=run.seed,
        V=system.control.V,
        buffer=system.control.buffer,
        buffer_bound=system.buffer_bound,
        scheduler=system.control.scheduler,
        method=system.graph.description,
        whole_run=whole,
        settled=settled,
        primary_minimum_met=None if scenario._elastic else minimum_is_met(scenario, [settled]),
        mean_queues={name: float(total) / run.slots for name, total in _named_queues(system, tally.frames).items()},
        peak_queues={name: float(peak) for name, peak in _named_queues(system, peaks).items()},
        delay=delay_of(run),
        arrived=dict(zip(senders, map(float, arrived), strict=False)),
        dropped=dict(zip(senders, tally.dropped.tolist(), strict=False)),
        flows=dict(zip(system.names, (tally.carried / run.slots).tolist(), strict=True)),
        weight_share=float(tally.weight[ACHIEVED] / tally.weight[HEAVIEST]) if tally.weight[HEAVIEST] else None,
        optimum_share=settled.objective / optimum if optimum and tally.weight[HEAVIEST] else None,
        notes=notes,
        _series=_series(system, snapshots),
        _delays=delay_distribution(run.machine.packets),
        _recent={slot: [system.names[int(each)] for each in row[1 : 1 + int(row[0])]] for slot, row in recent.items()},
    )
