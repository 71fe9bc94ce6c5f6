"""A scenario's optima, each computed when first asked for and shared among scenarios that differ only in control."""

import hashlib
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from crnopt._errors import CrnoptError, InfeasibleError, InputError, LimitError, one_of
from crnopt._numbers import rounded
from crnopt.optimum.formulation import Caps, Formulation, conflict_graph
from crnopt.optimum.program import FEASIBILITY, Mix, Program
from crnopt.optimum.solving import SOLVERS, TOLERANCE, Answer, is_small, solve_program
from crnopt.scenario.network import hops_from, neighbours_of
from crnopt.scenario.scenario import Scenario
from crnopt.schedules.graph import ConflictGraph

T = TypeVar("T")
_MAIN_SHARE = 0.8  # of the time left, for the programs at 0 and at ε
_graphs: OrderedDict[str, ConflictGraph] = OrderedDict()
_answers: OrderedDict[str, Answer] = OrderedDict()
_store_lock = threading.Lock()
_making: WeakValueDictionary[str, Any] = WeakValueDictionary()


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for piece in (part.data, part.indices, part.indptr) if hasattr(part, "indptr") else (part,):
            digest.update(piece.tobytes() if isinstance(piece, np.ndarray) else repr(piece).encode())
            digest.update(b"|")
    return digest.hexdigest()


def _remembered(store: OrderedDict[str, T], size: int, key: str, make: Callable[[], T], keep: Callable[[T], bool]) -> T:
    with _store_lock:
        own_lock = _making.setdefault(key, threading.Lock())
    with own_lock:  # a second thread that wants the same thing waits for it
        value = store.get(key) or make()
        with _store_lock:
            if keep(value):
                store[key] = value
                store.move_to_end(key)
            while len(store) > size:
                store.popitem(last=False)
    return value


def forget() -> None:
    """Drop the shared graphs and answers."""
    _graphs.clear()
    _answers.clear()


def deadline_after(time_limit: float | None) -> float:
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"time limit: expected a positive number of seconds, got {time_limit!r}")
    return time.monotonic() + (time_limit or math.inf)


def share_of(deadline: float, share: float) -> float:
    """The deadline for a step that may have `share` of the time left."""
    return time.monotonic() + share * max(deadline - time.monotonic(), 0)


