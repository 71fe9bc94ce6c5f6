"""Adjacency matrices: bare, under a row of names, or with names along both sides."""

from typing import NamedTuple

from crnopt._errors import InputError
from crnopt.network.formats.cells import Row, number_in, usual_width
from crnopt.network.topology import Topology


class _Layout(NamedTuple):
    names: list[str]
    rows: list[Row]  # in the order of the columns, without their labels
    labelled: bool


def _layout(rows: list[Row]) -> _Layout | None:
    for start, header in enumerate(rows[:40]):
        size = len(rows) - start - 1
        columns = [cell.casefold() for cell in header.cells[-size:]]
        corner_is_a_label = len(header.cells) == size + 1 and number_in(header.cells[0]) is None
        if size > 2 and (corner_is_a_label or len(header.cells) == size) and len(set(columns)) == size:
            body = {row.cells[0].casefold(): row for row in rows[start + 1 :]}
            if body.keys() == set(columns) and (len(header.cells) > size or usual_width(rows) > size):
                ordered = [body[column] for column in columns]
                return _Layout(
                    [row.cells[0] for row in ordered], [Row(row.line, row.cells[1:]) for row in ordered], True
                )
    size = usual_width(rows)
    above, body_rows = rows[:-size], rows[-size:]
    if len(body_rows) < size or any(len(row.cells) != size for row in body_rows):
        return None
    if above and size > 4 and len(above[-1].cells) == len(set(above[-1].cells)) == size:
        return _Layout(above[-1].cells, body_rows, False)
    titles_only = all(number_in(row.cells[0]) is None and len(row.cells) != size for row in above)
    return _Layout([str(index) for index in range(size)], body_rows, False) if titles_only else None


def is_matrix(rows: list[Row], has_known_header: bool) -> bool:
    """Whether the rows are meant as a matrix, even a damaged one, which must then not pass for another table."""
    layout = _layout(rows)
    if layout and layout.labelled:
        return True
    if has_known_header:
        return False
    if layout and len(layout.names) > 2 and all(number_in(row.cells[i]) == 0 for i, row in enumerate(layout.rows)):
        return True
    width, cells = usual_width(rows), [cell for row in rows[-50:] for cell in row.cells]
    binary = sum(cell in ("0", "1", "0.0", "1.0") for cell in cells) / len(cells)
    return width > 2 and abs(len(rows) - width) <= 3 and binary > (0.6 if width > 4 else 0.99)


def read_matrix(rows: list[Row]) -> Topology:
    if (layout := _layout(rows)) is None:
        raise InputError(
            "expected a square adjacency matrix, bare or with the same names in its first row and first column; "
            "if it is another kind of table, say so with the key 'holds'"
        )
    topology, size = Topology(), len(layout.names)
    names = [topology.add_node(name) for name in layout.names]
    entries = {}
    for i, row in enumerate(layout.rows):
        for j, cell in enumerate(row.cells):
            value = 0.0 if cell in ("", "0") else number_in(cell)
            if value is None or value < 0 or j >= size:
                raise InputError(f"line {row.line}: expected {size} numbers, none negative, got {cell[:40]!r}")
            if value:
                entries[i, j] = value
    topology.directed = any((j, i) not in entries for i, j in entries)
    if topology.directed and len({i < j for i, j in entries if i != j}) == 1:
        topology.directed = False
        topology.notes.append("only one triangle of the matrix is filled: its links were taken in both directions")
    for (i, j), value in entries.items():
        if topology.directed or i <= j or (j, i) not in entries:
            topology.add_link(names[i], names[j], {"weight": value})
    return topology
