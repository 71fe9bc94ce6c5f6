"""The heaviest set of a graph that has no circuit, for weights that may change little from one call to the next."""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from crnopt.schedules.branching import branch_and_bound
from crnopt.schedules.circuit import NODE_BUDGET
from crnopt.schedules.core import Core
from crnopt.schedules.search import integer_program, undominated

_FEW, _MOST_BRANCHED = 60, 1000
_FIRST_CREDIT, _CREDIT_A_CALL = 600_000, 30_000  # nodes that may be built; the second take less than an integer program
_LEEWAYS = (2.0, 1.1, 1.0)  # by how much a vertex must be outweighed to be left out of a new core


def _is_close_knit(adjacency: sparse.csr_array) -> bool:
    """Whether most vertices are within two hops of each other, so that a choice anywhere tells on all of them."""
    size = adjacency.shape[0]
    return size <= _FEW or (size <= _MOST_BRANCHED and (adjacency @ adjacency + adjacency).nnz > size**2 / 2)


class Searcher:
    """Most vertices are outweighed by a neighbour with no further conflicts. The others may fit a circuit, which then
    serves for as long as they are the only ones. Its effort is counted in nodes, so that every run goes the same way.

    `cliques` and `core_of` are called when needed. The second takes who is inside, a deadline and a budget.
    """

    def __init__(
        self,
        adjacency: sparse.csr_array,
        rows: np.ndarray,
        cliques: Callable[[], sparse.csr_array],
        core_of: Callable[[np.ndarray, float, int], Core | None],
    ) -> None:
        self._adjacency, self._rows, self._cliques, self._core_of = adjacency, rows, cliques, core_of
        self._core: Core | None = None
        self._credit = self._due = _FIRST_CREDIT

    def _undominated(self, weights: np.ndarray, bars: np.ndarray) -> np.ndarray:
        return undominated(self._rows, self._adjacency.indptr, self._adjacency.indices, weights, bars)

    def _is_core_enough(self, weights: np.ndarray) -> bool:
        if not self._core:
            return False
        inside = self._core.is_inside
        return not (self._undominated(weights, np.where(inside, math.inf, weights)) & ~inside).any()

    def _rebuild(self, weights: np.ndarray, deadline: float) -> bool:
        """Each failure doubles the credit that the next try waits for."""
        if self._credit < self._due:
            return False
        for leeway in _LEEWAYS:
            inside = self._undominated(weights, leeway * weights)
            inside |= self._core.is_inside if self._core and leeway == _LEEWAYS[0] else False
            if core := self._core_of(inside, deadline, min(self._credit, NODE_BUDGET) // 2):
                cost = max(len(core.circuit.nodes), _CREDIT_A_CALL)
                self._core, self._credit, self._due = core, self._credit - cost, 2 * cost
                return True
        self._credit, self._due = 0, 2 * max(self._due, _FIRST_CREDIT)
        return False

    def _by_core(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        assert self._core
        chosen = self._core.circuit.heaviest(weights * self._core.is_inside)
        return chosen, float(weights[chosen].sum())

    def __call__(self, weights: np.ndarray, seconds: float = math.inf) -> tuple[np.ndarray, float]:
        """A set, and a bound on any set's weight that it attains unless time ran out. No weight is negative."""
        deadline, self._credit = time.monotonic() + seconds, self._credit + _CREDIT_A_CALL
        if self._is_core_enough(weights):
            return self._by_core(weights)
        if not len(kept := np.flatnonzero(self._undominated(weights, weights))):
            return kept, 0.0
        adjacency, found = self._adjacency[kept][:, kept], None
        if _is_close_knit(adjacency):
            found = branch_and_bound(adjacency, weights[kept], deadline)
        elif self._rebuild(weights, deadline - seconds / 2 if seconds < math.inf else deadline):
            return self._by_core(weights)
        chosen, bound = found or integer_program(self._cliques()[:, kept], weights[kept], deadline - time.monotonic())
        return kept[chosen], bound
