"""Distances and paths among named nodes."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

Arc = tuple[str, str]


def neighbours_of(pairs: Iterable[Arc], directed: bool = False) -> dict[str, list[str]]:
    neighbours: dict[str, list[str]] = {}
    for a, b in pairs:
        neighbours.setdefault(a, []).append(b)
        if not directed:
            neighbours.setdefault(b, []).append(a)
    return neighbours


def hops_from(start: str, neighbours: Mapping[str, list[str]]) -> dict[str, int]:
    """Breadth-first distances, nearest first. By hand because importing networkx would slow every small run."""
    hops = {start: 0}
    queue = [start]
    for node in queue:
        for other in neighbours.get(node, ()):
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops


def shortest_paths(arcs: Sequence[Arc], source: str, destination: str, count: int) -> list[list[str]]:
    import networkx

    return list(islice(networkx.shortest_simple_paths(networkx.DiGraph(arcs), source, destination), count))


def disjoint_paths(
    nodes: Sequence[str], arcs: Sequence[Arc], source: str, destination: str, count: int
) -> list[list[str]]:
    """As many as `count` of the paths that share no inner node and are shortest together."""
    import networkx

    split = networkx.DiGraph()  # a node is an arc from its entry to its exit, so one path at most can use it
    for node in nodes:
        split.add_edge((node, "in"), (node, "out"), capacity=count if node == source else 1)
    split.add_edges_from((((a, "out"), (b, "in")) for a, b in arcs), capacity=1, weight=1)
    flow = networkx.max_flow_min_cost(split, (source, "in"), (destination, "in"))
    paths = [[source, node] for (node, _), amount in flow[source, "out"].items() if amount]
    for path in paths:
        while path[-1] != destination:
            path.append(next(node for (node, _), amount in flow[path[-1], "out"].items() if amount))
    return sorted(paths, key=len)
