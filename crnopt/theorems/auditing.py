"""`audit`: judge another simulator's trace, once it is clear that the scenario could have produced it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from crnopt._errors import InputError
from crnopt._files import PathLike, blaming
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.simulation.arrivals import ArrivalAudit
from crnopt.simulation.frame import EP, SLOT, UP, WP, YP, Z, view
from crnopt.simulation.rules import ALLOWED, broken_rule, make_rules, refusal
from crnopt.simulation.run import SNAPSHOTS
from crnopt.simulation.settling import LastHalf
from crnopt.simulation.system import EMPTY, GIVEN, System
from crnopt.simulation.trace import TraceFormat, records_in
from crnopt.theorems.judging import Judge
from crnopt.theorems.runs import OPTIMUM_SECONDS
from crnopt.theorems.verdict import Verdict, verdict_on


def _pieces(system: System, records: Iterator[tuple[int, Any]], sources: list[ArrivalAudit]) -> Iterator[np.ndarray]:
    """The trace's frames, some hundreds at a time. Each piece begins with the last frame of the one before."""
    layout, rules, frames = TraceFormat(system), make_rules(system), list[np.ndarray]()
    while piece := list(islice(records, 512)):
        frames = frames[-1:]
        for line, record in piece:
            with blaming(f"line {line}"):
                frames.append(frame := layout.frame(record))
                if len(frames) > 1 and frame[SLOT] != frames[-2][SLOT] + 1:
                    raise InputError(f"expected slot {frames[-2][SLOT] + 1:.0f}, got {record['slot']}")
                for source, amount in zip(sources, (frame[EP], *view(frame, system.shape).E), strict=False):
                    source.see(int(frame[SLOT]), amount)
            if broken_rule(system.wiring, rules, frame)[0] != ALLOWED:
                raise refusal(system, frame)
        yield np.array(frames)


def _beginning_at(system: System, first: np.ndarray, notes: list[str]) -> System:
    """The system that starts from the queues in a trace's first frame."""
    control, frame = system.scenario._spec.control, np.zeros(len(first))
    frame[[UP, Z, YP, WP]] = first[[UP, Z, YP, WP]]
    for key in ("U", "Q", "Y", "W", "owed"):
        getattr(view(frame, system.shape), key)[:] = getattr(view(first, system.shape), key)
    system.require_possible_start(frame, "its first slot: ")
    is_owed = view(frame, system.shape).owed.any()
    if (control.queue_delay or control.reward_delay) and (first[SLOT] or is_owed):
        raise InputError("with delayed rewards or queue information, expected a trace from slot 0, with nothing owed")
    if not np.array_equal(frame, system.origin.frame):
        notes.append("the trace does not begin from the scenario's queues, and is judged from its own")
    return system.starting_at(GIVEN if frame.any() else EMPTY, frame)


class _History:
    """Snapshots of a trace as a run takes them: evenly spaced frames, each with the sum of those before it."""

    def __init__(self, width: int) -> None:
        self._rows, self._stride, self._slots, self._last = np.zeros((0, 2 * width)), 1, 0, np.zeros(2 * width)

    def add(self, frames: np.ndarray) -> None:
        sums = np.cumsum([self._last[frames.shape[1] :], *frames[:-1]], axis=0)
        rows = np.hstack([frames, sums])
        self._rows = np.vstack([self._rows, rows[-self._slots % self._stride : -1 : self._stride]])
        self._slots, self._last = self._slots + len(frames) - 1, rows[-1]
        while len(self._rows) > SNAPSHOTS:
            self._rows, self._stride = self._rows[::2], 2 * self._stride

    def snapshots(self) -> np.ndarray:
        return np.vstack([self._rows, self._last])


def audit(
    scenario: ScenarioLike,
    trace: PathLike | Iterable[Mapping[str, Any]],
    *,
    as_printed: bool = False,
    constants: Mapping[str, float] | None = None,
) -> Verdict:
    """Judge a trace from any simulator, given as a JSON-lines file or as its objects, the way `verify` judges a run.

    The scenario must give the V that the trace was made with. An infeasible decision raises DecisionError, and arrivals
    that the scenario cannot produce raise InputError. A trace that begins with packets queued has `start` "given".
    """
    scenario = load(scenario)
    if scenario._spec.control.V is None:
        with blaming(scenario.name):
            raise InputError("control.V: this is missing; an audit needs the V that the trace was made with")
    judge = Judge(scenario, as_printed, constants=constants, time_limit=OPTIMUM_SECONDS)
    is_file = isinstance(trace, str | os.PathLike)
    records = records_in(trace) if isinstance(trace, str | os.PathLike) else enumerate(trace, 1)
    names = ("Ep", *(f"E of {relay!r}" for relay in scenario.relays))
    sources = list(map(ArrivalAudit, scenario._traffic, names))
    inspector, history = None, _History(judge.system.shape.width)
    with blaming(trace if is_file else ""):
        for frames in _pieces(judge.system, records, sources):
            inspector = inspector or judge.inspector(_beginning_at(judge.system, frames[0], judge.notes))
            inspector(frames)
            history.add(frames)
        if inspector is None or inspector.slots == 0:
            raise InputError("expected a trace of two or more slots")
    judge.notes += filter(None, (source.doubt() for source in sources))
    half = LastHalf(inspector.system, [history.snapshots()])
    return verdict_on(judge, [inspector], half, judge.theorem_checks([inspector]))
