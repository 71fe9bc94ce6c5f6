"""The result of a run, under the user's names."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from crnopt._display import Result, Table, shown
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.caveats import Caveat, minimum_is_met, run_caveats
from crnopt.simulation.driving import BUDGET, HORIZON, SETTLED, last_half
from crnopt.simulation.frame import EP, SLOT, UP, WP, YP, Z, view
from crnopt.simulation.loop import ACHIEVED, HEAVIEST
from crnopt.simulation.measures import Delay, Rates, carried_rates, delay_of, percentiles_of, rates_between, tally_of
from crnopt.simulation.packets import FOLLOWING, MOST_ENTRIES, Distribution
from crnopt.simulation.run import Run
from crnopt.simulation.settling import LastHalf, objective_of, unrest_of
from crnopt.simulation.system import EMPTY, GIVEN, OPTIMUM, System

if TYPE_CHECKING:
    import pandas

_WINDOW = 8  # snapshots
_ENDINGS = {HORIZON: "as asked", SETTLED: "until it settled", BUDGET: "until the budget ended"}
_STARTS = {EMPTY: "empty queues", OPTIMUM: "the optimum's queues", GIVEN: "given queues"}


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """What a run measured. `whole_run` is over all slots and `settled` over the last half of them.

    Those are long-run values if it `has_settled`, which replications judge together. `settled_percentiles` are those of
    the delay in the last half, as far as packets that were there at the start leave them known. `start` is "empty",
    "optimum" or "given", and `stopped` is "slots", "settled" or "budget".

    `seconds` is the time in the slot loop alone. `mean_queues` and `peak_queues` are keyed as in "U[a]", "U[a@0]",
    "Q[a]" and "Up". `arrived` and `dropped` count packets at the transport layer, by sender. `flows` is what each
    transmission carried a slot. For a scheduler other than the exact one, `weight_share` is its share of the max weight
    and `optimum_share` its settled share of the optimum.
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
    start: str
    has_settled: bool
    settled_percentiles: dict[int, int]
    _caveats: list[Caveat]
    _series: dict[str, np.ndarray]
    _delays: Distribution
    _settled_delays: Distribution
    _carried: np.ndarray
    _recent: dict[int, list[str]]

    def _fields(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key[0] != "_" and key != "scenario"}
        return {key: asdict(value) if isinstance(value, Rates | Delay) else value for key, value in fields.items()}

    def to_pandas(self) -> "pandas.DataFrame":
        """The run at no more than 513 slots: means since slot 0 (but for recent_objective), and the queues then."""
        import pandas

        return pandas.DataFrame(self._series)

    def _course(self) -> list[tuple[str, object]]:
        """How the run went, apart from its rates and delay."""
        scenario = self.scenario
        control = f"V = {shown(self.V)}" + (f", q_M = {shown(self.buffer)}" if self.buffer else "")
        seed = f", seed {self.seed}" if self.arrived or "csma" in self.scheduler else ""
        rows: list[tuple[str, object]] = [
            ("slots", f"{self.slots:,} from {_STARTS[self.start]}, {_ENDINGS[self.stopped]}, in {self.seconds:.3g} s"),
            ("control", f"{control}, scheduler {self.scheduler}{seed}"),
            ("method", self.method),
        ]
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
        return [*rows, ("peak primary queue", f"{shown(peak)} of {shown(self.buffer_bound)} allowed")]

    def _tables(self) -> list[Table]:
        scenario, rows = self.scenario, self._course()
        rows += [("settled", "yes")] if self.has_settled else []
        if self.primary_minimum_met:
            rows.append(("primary minimum", f"{scenario.min_rate:.6g}: met"))
        rows += [("caveat", str(each)) for each in self._caveats]
        rows.append(("delay, last half", delay_in_words([self])))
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


def _known_percentiles(windows: Sequence[Rates], distributions: Sequence[Distribution]) -> dict[int, int]:
    """A packet that was there at the start is older than the window's first slot, by an unknown amount."""
    known = windows[0].first_slot if any(each.delay_is_estimated for each in windows) else math.inf
    is_timed = all(each.mean_delay is not None for each in windows)
    return {share: delay for share, delay in percentiles_of(distributions).items() if is_timed and delay < known}


def settled_delay(simulations: Sequence[Simulation]) -> tuple[float | None, dict[int, int]]:
    """The mean and the percentiles of the delay over the last half of these replications."""
    timed = [each for each in simulations if each.settled.mean_delay is not None]
    if not timed:
        return None, {}
    windows = [each.settled for each in timed]
    mean = np.average([each.mean_delay or 0 for each in windows], weights=[each.primary_delivered for each in windows])
    return float(mean), _known_percentiles(windows, [each._settled_delays for each in timed])


def delay_in_words(simulations: Sequence[Simulation]) -> str:
    mean, percentiles = settled_delay(simulations)
    if mean is None:
        return "not measured" if simulations[0].settled.primary_delivered else "no primary packet was delivered"
    estimated = any(each.settled.delay_is_estimated for each in simulations)
    shares = "".join(f", {share}%: {slots:,}" for share, slots in percentiles.items())
    return f"mean {shown(mean)} slots" + " by Little's law" * estimated + shares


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


def simulations_of(runs: Sequence[Run], stopped: str, optimum: float | None, notes: list[str]) -> list[Simulation]:
    half = last_half(runs)
    unrest = unrest_of(half)
    return [_simulation_of(run, stopped, optimum, notes, not unrest, run_caveats(half, unrest)) for run in runs]


def _simulation_of(
    run: Run, stopped: str, optimum: float | None, notes: list[str], has_settled: bool, caveats: list[Caveat]
) -> Simulation:
    system, scenario, tally, snapshots = run.system, run.system.scenario, run.machine.tally, run.snapshots()
    whole = rates_between(run, snapshots[0], snapshots[-1])
    settled = rates_between(run, snapshots[(len(snapshots) - 1) // 2], snapshots[-1])
    settled_delays, peaks = run.delays_since(settled.first_slot), run.machine.frame.copy()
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
        primary_minimum_met=minimum_is_met(LastHalf(system, [snapshots])),
        mean_queues={name: float(total) / run.slots for name, total in _named_queues(system, tally.frames).items()},
        peak_queues={name: float(peak) for name, peak in _named_queues(system, peaks).items()},
        delay=delay_of(run),
        arrived=dict(zip(senders, map(float, arrived), strict=False)),
        dropped=dict(zip(senders, tally.dropped.tolist(), strict=False)),
        flows=dict(zip(system.names, (tally.carried / run.slots).tolist(), strict=True)),
        weight_share=float(tally.weight[ACHIEVED] / tally.weight[HEAVIEST]) if tally.weight[HEAVIEST] else None,
        optimum_share=settled.objective / optimum if optimum and tally.weight[HEAVIEST] else None,
        notes=notes,
        start=system.origin.start,
        has_settled=has_settled,
        settled_percentiles=_known_percentiles([settled], [settled_delays]),
        _caveats=caveats,
        _series=_series(system, snapshots),
        _delays=run.delays_since(0),
        _settled_delays=settled_delays,
        _carried=carried_rates(system, snapshots),
        _recent={slot: [system.names[int(each)] for each in row[1 : 1 + int(row[0])]] for slot, row in recent.items()},
    )
