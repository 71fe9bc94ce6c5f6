"""Frames as the trace's JSON objects, and back."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

import numpy as np

from crnopt._errors import InputError, LimitError, suggestion
from crnopt._files import PathLike, blaming, marked_encoding, parse_json
from crnopt.simulation.frame import AUXILIARY, EP, SLOT, UP, WP, YP, R, Z, view
from crnopt.simulation.run import Observer
from crnopt.simulation.system import System

_LONGEST_LINE = 2**24


def _whole_if_possible(value: float) -> float:
    return int(value) if value.is_integer() else value


class TraceFormat:
    """The fields that this system's trace has."""

    def __init__(self, system: System) -> None:
        self.system, w, control = system, system.wiring, system.scenario._spec.control
        self._singles = {} if w.elastic else {"Up": UP, "Z": Z, "R": R}
        self._singles |= {"Ep": EP, "Wp": WP, "Yp": YP, "up": AUXILIARY} if w.random else {}
        self._by_relay = ["Q", *(["A"] if w.random or not w.elastic else []), *("EWY" if w.random else "")]
        self._by_relay += ["u"] * (w.random and not w.elastic) + ["owed"] * bool(
            control.reward_counter or control.reward_delay
        )
        self._numbers = {name: number for number, name in enumerate(system.names)}

    def record(self, frame: np.ndarray) -> dict[str, Any]:
        system, row = self.system, list(map(_whole_if_possible, frame.tolist()))
        parts: Any = view(row, system.shape)  # type: ignore[arg-type]
        if system.wiring.elastic:
            starts = [*system.wiring.entry.tolist(), len(system.places)]
            backlogs: Any = [parts.U[starts[k] : starts[k + 1]] for k in range(system.shape.sources)]
        else:
            backlogs = dict(zip(system.queue_names, parts.U, strict=False))
        return {
            "slot": row[SLOT],
            "U": backlogs,
            **{key: dict(zip(system.scenario.relays, getattr(parts, key), strict=True)) for key in self._by_relay},
            **{key: row[column] for key, column in self._singles.items()},
            "admitted": parts.admitted if system.wiring.elastic else parts.admitted[0],
            "schedule": [system.names[each] for each in sorted(parts.schedule[1 : 1 + parts.schedule[0]])],
        }

    def writer(self, stream: TextIO) -> Observer:
        return lambda frames: stream.writelines(json.dumps(self.record(frame)) + "\n" for frame in frames[:-1])

    def frame(self, record: Any) -> np.ndarray:
        system, relays = self.system, self.system.scenario.relays
        if not isinstance(record, Mapping):
            raise InputError("expected one JSON object")
        if missing := {"slot", "U", "admitted", "schedule", *self._singles, *self._by_relay} - record.keys():
            raise InputError(f"the field {min(missing)!r} is missing")
        frame = np.zeros(system.shape.width)
        parts = view(frame, system.shape)
        for key, column in {"slot": SLOT, **self._singles}.items():
            frame[column] = _amounts(key, [record[key]], 1)[0]
        with blaming("U"):
            parts.U[:-1] = system.primary_queues(record["U"])
        for key in self._by_relay:
            least = -math.inf if key == "owed" else -1e-6  # a running sum may end below 0, by rounding of any size
            if not isinstance(record[key], Mapping) or record[key].keys() != set(relays):
                raise InputError(f"{key}: expected an amount for each relay, and for no other node")
            getattr(parts, key)[:] = _amounts(key, [record[key][relay] for relay in relays], len(relays), least)
        admitted = record["admitted"] if system.wiring.elastic else [record["admitted"]]
        parts.admitted[:] = _amounts("admitted", admitted, system.shape.sources)
        if not isinstance(record["schedule"], list):
            raise InputError("schedule: expected a list of links")
        for name in record["schedule"]:
            if not isinstance(name, str) or name not in self._numbers:
                raise InputError(f"schedule: unknown link {name!r}; {suggestion(name, self._numbers)}")
        sent = [self._numbers[name] for name in record["schedule"]][: len(parts.schedule) - 1]
        parts.schedule[: 1 + len(sent)] = [len(sent), *sent]
        return frame


def _amounts(key: str, values: Any, count: int, least: float = -1e-6) -> list[float]:
    if not isinstance(values, list) or len(values) != count:
        raise InputError(f"{key}: expected a list of {count} numbers")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, int | float) or not (value >= least and abs(value) < 1e100):
            raise InputError(f"{key}: expected a finite number that is not negative, got {value!r}")
    return values


def records_in(path: PathLike) -> Iterator[tuple[int, Any]]:
    """A trace file's objects with their line numbers, read as they are needed."""
    try:
        with open(path, "rb") as raw:
            encoding = marked_encoding(raw.peek(400)) or "utf-8"
        with open(path, encoding=encoding) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE:
                    raise LimitError(f"line {number} is longer than the limit of {_LONGEST_LINE:,} characters")
                if line.strip():
                    with blaming(f"line {number}"):
                        record = parse_json(line)
                    yield number, record
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
