"""Tables of positions and tables of links, with or without a header."""

import re
from collections.abc import Mapping

from crnopt._errors import InputError, suggestion
from crnopt._files import blaming
from crnopt.network.formats.cells import Row, is_missing, number_in, require_plain_decimals, rows_in, usual_width
from crnopt.network.formats.matrices import is_matrix, read_matrix
from crnopt.network.topology import COORDINATE_NAMES, Topology

_LINK_ENDS = {
    "source": {"source", "src", "from", "sender", "tx", "node1", "nodea", "id1", "start"},
    "target": {"target", "dst", "dest", "destination", "to", "receiver", "rx", "node2", "nodeb", "id2", "end"},
}
_ID_WORDS = ("id", "nodeid", "moteid", "node", "name", "mac", "label", "mote", "hostname", "station", "site")
_FILLER = r"location|position|coordinate|coords?|pos|loc|degrees|deg|meters|metres|m"
_UNIT = re.compile(r"\D{0,12}")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|average|mean", re.IGNORECASE)
_HEADER_WITHIN = 40
Roles = dict[str, int]


def read_table(text: str, holds: str | None, columns: Mapping[str, str | int], has_range: bool) -> Topology:
    everything = rows_in(text)
    rows = [row for row in everything if not row.commented]
    topology = Topology()
    header, roles = _header(everything, columns)
    if holds == "matrix" or (holds is None and not columns and is_matrix(rows, has_known_header=bool(roles))):
        return read_matrix(rows)
    body = [row for row in rows if row.line > header.line] if header else _below_titles(rows)
    if not body:
        raise InputError("the table has a header and no rows")
    if not header:
        header, body = _unnamed_header(body)
    if skipped := [row for row in rows if row.line < body[0].line and row is not header]:
        topology.notes.append(f"{len(skipped)} lines above the table were skipped, from {skipped[0].cells[0]!r}")
    if not roles:
        roles = _guessed_roles(body, holds, has_range)
        topology.notes.append(f"no known header: the columns were read as {', '.join(roles)}")
    body = [row for row in body if header is None or row.cells != header.cells]
    if (
        header
        and len(body) > 1
        and all(_UNIT.fullmatch(cell) for cell in body[0].cells)
        and _cell(body[0], roles.get("id", 0)) in ("", "-")
    ):
        topology.notes.append(f"line {body.pop(0).line} was skipped as a row of units")
    if (
        len(body) > 1
        and _SUMMARY.fullmatch(body[-1].cells[0])
        and body[-1].cells[0] not in (c for row in body[:-1] for c in row.cells)
    ):
        topology.notes.append(f"line {body.pop().line} was skipped as a row of totals")
    if not body:
        raise InputError("the table has a header and no rows")
    for row in body:
        if len(row.cells) > max(len(header.cells) if header else usual_width(body[:50]), max(roles.values()) + 1):
            raise InputError(f"line {row.line}: more cells than the table has columns: {row.cells[:8]!r}")
    if "source" in roles and holds != "positions":
        _read_links(body, roles, header, topology)
    else:
        _read_positions(body, roles, topology, named=header is not None or bool(columns))
    return topology


def _roles_named(cells: list[str]) -> Roles:
    roles: Roles = {}
    words = [[word for word in re.split(r"[\W_]+", re.sub(r"[(\[].*", "", cell).lower()) if word] for cell in cells]
    joined = ["".join(each) for each in words]
    for column, word in enumerate(joined):
        bare = re.sub(f"^(?:{_FILLER})(?=[xyz]$)|(?:{_FILLER})+$", "", word[:40])
        end = re.sub("(?<=.)(?:node|id)+$", "", word[:40])
        for role, names in (*COORDINATE_NAMES.items(), *_LINK_ENDS.items()):
            if {word, bare if role in COORDINATE_NAMES else end} & set(names):
                roles.setdefault(role, column)
    if joined[:2] == ["u", "v"] and len(joined) > 2:
        roles |= {"source": 0, "target": 1}
    if {"source", "target"} <= roles.keys():
        return {"source": roles["source"], "target": roles["target"]}
    pair = next((pair for pair in (("x", "y"), ("longitude", "latitude")) if set(pair) <= roles.keys()), None)
    if pair is None:
        return {}
    others = [column for column in range(len(cells)) if column not in roles.values()]
    identity = next((joined.index(word) for word in _ID_WORDS if word in joined), others[0] if others else None)
    kept = {role: roles[role] for role in (*pair, "z") if role in roles}
    return kept if identity is None else {"id": identity} | kept