class Optimizer:
    """A scenario's programs under one Formulation, all within one deadline."""

    def __init__(
        self,
        scenario: Scenario,
        method: str = "auto",
        solver: str = "auto",
        deadline: float = math.inf,
    ) -> None:
        self.scenario, self.solver, self.deadline = scenario, one_of("solver", solver, SOLVERS), deadline
        self._graph_key = _digest(scenario._links, scenario._conflicts, scenario._spec.interference, method)
        self.graph = _remembered(
            _graphs,
            8,
            self._graph_key,
            lambda: conflict_graph(scenario, method, share_of(deadline, 0.4)),
            lambda graph: graph.is_settled,
        )
        self._pose(None, 1.0)

    def _pose(self, caps: Caps | None, scale: float) -> None:
        self.formulation = Formulation(self.scenario, self.graph, caps, scale)
        self._solved: dict[str, Answer] = {}
        self._programs: dict[float, Program] = {}

    def variant(self, caps: Caps | None = None, scale: float = 1.0, deadline: float | None = None) -> "Optimizer":
        """The same conflict graph under another Formulation."""
        other = Optimizer.__new__(Optimizer)  # not a copy, which would bring this one's cached answers
        other.scenario, other.solver, other.deadline = self.scenario, self.solver, deadline or self.deadline
        other.graph, other._graph_key = self.graph, self._graph_key
        other._pose(caps, scale)
        return other

    def under(self, caps: Caps) -> "Optimizer":
        """This optimizer if the caps are its own, so that nothing is solved twice."""
        return self if caps == self.formulation.caps else self.variant(caps)

    def _program_at(self, epsilon: float) -> Program:
        if epsilon not in self._programs:
            self._programs[epsilon] = self.formulation.at(epsilon)
        return self._programs[epsilon]

    def solve(
        self, program: Program, starts: list[Mix] | None = None, share: float = 1.0, tolerance: float = TOLERANCE
    ) -> Answer:
        numbers = (program.base, program.load, program.caps, program.weights, program.limits, program.room)
        tolerance = TOLERANCE if is_small(self.graph) else tolerance  # a small LP is exact at no further cost
        key = _digest(self._graph_key, self.solver, tolerance, program.effect, program.utility, program.scale, *numbers)
        if key not in self._solved:
            self._solved[key] = _remembered(
                _answers,
                64,
                key,
                lambda: solve_program(program, starts, self.solver, share_of(self.deadline, share), tolerance),
                lambda answer: answer.met,
            )
        return self._solved[key]

    @cached_property
    def one_path(self) -> Mix:
        """Equal shares for a greedy colouring of one shortest path: often proof enough that the minimum can be met."""
        scenario = self.scenario
        arcs = [(link.sender, link.receiver) for link in scenario._primary_links]
        before = neighbours_of([(b, a) for a, b in arcs], directed=True)
        hops, after = hops_from(scenario.destination, before), neighbours_of(arcs, directed=True)
        number = {arc: index for index, arc in enumerate(arcs)}
        path = [scenario.source]
        while path[-1] != scenario.destination:
            path.append(min(after[path[-1]], key=lambda node: hops.get(node, math.inf)))
        return self._in_turn([number[arc] for arc in pairwise(path)])

    def _in_turn(self, links: Sequence[int]) -> Mix:
        schedules = self.graph.turns(links)
        return np.full(len(schedules), 1 / len(schedules)), schedules

    @cached_property
    def _starts(self) -> list[Mix]:
        """Time-sharings that serve the primary user and the relays, so that some plan exists however short the time."""
        links = range(len(self.scenario.links))
        return [self.carrier, self._in_turn(links if self.scenario._elastic else links[-len(self.scenario.relays) :])]

    @cached_property
    def largest_primary_rate(self) -> Answer:
        return self.solve(self.formulation.largest_primary_rate, [self.one_path], 0.4)

    @cached_property
    def carrier(self) -> Mix:
        """A time-sharing that carries the primary minimum, or an InfeasibleError that says what can be carried."""
        scenario, formulation = self.scenario, self.formulation
        wanted = scenario.min_rate
        if wanted <= min(formulation.scale * self.one_path[0][0], formulation.primary_cap):
            return self.one_path
        largest = self.largest_primary_rate
        if wanted <= min(largest.lower, formulation.primary_cap) + FEASIBILITY / 10:
            return largest.plan.mix
        if wanted <= min(largest.upper, formulation.primary_cap) and not largest.met:
            raise LimitError(
                f"time ran out with the largest primary rate between {largest.lower:.6g} and {largest.upper:.6g}"
            )
        rate, utility = min(largest.upper, formulation.primary_cap), scenario._primary_utility
        digits = 6 if wanted > rate * (1 + 1e-5) else 12
        message = f"the largest primary rate is {rate:.{digits}g}; you asked for {wanted:.{digits}g}"
        if not (utility.is_linear and utility.weight == 1):
            message += f" (min_utility can be at most {float(utility(rate)):.6g})"
        if formulation.primary_cap < largest.upper:
            message += "; the primary user's arrivals set that limit"
        raise InfeasibleError(f"{scenario.name}: {message}" if scenario.name else message)

    @cached_property
    def is_feasible(self) -> bool:
        try:
            return bool(self.carrier)
        except InfeasibleError:
            return False

    @property
    def optimum(self) -> Answer:
        return self.solve(self._program_at(0.0), self._starts, _MAIN_SHARE)

    @property
    def largest_epsilon(self) -> Answer:
        return self.solve(self.formulation.largest_epsilon, [self._room.plan.mix], 0.5)

    @property
    def _room(self) -> Answer:
        """ε_max to within a factor of two, which is all that choosing an ε or admitting a small one takes."""
        return self.solve(self.formulation.largest_epsilon, self._starts, 0.25, tolerance=0.5)

    def at(self, epsilon: float) -> Answer | None:
        """The program at ε; None when ε is above ε_max."""
        if epsilon == 0:
            return self.optimum
        largest = self._room if epsilon <= self._room.lower else self.largest_epsilon
        if epsilon > largest.upper + FEASIBILITY / 100:
            return None
        return self.solve(self._program_at(epsilon), [largest.plan.mix, *self._starts], _MAIN_SHARE)

    def prepare(self) -> None:
        """Where the programs at 0 and at ε take long, solve them side by side."""
        if is_small(self.graph):
            return
        self._room  # noqa: B018 - the other thread needs it too

        def attempt(epsilon: float) -> None:
            with suppress(CrnoptError):  # met again by whoever asks for that program
                self.at(epsilon)

        helper = threading.Thread(target=attempt, args=(0.0,), daemon=True)
        helper.start()
        attempt(self.epsilon)
        helper.join()

    def required_at(self, epsilon: float) -> Answer:
        if (answer := self.at(epsilon)) is None:
            place = f"{self.scenario.name}: " if self.scenario.name else ""
            raise InputError(
                f"{place}control.epsilon: {epsilon:g} is above ε_max (epsilon_max) = {self.largest_epsilon.upper:.6g}, "
                "the largest margin that this scenario has room for"
            )
        return answer

    @cached_property
    def epsilon(self) -> float:
        """The scenario's ε, or else a round tenth of ε_max, which costs at most a tenth of the optimum."""
        if (given := self.scenario._spec.control.epsilon) is not None:
            return given
        largest = self._room.lower
        return rounded(largest / 10, up=False) if largest > 1e-8 else 0.0
