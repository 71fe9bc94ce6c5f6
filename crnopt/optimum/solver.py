"""A scenario's conflict graph and the answers to its programs, each made once and within one deadline."""

import copy
import hashlib
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from crnopt._deadlines import share_of
from crnopt._errors import one_of
from crnopt.optimum.answer import SOLVERS, TOLERANCE, Answer, is_small, solve_program
from crnopt.optimum.program import Mix, Program
from crnopt.optimum.standing import Closing, Watch
from crnopt.scenario.instance import Instance
from crnopt.schedules.additive import AdditiveGraph
from crnopt.schedules.graph import ConflictGraph

_KEPT_GRAPHS, _KEPT_ANSWERS = 8, 64
_FEW_CLASSES = 100
T = TypeVar("T")


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for piece in (part.data, part.indices, part.indptr) if hasattr(part, "indptr") else (part,):
            digest.update(piece.tobytes() if isinstance(piece, np.ndarray) else repr(piece).encode())
            digest.update(b"|")
    return digest.hexdigest()


def _conflict_graph(instance: Instance, method: str, deadline: float) -> ConflictGraph:
    names, ends = [use.name for use in instance.uses], None
    if instance.additive:
        return AdditiveGraph(names, instance.conflicts, *instance.additive, method)
    if instance.is_node_exclusive:
        ends = np.unique([use[1:] for use in instance.uses], return_inverse=True)[1].reshape(-1, 2)
    return ConflictGraph(names, instance.conflicts, ends, method, deadline)


class Solver:
    """What is finished is shared, through the instance's memo, with scenarios that have the same graph or program."""

    def __init__(
        self, instance: Instance, method: str = "auto", solver: str = "auto", deadline: float = math.inf
    ) -> None:
        self.deadline, self.name, self._memo = deadline, one_of("solver", solver, SOLVERS), instance.memo
        self._graph_key = _digest(
            instance.uses, instance.conflicts, instance.spec.interference, method, *(instance.additive or ())
        )
        self.graph = self._memo.get(
            "graphs",
            _KEPT_GRAPHS,
            self._graph_key,
            lambda: _conflict_graph(instance, method, share_of(deadline, 0.4)),
            lambda graph: graph.is_settled,
        )
        self.closing, self.is_thorough = Closing(), False  # if so, no answer is left rough
        self._solved: dict[tuple[float, str], Any] = {}

    @property
    def is_quick(self) -> bool:
        """Whether the graph is so small that any solver is, whatever its circuit."""
        return self.graph.classes <= _FEW_CLASSES

    def until(self, deadline: float) -> "Solver":
        other = copy.copy(self)
        other.deadline = deadline
        return other

    def solve(
        self,
        program: Program,
        starts: list[Mix] | None = None,
        share: float = 1.0,
        tolerance: float = TOLERANCE,
        watch: Watch | None = None,
    ) -> Answer:
        """`starts` are time-sharings to begin from, and `share` is how much of the time left this may take."""
        numbers = (program.base, program.load, program.caps, program.weights, program.limits, program.room)
        if tolerance > TOLERANCE and (self.is_thorough or self.is_quick or is_small(self.graph)):
            tolerance = TOLERANCE  # on a small graph it costs next to nothing more
        return self.once(
            (tolerance, program.effect, program.utility, program.scale, *numbers),
            lambda: solve_program(program, starts, self.name, share_of(self.deadline, share), tolerance, watch),
            lambda answer: answer.met,
        )

    def once(self, question: tuple[Any, ...], answer: Callable[[], T], is_final: Callable[[T], bool]) -> T:
        """The answer on this graph. Other scenarios get it only if it `is_final`: no more time could improve it."""
        key = _digest(self._graph_key, self.name, *question)
        if (self.deadline, key) not in self._solved:
            self._solved[self.deadline, key] = self._memo.get("answers", _KEPT_ANSWERS, key, answer, is_final)
        return self._solved[self.deadline, key]