def _header(rows: list[Row], columns: Mapping[str, str | int]) -> tuple[Row | None, Roles]:
    """The row that names the columns, if there is one, and the column of each role."""
    candidates = rows[:_HEADER_WITHIN]
    width = usual_width([row for row in rows[:1000] if not row.commented])
    named = ((row, _roles_named(row.cells)) for row in candidates if not row.commented or len(row.cells) == width)
    header, roles = next((pair for pair in named if pair[1]), (None, {}))
    if roles and header and "x" in roles and "id" not in roles and len(header.cells) < width:
        raise InputError(f"line {header.line}: the header has fewer cells than the rows below it")
    if not columns:
        return header, roles
    wanted = {name.strip().lower() for name in columns.values() if isinstance(name, str)}
    if wanted:
        header = max(candidates, key=lambda row: len(wanted & {cell.lower() for cell in row.cells}))
    names = [cell.lower() for cell in header.cells] if header else []
    chosen = {}
    for role, column in columns.items():
        if isinstance(column, str) and column.strip().lower() not in names:
            raise InputError(f"there is no column {column!r}; {suggestion(column, header.cells if header else [])}")
        chosen[role] = names.index(column.strip().lower()) if isinstance(column, str) else column - 1
        if not 0 <= chosen[role] < max(width, len(names)):
            raise InputError(f"columns.{role}: expected a column from 1 to {width}, got {column}")
    if chosen.keys() <= {"id", "z"}:
        chosen = roles | chosen
    if not any(set(pair) <= chosen.keys() for pair in (("source", "target"), ("x", "y"), ("latitude", "longitude"))):
        raise InputError("columns: expected source and target, x and y, or latitude and longitude")
    if "source" not in chosen and "id" not in chosen and 0 not in chosen.values():
        chosen["id"] = roles.get("id", 0)
    return header, chosen


def _below_titles(rows: list[Row]) -> list[Row]:
    """The rows from the first that is shaped like the rest."""
    width = usual_width(rows)

    def is_title(row: Row) -> bool:
        misshapen = len(row.cells) > width or len(row.cells) < min(width, 2)
        return misshapen and number_in(row.cells[0]) is None

    return rows[next(i for i, row in enumerate(rows) if not is_title(row)) :]


def _unnamed_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Split off rows of words that stand over columns of numbers."""
    header = None
    while len(rows) > 2 and all(number_in(cell) is None for cell in rows[0].cells):
        over = range(len(rows[0].cells))
        if not any(all(i < len(row.cells) and number_in(row.cells[i]) is not None for row in rows[-2:]) for i in over):
            break
        header, rows = rows[0], rows[1:]
    return (header if header and len(header.cells) >= usual_width(rows) else None), rows


def _guessed_roles(rows: list[Row], holds: str | None, has_range: bool) -> Roles:
    width = usual_width(rows)
    if width < 2:
        raise InputError(f"line {rows[0].line}: expected a table with two or more columns, or a known graph format")
    first = [row.cells[0] for row in rows]
    second = [number_in(row.cells[1]) for row in rows if len(row.cells) > 1 and not is_missing(row.cells[1])]
    measured = any(value is not None and (value < 0 or not value.is_integer()) for value in second)
    if holds is None:
        if 2 * second.count(None) > len(second):
            holds = "links"
        elif measured or has_range or (width > 2 and all(number_in(cell) is None for cell in first)):
            holds = "positions"
        elif width == 2 or len(set(first)) < len(first):
            holds = "links"
        else:
            raise InputError(
                "the rows may be positions (id x y) or links (source target cost); "
                'add a header, or set holds = "positions" or holds = "links"'
            )
    if holds == "links":
        return {"source": 0, "target": 1}
    if width > 4:
        raise InputError("which columns are the coordinates? Add a header, or set columns = { id = 1, x = 2, y = 3 }")
    if width == 3 and any((value := number_in(cell)) is not None and not value.is_integer() for cell in first):
        return {"x": 0, "y": 1, "z": 2}
    return {role: column for column, role in enumerate(("x", "y") if width == 2 else ("id", "x", "y", "z")[:width])}


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _read_links(rows: list[Row], roles: Roles, header: Row | None, topology: Topology) -> None:
    width = max(len(row.cells) for row in rows)
    others = [column for column in range(width) if column not in roles.values()]
    names = {column: (header and _cell(header, column)) or f"column{column + 1}" for column in others}
    if not header and others:
        names[others[0]] = "cost"
    for row in rows:
        with blaming(f"line {row.line}"):
            attributes = {name: _cell(row, column) for column, name in names.items()}
            topology.add_link(_cell(row, roles["source"]), _cell(row, roles["target"]), attributes)


def _read_positions(rows: list[Row], roles: Roles, topology: Topology, named: bool) -> None:
    geographic = "latitude" in roles
    if not geographic and "x" not in roles:
        raise InputError("expected columns x and y, or latitude and longitude")
    axes = [roles[role] for role in (("longitude", "latitude", "z") if geographic else "xyz") if role in roles]
    require_plain_decimals(rows, axes)
    seen: dict[str, list[float | None]] = {}
    for index, row in enumerate(rows):
        with blaming(f"line {row.line}"):
            name = topology.add_node(_cell(row, roles["id"]) if "id" in roles else index)
            point = [number_in(_cell(row, column)) for column in axes]
            for column, value in zip(axes, point, strict=True):
                if value is None and not is_missing(_cell(row, column)):
                    raise InputError(f"expected a number in column {column + 1}, got {_cell(row, column)[:40]!r}")
            if seen.setdefault(name, point) != point:
                raise InputError(f"the node {name!r} is listed twice, in different places")
            topology.place(name, point, "lonlat" if geographic else "planar" if named else None)
