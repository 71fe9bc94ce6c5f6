"""A heavy schedule, quickly, for weights that change little from one call to the next."""

from collections.abc import Callable

import numpy as np

from crnopt.schedules.graph import ConflictGraph


def quick_pricer(graph: ConflictGraph) -> Callable[[np.ndarray], np.ndarray]:
    """The exact method where that is fast, and otherwise a local search that goes on from its last answer."""
    if graph.method != "search":
        return lambda weights: graph.heaviest(weights)[0]
    from crnopt.schedules.search import improve

    random, adjacency = np.random.default_rng(0), graph.class_adjacency
    taken = np.zeros(graph.classes, dtype=bool)

    def search(weights: np.ndarray) -> np.ndarray:
        class_weights, best_link = graph.class_weights(weights)
        kicks = random.integers(graph.classes, size=max(graph.classes // 3, 100))
        improve(adjacency.indptr, adjacency.indices, class_weights, taken, kicks)
        return np.sort(best_link[taken & (class_weights > 0)])

    return search
