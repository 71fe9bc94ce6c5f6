"""Delimited text as rows of cells: the delimiter, comments, titles and numbers as people write them."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from crnopt import _limits
from crnopt._errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a"}
_SAMPLE_LINES = 200


class Row(NamedTuple):
    line: int
    cells: list[str]
    commented: bool = False


def number_in(cell: str) -> float | None:
    """The number that a cell spells, with a decimal point or a decimal comma, or None."""
    cell = cell.replace("\u2212", "-")
    return float(cell.replace(",", ".")) if len(cell) < 64 and _NUMBER.fullmatch(cell) else None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\n", " ")
    if delimiter == " ":
        line = " ".join(line.split())
    elif delimiter == "  ":
        return re.split(r"\s{2,}", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"not a table: {error}") from None
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    words = [line.split() for line in lines]
    with_commas = [word for line in words for word in line if "," in word]
    only_decimal_commas = all(number_in(word) is not None for word in with_commas) and min(map(len, words)) > 1
    for delimiter in "\t;|,":
        most_lines_have_it = 2 * sum(delimiter in line.strip() for line in lines) > len(lines)
        if most_lines_have_it and not (delimiter == "," and only_decimal_commas):
            return delimiter
    aligned = {len(_split(line, "  ")) for line in lines}
    if len(aligned) == 1 and aligned != {1} and len(set(map(len, words))) > 1:  # columns of names with spaces
        return "  "
    return " "


def rows_in(text: str) -> list[Row]:
    """Every row that has a cell, comments before the first row included: one of them may be the header."""
    declared = re.match(r'\s*"?sep=([^"\n])"?\n', text, re.IGNORECASE)
    content = (line for line in io.StringIO(text) if line.strip() and line.lstrip()[0] not in "#%")
    sample = [line.rstrip("\n") for line in islice(content, _SAMPLE_LINES)]
    if not sample:
        raise InputError("the file holds only comments")
    delimiter = declared[1] if declared else _delimiter(sample)
    _limits.require_within(len(re.findall(r"\n[^\n#%]", text[: 2**23])) - 1000, _limits.LINKS, "rows")
    rows: list[Row] = []
    in_data = False
    lines, open_quote = enumerate(io.StringIO(text), 1), re.compile(rf'(?:^|{re.escape(delimiter)})\s*"[^"]*$')
    for number, line in lines:
        while (
            line.count('"') % 2 and line.lstrip()[0] not in "#%" and open_quote.search(line)
        ):  # a cell with a line break
            if len(line) > 100_000 or (more := next(lines, None)) is None:
                raise InputError(f"line {number}: a quoted cell is never closed")
            line += more[1]
        if line.lstrip().lower().startswith(("sep=", '"sep=')) and not in_data:
            continue
        commented = line.lstrip().startswith(("#", "%"))
        cells = _split(line.lstrip().lstrip("#% ") if commented else line.rstrip("\n"), delimiter)
        if any(cells) and not (commented and in_data):
            rows.append(Row(number, cells, commented))
            in_data = in_data or not commented
            _limits.require_within(len(rows) - 100, _limits.LINKS, "rows")
    if not in_data:
        raise InputError("the file holds no rows")
    return _without_empty_columns(rows)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """A spreadsheet's empty columns go, and the empty cells that end a row."""
    used = sorted({column for row in rows if not row.commented for column, cell in enumerate(row.cells) if cell})
    for row in rows:
        if not row.commented and len(used) <= used[-1]:
            row.cells[:] = [row.cells[column] for column in used if column < len(row.cells)]
        while not row.cells[-1]:
            row.cells.pop()
    return rows


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def require_plain_decimals(rows: list[Row], columns: list[int]) -> None:
    require_plain_numbers(
        [(f"line {row.line}", row.cells[at]) for row in rows for at in columns if at < len(row.cells)]
    )


def require_plain_numbers(cells: list[tuple[str, str]]) -> None:
    """Refuse numbers whose comma may separate thousands. Each comes after the words for where it is."""
    with_comma = [(place, cell) for place, cell in cells if "," in cell and number_in(cell) is not None]
    grouped = [pair for pair in with_comma if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", pair[1])]
    if with_comma and (len(grouped) == len(with_comma) or any("." in cell for _, cell in cells)):
        place, cell = (grouped or with_comma)[0]
        raise InputError(
            f"{place}: the comma in {cell!r} may mark decimals or thousands; "
            "save the numbers with a decimal point and no thousands separator"
        )
