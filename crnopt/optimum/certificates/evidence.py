"""What a time-sharing and a set of prices prove about a scenario, in exact arithmetic."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations

import networkx

from crnopt._numbers import exact
from crnopt.optimum.certificates.enclosures import Enclosure, admissible_rate, most_profit, rate_worth, worth
from crnopt.optimum.certificates.heaviest import heaviest_weight
from crnopt.scenario.scenario import Scenario

Amounts = Mapping[str, Fraction]
TimeSharing = list[tuple[Fraction, list[str]]]
ZERO = Fraction(0)


class Refuted(Exception):
    """The evidence does not prove what it should."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Refuted(otherwise)


class ExactScenario:
    """Rates are keyed by relay (inelastic) or by a route's number. Caps are keyed by sender: the source or a relay.

    A plan must keep within a cap's low end, and prices pay for its high end. Unless `buffered`, the scenario's
    transport buffers are taken to be 0.
    """

    def __init__(self, scenario: Scenario, buffered: bool = True) -> None:
        self.scenario = scenario
        self.index = {name: number for number, name in enumerate(scenario.links)}
        indptr, indices = scenario._conflicts.indptr, scenario._conflicts.indices
        self.neighbours = [set(indices[indptr[v] : indptr[v + 1]].tolist()) for v in range(len(self.index))]
        self.minimum = rate_worth(scenario._primary_utility, exact(scenario._spec.primary.min_utility or 0.0))
        caps = [Enclosure(exact(cap), exact(cap)) for cap in scenario._admission_caps]
        if scenario._traffic:
            pairs = zip(scenario._traffic, caps, strict=True)
            caps = [admissible_rate(traffic, cap.low, traffic.buffer if buffered else 0) for traffic, cap in pairs]
        senders = (scenario.source, *scenario.relays)
        # A backlogged elastic relay takes its rewards whatever A_M is.
        self.caps = dict(zip(senders, caps[:1] if scenario._elastic and not scenario._traffic else caps, strict=False))
        self.route_loads = {
            str(k): {f"{a}->{b}": Fraction(1) for a, b in route.hops}
            | {f"{a}->{a}'": exact(route.reward) for a in route.relays}
            for k, route in enumerate(scenario.routes if scenario._elastic else ())
        }

    def essentials(self) -> dict[str, object]:
        """All that the optimum depends on, in a form that the order of a file's entries does not change."""
        scenario, names = self.scenario, self.scenario.links
        return {
            "model": scenario.model,
            "source and destination": (scenario.source, scenario.destination),
            "links": set(names),
            "conflicts": {(names[a], names[b]) for a, others in enumerate(self.neighbours) for b in others},
            "routes and rewards": {frozenset(loads.items()) for loads in self.route_loads.values()},
            "primary minimum": self.minimum,
            "utilities": None if scenario._elastic else dict(zip(scenario.relays, scenario.utilities, strict=True)),
            "admission caps, arrivals or buffers": self.caps,
        }

    def admitted_at(self, sender: str, route: str) -> Fraction:
        """What one packet on a route takes from a sender's cap."""
        return (
            Fraction(1) if sender == self.scenario.source else self.route_loads[route].get(f"{sender}->{sender}'", ZERO)
        )

    def _require_known(self, amounts: Amounts, known: Mapping[str, object], what: str) -> None:
        for name, amount in amounts.items():
            require(name in known, f"the {what} of {name!r} names nothing in the scenario")
            require(amount >= 0, f"the {what} of {name!r} is negative")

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

    def lower_bound(self, time_sharing: TimeSharing, rates: Amounts, flows: Amounts) -> Fraction:
        scenario, service = self.scenario, self.service(time_sharing)
        self._require_known(flows, {link.name: None for link in scenario._primary_links}, "flow")
        self._require_known(rates, self.route_loads or dict.fromkeys(scenario.relays), "rate")
        if scenario._elastic:
            loads = {a: sum(self.route_loads[k].get(a, ZERO) * rate for k, rate in rates.items()) for a in service}
            admitted = {a: sum(self.admitted_at(a, k) * rate for k, rate in rates.items()) for a in self.caps}
            value = sum(rates.values(), ZERO)
        else:
            loads = {**flows, **{f"{a}->{a}'": rate for a, rate in rates.items()}}
            admitted = {scenario.source: self.minimum.high, **rates}
            surplus = dict.fromkeys((scenario.destination, *scenario.relays), ZERO) | {
                scenario.source: -self.minimum.high
            }
            for link in scenario._primary_links:
                surplus[link.sender] += flows.get(link.name, ZERO)
                surplus[link.receiver] -= flows.get(link.name, ZERO)
            for node in (scenario.source, *scenario.relays):
                require(surplus[node] >= 0, f"the flows do not carry the primary minimum on from {node!r}")
            pairs = zip(scenario.relays, scenario.utilities, strict=True)
            value = sum((worth(utility, rates.get(a, ZERO)).low for a, utility in pairs), ZERO)
        for name, load in loads.items():
            require(load <= service[name], f"the time-sharing serves {name} less than its load")
        for sender, amount in admitted.items():
            require(amount <= self.caps[sender].low, f"{sender!r} would admit more than its cap")
        return value

    def heaviest(self, prices: Amounts) -> Fraction:
        self._require_known(prices, self.index, "price")
        return heaviest_weight(self.neighbours, [prices.get(link, ZERO) for link in self.index])

    def cheapest_path(self, prices: Amounts) -> Fraction:
        scenario, graph = self.scenario, networkx.DiGraph()
        graph.add_weighted_edges_from((a, b, prices.get(name, ZERO)) for name, a, b in scenario._primary_links)
        return networkx.dijkstra_path_length(graph, scenario.source, scenario.destination)

    def upper_bound(self, prices: Amounts, cap_prices: Amounts) -> Fraction:
        """No time-sharing earns more than the heaviest schedule, and a user at best keeps what it does not pay."""
        scenario, bound = self.scenario, self.heaviest(prices)
        self._require_known(cap_prices, self.caps if scenario._elastic else {}, "cap price")
        if not scenario._elastic:
            for relay, utility in zip(scenario.relays, scenario.utilities, strict=True):
                bound += most_profit(
                    utility, prices.get(f"{relay}->{relay}'", ZERO), min(self.caps[relay].high, Fraction(1))
                )
            return bound - self.minimum.low * self.cheapest_path(prices)
        for route, loads in self.route_loads.items():
            cost = sum((prices.get(link, ZERO) * load for link, load in loads.items()), ZERO)
            cost += sum(price * self.admitted_at(sender, route) for sender, price in cap_prices.items())
            bound += max(1 - cost, ZERO)  # a route carries at most one packet a slot
        return bound + sum(price * self.caps[sender].high for sender, price in cap_prices.items())

    def largest_primary_rate(self, prices: Amounts) -> Fraction:
        """A bound on it: a packet pays at least the cheapest path, out of at most the heaviest schedule."""
        heaviest, cap = self.heaviest(prices), self.caps[self.scenario.source].high
        cost = self.cheapest_path(prices)
        return min(heaviest / cost, cap) if cost else cap
