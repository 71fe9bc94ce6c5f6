"""Fixed routes: those the user wrote, checked, or those found for them."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from crnopt import _limits
from crnopt._errors import InputError, suggestion
from crnopt._files import blaming
from crnopt.scenario.network import Network, Pair
from crnopt.scenario.spec import FoundRoutesSpec, PrimarySpec


@dataclass(frozen=True)
class Route:
    """The path P_k and its reward ρ_k."""

    path: tuple[str, ...]
    reward: float

    @property
    def relays(self) -> tuple[str, ...]:
        return self.path[1:-1]

    @property
    def hops(self) -> list[Pair]:
        return list(pairwise(self.path))


def _checked_path(names: list[str], network: Network, arcs: set[Pair]) -> tuple[str, ...]:
    path = tuple(map(network.named, names))
    if (path[0], path[-1]) != (network.source, network.destination):
        raise InputError(
            f"expected a path from {network.source!r} to {network.destination!r}, got {path[0]!r} to {path[-1]!r}"
        )
    if len(set(path)) < len(path):
        raise InputError(f"the route loops: it visits {Counter(path).most_common(1)[0][0]!r} twice")
    for sender, receiver in pairwise(path):
        if (sender, receiver) not in arcs:
            advice = suggestion(receiver, [b for a, b in network.arcs if a == sender])
            raise InputError(f"there is no link from {sender!r} to {receiver!r}; {advice}")
    return path


def found_routes(spec: FoundRoutesSpec, network: Network) -> list[Route]:
    """The shortest paths by hops, or as many as asked of the paths that share no relay and are shortest together."""
    import networkx

    source, destination = network.source, network.destination
    if spec.method == "shortest":
        paths = list(
            islice(networkx.shortest_simple_paths(networkx.DiGraph(network.arcs), source, destination), spec.count)
        )
        return [Route(tuple(path), spec.reward) for path in paths]
    split = networkx.DiGraph()  # a node is an arc from its entry to its exit, so one path at most can use it
    for node in network.nodes:
        split.add_edge((node, "in"), (node, "out"), capacity=spec.count if node == source else 1)
    split.add_edges_from((((a, "out"), (b, "in")) for a, b in network.arcs), capacity=1, weight=1)
    flow = networkx.max_flow_min_cost(split, (source, "in"), (destination, "in"))
    paths = [[source, node] for (node, _), amount in flow[source, "out"].items() if amount]
    for path in paths:
        while path[-1] != destination:
            path.append(next(node for (node, _), amount in flow[path[-1], "out"].items() if amount))
    return [Route(tuple(path), spec.reward) for path in sorted(paths, key=len)]


def build_routes(spec: PrimarySpec, network: Network, notes: list[str]) -> tuple[Route, ...]:
    if spec.find_routes is not None:
        if spec.routes is not None:
            raise InputError("primary: give only one of routes and find_routes")
        routes = found_routes(spec.find_routes, network)
        if len(routes) < spec.find_routes.count:
            notes.append(f"only {len(routes)} of the {spec.find_routes.count} routes asked for exist")
        return tuple(routes)
    _limits.require_within(len(spec.routes or ()), _limits.ROUTES, "routes")
    arcs = set(network.arcs)
    routes = []
    for index, route in enumerate(spec.routes or ()):
        with blaming(f"primary.routes[{index}].path"):
            routes.append(Route(_checked_path(route.path, network, arcs), route.reward))
    return tuple(routes)
