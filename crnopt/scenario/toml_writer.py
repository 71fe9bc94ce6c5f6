"""Scenario files as a person would lay them out: inline tables, and long lists a few entries to a line."""

from collections.abc import Mapping
from typing import Any

import tomli_w

_WIDTH = 110


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return tomli_w.dumps({"v": value})[4:-1]


def _entry(key: str, value: Any) -> list[str]:
    line = f"{_key(key)} = {_inline(value)}"
    if len(line) > _WIDTH and isinstance(value, Mapping):
        return [f"{_key(key)}.{line}" for inner, each in value.items() for line in ["\n".join(_entry(inner, each))]]
    if len(line) <= _WIDTH or not isinstance(value, list | tuple):
        return [line]
    rows = [" "]
    for item in map(_inline, value):
        if len(rows[-1]) + len(item) > _WIDTH and rows[-1].strip():
            rows.append(" ")
        rows[-1] += f" {item},"
    return ["\n".join([f"{_key(key)} = [", *rows, "]"])]


def toml_text(data: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> str:
    """`comments` are keyed as in "control.V" and stand above their key."""

    def lines_of(table: Mapping[str, Any], prefix: str) -> list[str]:
        lines = []
        for key, value in table.items():
            lines += [f"# {line}" for line in (comments or {}).get(prefix + key, "").splitlines()]
            lines += _entry(key, value)
        return lines

    def is_tables(value: Any) -> bool:
        return isinstance(value, list) and all(isinstance(each, Mapping) for each in value)

    lines = lines_of({key: value for key, value in data.items() if not is_tables([value]) and not is_tables(value)}, "")
    for name, value in data.items():
        for header, section in (
            [(f"[[{name}]]", each) for each in value] if is_tables(value) else [(f"[{name}]", value)]
        ):
            lines += ["", header, *lines_of(section, f"{name}.")] if isinstance(section, Mapping) else []
    return "\n".join(lines) + "\n"
