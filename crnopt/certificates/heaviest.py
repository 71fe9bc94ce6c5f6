"""The checker's own maximum-weight independent set, in whole numbers. It shares no code with the circuit."""

import heapq
import math
from fractions import Fraction

from crnopt._errors import LimitError

_MOST_STATES = 2_000_000


def _undominated(neighbours: list[set[int]], weights: list[Fraction]) -> dict[int, set[int]]:
    """Without weightless vertices, or one that a neighbour beats with no less weight and no other conflicts."""
    alive = {v for v, weight in enumerate(weights) if weight > 0}
    closed = {v: neighbours[v] & alive | {v} for v in alive}
    for v in sorted(alive):
        if any(u != v and weights[u] >= weights[v] and closed[u] <= closed[v] for u in closed[v]):
            for u in closed.pop(v) - {v}:
                closed[u].discard(v)
    return closed


def _separators_first(closed: dict[int, set[int]]) -> list[int]:
    """Reverse minimum-degree elimination. Any order gives the right weight; this one gives it soon."""
    around = {v: set(others) for v, others in closed.items()}
    heap = sorted((len(others), v) for v, others in around.items())
    order = []
    while heap:
        degree, v = heapq.heappop(heap)
        if v in around and degree == len(around[v]):
            order.append(v)
            others = around.pop(v) - {v}
            for u in others:
                around[u] = (around[u] | others) - {v}
                heapq.heappush(heap, (len(around[u]), u))
    return order[::-1]


def heaviest_weight(neighbours: list[set[int]], weights: list[Fraction]) -> Fraction:
    closed = _undominated(neighbours, weights)
    order = _separators_first(closed)
    place = {v: index for index, v in enumerate(order)}
    masks = [sum(1 << place[u] for u in closed[v]) for v in order]
    unit = math.lcm(*(weights[v].denominator for v in order))
    whole = [int(weights[v] * unit) for v in order]
    everything = (1 << len(order)) - 1
    best, stack = {0: 0}, [(everything, 0)]
    while stack:
        allowed, part = stack.pop()
        if allowed in best:
            continue
        first = (allowed & -allowed).bit_length() - 1
        seen_before = part != 0
        if not seen_before:
            part = frontier = 1 << first
            while frontier and part != allowed:
                newest = frontier.bit_length() - 1
                reached = masks[newest] & allowed & ~part
                part, frontier = part | reached, frontier ^ 1 << newest | reached
        split = part != allowed
        left, right = (part, allowed ^ part) if split else (allowed ^ 1 << first, allowed & ~masks[first])
        if seen_before:
            best[allowed] = best[left] + best[right] if split else max(best[left], whole[first] + best[right])
        else:
            stack += [(allowed, part), (left, 0), (right, 0)]
        if len(best) > _MOST_STATES:
            raise LimitError(f"checking these prices exactly needs over the limit of {_MOST_STATES:,} steps")
    return Fraction(best[everything], unit)
