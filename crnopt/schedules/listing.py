"""Listing independent sets one by one, and counting the maximal ones. Vertex sets are integers used as bit masks."""

import math
from collections.abc import Iterator
from itertools import islice

from crnopt.schedules.bitsets import members

State = tuple[int, int]

_COUNTING_STEPS = 1_500_000


def independent_sets(neighbours: list[int]) -> Iterator[tuple[int, ...]]:
    """Every independent set once, the empty one first."""
    yield ()
    stack: list[tuple[tuple[int, ...], int]] = [((), (1 << len(neighbours)) - 1)]
    while stack:
        taken, allowed = stack.pop()
        if allowed:
            vertex = next(members(allowed))
            allowed ^= 1 << vertex
            yield (*taken, vertex)
            stack += [(taken, allowed), ((*taken, vertex), allowed & ~neighbours[vertex])]


def maximal_independent_sets(neighbours: list[int]) -> Iterator[tuple[int, ...]]:
    """Bron and Kerbosch's search with pivots. networkx's would first build the dense complement graph."""
    closed = [mask | 1 << vertex for vertex, mask in enumerate(neighbours)]
    stack: list[tuple[tuple[int, ...], int, int]] = [((), (1 << len(neighbours)) - 1, 0)]
    while stack:
        taken, allowed, passed = stack.pop()
        if not allowed | passed:
            yield tuple(sorted(taken))
        elif allowed:
            for vertex in members(min((allowed & closed[v] for v in members(allowed | passed)), key=int.bit_count)):
                stack.append(((*taken, vertex), allowed & ~closed[vertex], passed & ~closed[vertex]))
                allowed ^= 1 << vertex
                passed |= 1 << vertex


def _parts(neighbours: list[int], allowed: int, passed: int) -> list[State]:
    """Split a state where nothing joins it. Two passed vertices do not affect each other."""
    parts = []
    while allowed | passed:
        part = frontier = (allowed | passed) & -(allowed | passed)
        while frontier:
            newest = frontier & -frontier
            reached = neighbours[newest.bit_length() - 1] & (allowed if newest & passed else allowed | passed) & ~part
            part, frontier = part | reached, frontier ^ newest | reached
        parts.append((allowed & part, passed & part))
        allowed, passed = allowed & ~part, passed & ~part
    return parts


def _count_with_sharing(neighbours: list[int], ways: list[int]) -> int | None:
    """Decide the vertices in order. A state is those still allowed, and those passed over but undominated."""
    counts: dict[State, int] = {}
    branches: dict[State, list[tuple[int, list[State]]]] = {}
    roots = _parts(neighbours, (1 << len(neighbours)) - 1, 0)
    stack, steps = list(roots), 0
    while stack:
        state = allowed, passed = stack[-1]
        if state in counts or not allowed:
            counts.setdefault(stack.pop(), 0)
        elif state in branches:
            counts[state] = sum(
                times * math.prod(map(counts.__getitem__, parts)) for times, parts in branches.pop(state)
            )
        else:
            if (steps := steps + (allowed | passed).bit_count()) > _COUNTING_STEPS:
                return None
            vertex = next(members(allowed))
            own, around = 1 << vertex, neighbours[vertex]
            taken = _parts(neighbours, allowed & ~own & ~around, passed & ~around)
            options = [(ways[vertex], taken), (1, _parts(neighbours, allowed ^ own, passed | own))]
            branches[state] = [option for option in options if all(part[0] for part in option[1])]
            stack += [part for _, parts in branches[state] for part in parts]
    return math.prod(counts[root] for root in roots)


def count_maximal(neighbours: list[int], ways: list[int], few: int) -> int | None:
    """The number of maximal sets when vertex v can be had in ways[v] ways; None when too costly.

    Up to `few` sets are simply listed, which suits dense graphs; sharing suits sparse ones.
    """
    listed = [math.prod(ways[v] for v in each) for each in islice(maximal_independent_sets(neighbours), few + 1)]
    return sum(listed) if len(listed) <= few else _count_with_sharing(neighbours, ways)
