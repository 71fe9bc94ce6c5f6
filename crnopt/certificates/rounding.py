"""From a solver's floating-point numbers to fractions."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from crnopt.certificates.evidence import TimeSharing

Rounding = Callable[[float], Fraction]


def simple_roundings(values: np.ndarray) -> Iterator[Rounding]:
    """To simple fractions, if they fit `values`, as at a small LP's corner."""
    largest = float(np.max(values, initial=0.0)) or 1.0
    for denominator in (10**3, 10**5, 10**7):
        fractions, common = [], 1
        for value in values.tolist():
            fractions.append(Fraction(value).limit_denominator(denominator))
            if (common := math.lcm(common, fractions[-1].denominator)) >= 10**12:
                break
        if common < 10**12 and np.allclose(np.array(fractions, dtype=float), values, rtol=0, atol=1e-11 * largest):
            yield lambda value, denominator=denominator: Fraction(value).limit_denominator(denominator)  # type: ignore[misc]
            return


def roundings(values: np.ndarray) -> Iterator[Rounding]:
    """The simple one, and last thirteen digits of the largest value."""
    yield from simple_roundings(values)
    unit = Fraction(10) ** (math.floor(math.log10(float(np.max(values, initial=0.0)) or 1.0)) - 13)
    yield lambda value: math.floor(Fraction(value) / unit) * unit


def to_own_digits(value: float) -> Fraction:
    """Fifteen of them, however small the value."""
    return Fraction(f"{value:.14e}")


def exact_shares(time_sharing: Sequence[tuple[float, Sequence[str]]], rounding: Rounding) -> TimeSharing:
    shares = [(rounding(share), list(links)) for share, links in time_sharing]
    total = max(sum(share for share, _ in shares), 1)
    return [(share / total, links) for share, links in shares if share]


def outward(value: Fraction, direction: Callable[[Fraction], int]) -> Fraction:
    """A simple fraction as it is, and any other rounded in the safe direction to fifteen digits."""
    if value.denominator < 10**12:
        return value
    unit = Fraction(10) ** (math.floor(math.log10(abs(value))) - 14)
    return direction(value / unit) * unit
