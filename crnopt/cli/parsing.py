"""Arguments that are more than a number: users' functions, KEY=VALUE pairs and grids."""

import functools
import importlib
import importlib.util
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from crnopt._errors import CrnoptError, InputError, suggestion


def _module(place: str) -> Any:
    if not place.endswith(".py"):
        sys.path.insert(0, "")
        return importlib.import_module(place)
    sys.path.insert(0, str(Path(place).resolve().parent))
    spec = importlib.util.spec_from_file_location(f"crnopt_user_{Path(place).stem}", place)
    assert spec and spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def function_at(reference: str | None) -> Callable[..., Any] | None:
    """The function that "FILE.py:NAME" or "MODULE:NAME" names."""
    if reference is None:
        return None
    place, _, name = reference.rpartition(":")
    if not place:
        raise InputError(f"expected a function as FILE.py:NAME or MODULE:NAME, got {reference!r}")
    try:
        module = _module(place)
    except Exception as error:
        raise InputError(f"{place}: cannot be imported: {type(error).__name__}: {error}") from None
    if not callable(function := getattr(module, name, None)):
        raise InputError(
            f"{place}: there is no function {name!r}; {suggestion(name, (n for n in vars(module) if n[0] != '_'))}"
        )
    if hasattr(function, "py_func"):  # compiled by numba, and to be called as it is
        return function

    @functools.wraps(function)
    def blamed(argument: Any) -> Any:
        try:
            return function(argument)
        except CrnoptError:
            raise
        except Exception as error:
            when = f" in slot {argument.t}" if hasattr(argument, "t") else ""
            raise InputError(f"{reference} raised {type(error).__name__}{when}: {error}") from None

    return blamed


def scheduler_at(reference: str | None) -> Any:
    return function_at(reference) if reference and ":" in reference else reference


def _value(text: str) -> Any:
    """A TOML value if it is one, and otherwise the text itself."""
    try:
        return (
            tomllib.loads(f"value = {text}")["value"]
            if text.strip()[:1] in tuple("[{\"'") or ":" not in text
            else text.strip()
        )
    except (ValueError, RecursionError):
        try:
            return float(text) if "." in text else text.strip()
        except ValueError:
            return text.strip()


def _pairs(texts: list[str] | None) -> list[tuple[str, str]]:
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"expected KEY=VALUE, got {text!r}")
    return [(key.strip(), value) for key, _, value in (text.partition("=") for text in texts or ())]


def assignments(texts: list[str] | None) -> dict[str, Any]:
    return {key: _value(value) for key, value in _pairs(texts)}


def grid_in(texts: list[str]) -> dict[str, list[Any]]:
    """Each text is KEY=A,B,C, and a value A..B stands for the whole numbers from A to B."""
    grid: dict[str, list[Any]] = {}
    for key, text in _pairs(texts):
        listed = _value(f"[{text}]")
        for value in listed if isinstance(listed, list) else map(_value, text.split(",")):
            first, dots, last = value.partition("..") if isinstance(value, str) else ("", "", "")
            is_range = dots and first.isdecimal() and last.isdecimal() and len(last) < 7
            grid.setdefault(key, []).extend(range(int(first), int(last) + 1) if is_range else [value])
        grid.setdefault(key, [])
    return grid


def count(text: str | None) -> int | None:
    """A number of slots, which may be written as 1e6 or 1_000_000."""
    if text is None:
        return None
    try:
        number = float(text)
    except ValueError:
        number = 0.5
    if not number.is_integer() or number < 1:
        raise InputError(f"slots: expected a whole number of at least 1, got {text!r}")
    return int(number)
