"""The sweep file: JSON lines, a header that says which sweep it is, and then one line for each finished point."""

import json
import os
from pathlib import Path
from typing import Any

from crnopt._errors import InputError
from crnopt._files import PathLike, blaming, parse_json, write_failure, write_text
from crnopt.experiments.sweeps.points import Row

FORMAT = 1
KIND = "crnopt sweep"


def read_sweep(path: PathLike) -> tuple[dict[str, Any], dict[int, Row], int]:
    """The header, the rows by their point's number, and the length of the file without a last line that a kill tore."""
    with blaming(path):
        try:
            *lines, torn = Path(path).read_bytes().split(b"\n")
            header = parse_json(lines[0].decode("utf-8-sig")) if lines and KIND.encode() in lines[0] else None
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
        if not isinstance(header, dict) or header.get("kind") != KIND or not isinstance(header.get("grid"), dict):
            raise InputError("this is not a sweep file, and it is left as it is")
        if header.get("format") != FORMAT:
            raise InputError(f"this crnopt reads sweep format {FORMAT}, not {header.get('format')!r}")
        rows = {}
        for number, line in enumerate(lines[1:], 2):
            with blaming(f"line {number}"):
                row = parse_json(line.decode(errors="replace"))
                if not isinstance(row, dict) or type(row.get("point")) is not int or "status" not in row:
                    raise InputError("expected a finished point")
            rows[row.pop("point")] = row
    return header, rows, Path(path).stat().st_size - len(torn)


class SweepFile:
    """Opens `path` to go on with the sweep that `identity` describes, or starts it."""

    def __init__(self, path: PathLike, identity: dict[str, Any], version: str) -> None:
        self._path = path
        if not os.path.exists(path) or os.path.getsize(path) == 0:
            write_text(path, json.dumps({"kind": KIND, "format": FORMAT, "crnopt": version, **identity}) + "\n")
        header, self.rows, self._length = read_sweep(path)
        differing = [key for key in identity if header.get(key) != identity[key]]
        if differing or list(header["grid"]) != list(identity["grid"]):  # the keys' order numbers the points
            raise InputError(
                f"{path}: this is a different sweep (see its {(differing or ['grid'])[0]}); choose another name"
            )

    def add(self, point: int, row: Row) -> None:
        line = json.dumps({"point": point} | row).encode() + b"\n"
        try:
            with open(self._path, "r+b", buffering=0) as file:
                try:
                    file.seek(self._length)
                    written = 0
                    while written < len(line):
                        written += file.write(line[written:])
                    self._length += len(line)
                finally:
                    file.truncate(self._length)
                os.fsync(file.fileno())
        except OSError as error:
            raise write_failure(self._path, error) from None
