"""NetJSON, node-link JSON and Freifunk meshviewer JSON: all are a list of nodes and a list of links."""

from typing import Any

from crnopt import _limits
from crnopt._errors import InputError
from crnopt._files import blaming, parse_json
from crnopt.network.topology import Topology, label_in, node_name


def _folded(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected {what} to be a JSON object, got {str(value)[:40]!r}")
    return {key.strip().lower(): each for key, each in value.items()}


def _graph_in(document: Any) -> dict[str, Any]:
    graph = _folded(document, "the file")
    for wrapper in ("collection", "batadv"):  # a NetJSON collection; meshviewer's older graph.json
        if wrapper in graph:
            inner = graph[wrapper] if isinstance(graph[wrapper], list) else [graph[wrapper]]
            if len(inner) != 1:
                raise InputError(f"{wrapper}: expected one graph, got {len(inner)}")
            return _folded(inner[0], wrapper)
    return graph


def _listed(graph: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(graph.get(key), list):
        raise InputError(f"expected a list under {key!r}, as NetJSON, node-link and meshviewer files have")
    return graph[key]


def read_json_graph(text: str) -> Topology:
    graph = _graph_in(parse_json(text))
    if "links" in graph and "edges" in graph:
        raise InputError("expected 'links' or 'edges', not both")
    if not isinstance(graph.get("directed", False), bool):
        raise InputError(f"directed: expected true or false, got {graph['directed']!r}")
    topology = Topology(directed=graph.get("directed", False))
    labels = {}
    _limits.require_within(len(_listed(graph, "nodes")), _limits.NODES, "nodes")
    for index, entry in enumerate(_listed(graph, "nodes")):
        with blaming(f"nodes[{index}]"):
            node = _folded(entry, "a node") if isinstance(entry, dict) else {"id": entry}
            identity = next((node[key] for key in ("node_id", "id", "name") if key in node), index)
            name = topology.add_node(_hashable(identity))
            if name in labels:
                raise InputError(f"the node {name!r} is listed twice")
            topology.place_by_attributes(name, node)
            labels[name] = label_in(node)
    topology.add_aliases(labels)
    key = "edges" if "edges" in graph else "links"
    links = [_link(entry, f"{key}[{i}]") for i, entry in enumerate(_listed(graph, key) if key in graph else [])]
    _add_links(topology, links)
    return topology


def _hashable(identity: Any) -> Any:
    return tuple(identity) if isinstance(identity, list) else identity


def _link(entry: Any, place: str) -> dict[str, Any]:
    with blaming(place):
        link = _folded(entry, "a link")
        for end in ("source", "target"):
            if end not in link:
                raise InputError(f"expected the key {end!r}")
            link[end] = link[end] if type(link[end]) is int else node_name(_hashable(link[end]))
    return (link["properties"] if isinstance(link.get("properties"), dict) else {}) | link


def _add_links(topology: Topology, links: list[dict[str, Any]]) -> None:
    names = list(topology.nodes)
    ends = [link.pop(end) for link in links for end in ("source", "target")]
    # Older node-link files, and d3, give a link's ends as places in the list of nodes.
    by_place = all(type(end) is int and 0 <= end < len(names) for end in ends)
    if by_place and any(str(end) not in topology.nodes for end in ends):
        ends = [names[end] for end in ends]
        topology.notes.append("the links' ends were read as places in the list of nodes")
    for link, sender, receiver in zip(links, ends[0::2], ends[1::2], strict=True):
        topology.add_link(sender, receiver, link)
    if len(topology.nodes) > len(names):
        topology.notes.append(f"{len(topology.nodes) - len(names)} nodes appear in links but not in the list of nodes")
