"""What a time-sharing and a set of prices prove about any scenario's links, in exact arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from fractions import Fraction
from itertools import combinations

from crnopt.certificates.heaviest import heaviest_weight
from crnopt.scenario.instance import Instance

Amounts = Mapping[str, Fraction]
TimeSharing = list[tuple[Fraction, list[str]]]
ZERO = Fraction(0)
AS_WRITTEN = "as written"


class Refuted(Exception):
    """The evidence does not prove what it should."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Refuted(otherwise)


def require_known(amounts: Amounts, known: Container[str], what: str) -> None:
    for name, amount in amounts.items():
        require(name in known, f"the {what} of {name!r} names nothing in the scenario")
        require(amount >= 0, f"the {what} of {name!r} is negative")


class BaseEvidence(ABC):
    """A model's subclass says what rates are worth. `case` is how a certificate of this `format` reads the scenario."""

    def __init__(self, instance: Instance, format: int) -> None:
        self.instance, self.format, self.case = instance, format, AS_WRITTEN
        self.index = {name: number for number, name in enumerate(instance.link_names)}
        indptr, indices = instance.conflicts.indptr, instance.conflicts.indices
        self.neighbours = [set(indices[indptr[v] : indptr[v + 1]].tolist()) for v in range(len(self.index))]

    @abstractmethod
    def lower_bound(self, time_sharing: TimeSharing, rates: Amounts, flows: Amounts) -> Fraction: ...

    @abstractmethod
    def upper_bound(self, prices: Amounts, cap_prices: Amounts) -> Fraction: ...

    def infeasibility(self, prices: Amounts) -> str:
        """What these prices show to be out of reach."""
        raise Refuted("this model has no minimum that prices could rule out")

    def essentials(self) -> dict[str, object]:
        """All that the optimum depends on, in a form that the order of a file's entries does not change."""
        names = self.instance.link_names
        conflicts = {(names[a], names[b]) for a, others in enumerate(self.neighbours) for b in others}
        return {"model": self.instance.spec.model, "links": set(names), "conflicts": conflicts}

    def service(self, time_sharing: TimeSharing) -> dict[str, Fraction]:
        require(all(share >= 0 for share, _ in time_sharing), "a share is negative")
        require(sum(share for share, _ in time_sharing) <= 1, "the shares sum to more than 1")
        service = dict.fromkeys(self.index, ZERO)
        for number, (share, links) in enumerate(time_sharing):
            for link in links:
                require(link in service, f"schedule {number} has the unknown link {link!r}")
                service[link] += share
            for a, b in combinations(links, 2):
                if a == b or self.index[a] in self.neighbours[self.index[b]]:
                    raise Refuted(f"in schedule {number}, {a} and {b} conflict")
        return service

    def require_served(self, time_sharing: TimeSharing, loads: Amounts) -> None:
        service = self.service(time_sharing)
        for name, load in loads.items():
            require(load <= service[name], f"the time-sharing serves {name} less than its load")

    def heaviest(self, prices: Amounts) -> Fraction:
        require_known(prices, self.index, "price")
        return heaviest_weight(self.neighbours, [prices.get(link, ZERO) for link in self.index])
