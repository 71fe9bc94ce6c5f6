"""A user's own claimed bound, checked like the paper's."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crnopt._errors import InputError, suggestion
from crnopt.simulation.result import Simulation
from crnopt.theorems.checks import NOT_APPLICABLE, Check, half_width, status_of

Bound = float | Callable[[Mapping[str, float]], float]
_WRITTEN = re.compile(r"\s*([^<>=\s]+)\s*([<>]=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:\*\s*(\w+)\s*)?")


@dataclass(frozen=True)
class Claim:
    """That something measured on a run is `at_least` or `at_most` a bound.

    `measured` is a function of the Simulation, or the dotted name of one of its fields, such as "settled.objective".
    A bound is a number, or a function of a dict with the keys optimum, optimum_epsilon, V, epsilon, buffer, B, delta
    and N. In a random run the claim is about the expectation.
    """

    name: str
    measured: str | Callable[[Simulation], float]
    at_least: Bound | None = None
    at_most: Bound | None = None

    def __post_init__(self) -> None:
        if (self.at_least is None) == (self.at_most is None):
            raise InputError(f"claim {self.name!r}: give one of at_least and at_most")


def _looked_up(table: Any, path: str) -> Any:
    if table is None or not path:
        return table
    if isinstance(table, list):
        table = dict(enumerate(table))
    keys = {str(key): value for key, value in table.items()} if isinstance(table, Mapping) else {}
    for key, value in keys.items():  # a key, such as a node's name, may itself hold dots
        if path == key or path.startswith(key + "."):
            return _looked_up(value, path[len(key) + 1 :])
    raise InputError(f"a claim names the unknown field {path!r}; {suggestion(path.partition('.')[0], keys)}")


def as_claim(claim: Claim | str) -> Claim:
    """A written claim reads "delay.mean <= 500" or "settled.objective >= 0.9 * optimum"."""
    if isinstance(claim, Claim):
        return claim
    if not (match := _WRITTEN.fullmatch(str(claim))):
        raise InputError(f"expected a claim such as 'settled.objective >= 0.9 * optimum', got {claim!r}")
    field, relation, number, factor = match.groups()

    def bound(facts: Mapping[str, float]) -> float:
        return float(number) * (_looked_up(facts, factor) if factor else 1)

    return Claim(field, field, *((bound, None) if relation == ">=" else (None, bound)))


def claim_check(claim: Claim, facts: Mapping[str, float], simulations: Sequence[Simulation], random: bool) -> Check:
    measure, given = claim.measured, claim.at_most if claim.at_least is None else claim.at_least
    samples = [measure(each) if callable(measure) else _looked_up(each.to_dict(), measure) for each in simulations]
    bound = float(given(facts) if callable(given) else given or 0)
    id, (relation, sign) = f"claim.{claim.name}", ("<=", -1) if claim.at_least is None else (">=", 1)
    if None in samples:
        return Check(id, NOT_APPLICABLE, None, bound, relation=relation, detail="the run did not measure this")
    if not all(isinstance(sample, int | float | np.number) for sample in samples):
        raise InputError(f"claim {claim.name!r}: expected to measure a number, got {str(samples[0])[:60]}")
    measured, noise = float(np.mean(samples)), half_width(samples) if random else 0.0
    interval = (measured - noise, measured + noise) if noise else None
    return Check(
        id, status_of(sign * (measured - bound), measured, noise), measured, bound, False, relation, interval=interval
    )
