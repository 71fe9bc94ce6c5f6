"""GraphML and GML, through networkx's readers."""

import io
import re
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any

from crnopt import _limits
from crnopt._errors import InputError, LimitError
from crnopt._files import require_shallow
from crnopt.network.topology import Topology, from_networkx


def _parsed(kind: str, parse: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse()
    except Exception as error:  # on damaged input networkx raises whatever it stumbles on
        raise InputError(f"not valid {kind}: {str(error)[:200] or type(error).__name__}") from None


def _screen_xml(text: str) -> None:
    """Refuse entities and deep nesting, so that networkx never sees them."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), events=("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > _limits.NESTING:
                raise LimitError(f"elements are nested deeper than the limit of {_limits.NESTING}")
            if event == "end":
                element.clear()
    except DefusedXmlException:
        raise InputError("the file declares XML entities, which are not expanded; write their text in place") from None
    except ParseError as error:
        raise InputError(f"not valid GraphML: {error}") from None


def read_graphml(text: str) -> Topology:
    import networkx

    text = re.sub(r"^<\?xml[^>]*\?>", "", text.lstrip())  # its encoding no longer describes this text
    _limits.require_within(text.count("<node "), _limits.NODES, "nodes")
    _limits.require_within(text.count("<edge "), _limits.LINKS, "links")
    _screen_xml(text)
    if "graphml.graphdrawing.org/xmlns" not in text:
        text = text.replace("<graphml", '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"', 1)
    graphs = _parsed("GraphML", lambda: list(networkx.GraphMLReader(force_multigraph=True)(string=text)))
    if len(graphs) != 1:
        raise InputError(f"expected GraphML with one graph, got {len(graphs)}")
    graph = graphs[0]
    for _, attributes in graph.nodes(data=True):
        attributes.update(graph.graph.get("node_default", {}) | attributes)
    for *_, attributes in graph.edges(data=True):
        attributes.update(graph.graph.get("edge_default", {}) | attributes)
    return from_networkx(graph)


def read_gml(text: str) -> Topology:
    import networkx

    _limits.require_within(len(re.findall(r"node\s*+\[", text)), _limits.NODES, "nodes")
    _limits.require_within(len(re.findall(r"edge\s*+\[", text)), _limits.LINKS, "links")
    require_shallow(text)
    # networkx refuses parallel edges unless the file declares them, and any character beyond ASCII.
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", text), count=1)
    text = "".join(" " if unicodedata.category(each) == "Zs" else each for each in text) if not text.isascii() else text
    escaped = text.encode("ascii", "xmlcharrefreplace").decode()
    graph = _parsed("GML", lambda: networkx.parse_gml(escaped, label=None))
    labels = {node: str(label).strip() for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values()) - {""}) < len(graph):
        return from_networkx(graph)
    topology = from_networkx(networkx.relabel_nodes(graph, labels))
    topology.add_aliases({label: node for node, label in labels.items()})
    return topology
