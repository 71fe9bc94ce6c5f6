"""Keeping only the links whose attributes pass the scenario's filter."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from crnopt._errors import InputError, suggestion
from crnopt._files import blaming
from crnopt._keys import validated
from crnopt.network.formats.cells import is_missing, number_in
from crnopt.network.keys import Threshold
from crnopt.network.topology import Topology


def _comparable(value: object) -> object:
    text = str(value).strip().lower()
    return text if (number := number_in(text)) is None else number


def _test(rule: Any) -> Callable[[object], bool]:
    if not isinstance(rule, Mapping):
        allowed = {_comparable(each) for each in (rule if isinstance(rule, list | tuple) else [rule])}
        return lambda value: _comparable(value) in allowed
    threshold = validated(Threshold, rule)
    least = -math.inf if threshold.min is None else threshold.min
    most = math.inf if threshold.max is None else threshold.max

    def within(value: object) -> bool:
        number = number_in(str(value).strip())
        if number is None:
            raise InputError(f"expected every link to have a number here, got {value!r}")
        return least <= number <= most

    return within


def apply_filter(topology: Topology, rules: Mapping[str, Any]) -> None:
    """A rule is a value, a list of values, or a table with min and max. A link without the attribute fails it."""
    for attribute, rule in rules.items():
        with blaming(f"network.filter.{attribute}"):
            known = {str(key) for *_, attributes in topology.links for key in attributes}
            spellings = [key for key in sorted(known) if key.strip().lower() == attribute.strip().lower()]
            if not spellings:
                advice = suggestion(attribute, sorted(known)) if known else "the links have no attributes"
                raise InputError(f"no link has this attribute; {advice}")
            passes = _test(rule)
            values = [next((link[2][key] for key in spellings if key in link[2]), None) for link in topology.links]
            kept = [
                link
                for link, value in zip(topology.links, values, strict=True)
                if not is_missing(str(value)) and passes(value)
            ]
            if not kept:
                raise InputError(f"no link passes; the values include {sorted(set(map(str, values)))[:5]}")
            topology.notes.append(f"{len(topology.links) - len(kept)} links were left out by the filter on {attribute}")
            topology.links = kept
