"""Topology files, recognised by what they hold and not by their name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from crnopt._errors import InputError
from crnopt._files import PathLike, blaming, read_text
from crnopt.network.formats.dimacs import read_dimacs
from crnopt.network.formats.json_graphs import read_json_graph
from crnopt.network.formats.markup import read_gml, read_graphml
from crnopt.network.formats.tables import read_table
from crnopt.network.topology import Topology


@dataclass(frozen=True)
class Hints:
    """What the user said about a file that may be ambiguous."""

    holds: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    encoding: str | None = None
    has_range: bool = False


def is_dimacs(text: str) -> bool:
    return bool(re.search(r"^[ \t]*p\s+(edges?|col)\s+\d", text.lstrip()[:65536], re.MULTILINE | re.IGNORECASE))


def parse_topology(text: str, hints: Hints) -> Topology:
    head = text.lstrip()[:65536]
    if head.startswith("<"):
        return read_graphml(text)
    if head.startswith("{") or re.match(r"\[\s*[\[{\"]", head):
        return read_json_graph(text)
    if re.search(r"^[ \t]*graph\s*\[", head, re.MULTILINE | re.IGNORECASE):
        return read_gml(text)
    if is_dimacs(head):
        return read_dimacs(text)
    return read_table(text, hints.holds, hints.columns, hints.has_range)


def read_topology(path: PathLike, hints: Hints | None = None) -> Topology:
    hints = hints or Hints()
    notes: list[str] = []
    with blaming(path):
        topology = parse_topology(read_text(path, notes, hints.encoding), hints)
        if not topology.nodes:
            raise InputError("the file holds no nodes")
    topology.notes[:0] = notes
    return topology
