"""What each link carries in a slot: one number for all, a table by link, or an attribute of a file's links."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from crnopt import _limits
from crnopt._errors import InputError, suggestion
from crnopt.network.formats.cells import number_in, require_plain_numbers
from crnopt.network.paths import Arc
from crnopt.network.topology import Topology

_USUAL_NAMES = ("capacity", "rate")


def _attributes(topology: Topology) -> dict[str, str]:
    """The links' attributes, each spelling with its plain form."""
    return {str(key): str(key).strip().lower() for *_, attributes in topology.links for key in attributes}


def unused_rates(topology: Topology, used: Iterable[str]) -> list[str]:
    """The attributes that look like rates, other than those `used`."""
    taken = {name.strip().lower() for name in used}
    return [key for key, plain in _attributes(topology).items() if plain in _USUAL_NAMES and plain not in taken]


def rates_from(attribute: str, topology: Topology, arcs: Sequence[Arc]) -> np.ndarray:
    """A two-way link has its rate in both directions, unless the other direction is listed with its own."""
    known = _attributes(topology)
    spellings = [key for key, plain in known.items() if plain == attribute.strip().lower()]
    if not spellings:
        advice = suggestion(attribute, sorted(known)) if known else "the links have no attributes"
        raise InputError(f"no link has the attribute {attribute!r}; {advice}")
    given: dict[Arc, list[object]] = {}
    for sender, receiver, attributes in topology.links:
        given.setdefault((sender, receiver), []).append(next((attributes[k] for k in spellings if k in attributes), ""))
    require_plain_numbers(
        [(f"the link {a}->{b}", str(each).strip()) for (a, b), cells in given.items() for each in cells]
    )
    rates = [[_rate(value, a, b) for value in given.get((a, b)) or given[b, a]] for a, b in arcs]
    if any(len(each) > 1 for each in rates):
        topology.notes.append(f"parallel links were given the largest {attribute} among them")
    return np.array(list(map(max, rates)))


def _rate(value: object, sender: str, receiver: str) -> float:
    rate = number_in(str(value).strip())
    if rate is None or not (rate == 0 or _limits.SMALLEST_RATE <= rate <= _limits.LARGEST_RATE):
        raise InputError(
            f"the link {sender}->{receiver}: expected a rate of 0 or from {_limits.SMALLEST_RATE:g} to "
            f"{_limits.LARGEST_RATE:g}, got {str(value)[:40]!r}"
        )
    return rate


def overridden(values: np.ndarray, table: Mapping[str, float], index: Mapping[str, int]) -> np.ndarray:
    """A copy of `values` with those that `table` names. `index` gives each name's place."""
    values = values.copy()
    for name, value in table.items():
        if name not in index:
            raise InputError(f"unknown link {name!r}; {suggestion(name, index)}")
        values[index[name]] = value
    return values
