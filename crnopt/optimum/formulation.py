"""A scenario's programs: Λ_I(ε) or Λ_E(ε), and the questions of feasibility around them."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crnopt.optimum.program import Program
from crnopt.scenario.scenario import Scenario
from crnopt.scenario.traffic import Traffic
from crnopt.schedules.graph import ConflictGraph

# No link carries this. A cap of 1 would tie with a saturated link, and could take the price that belongs to the link.
_BEYOND_A_LINK = 2.0


def conflict_graph(scenario: Scenario, method: str = "auto", deadline: float = math.inf) -> ConflictGraph:
    interference = scenario._spec.interference
    ends = None
    if interference.model == "k-hop" and interference.k == 1 and not interference.conflicts:
        ends = np.unique([link[1:] for link in scenario._links], return_inverse=True)[1].reshape(-1, 2)
    return ConflictGraph(scenario.links, scenario._conflicts, ends, method, deadline)


class Caps(NamedTuple):
    """The most that the primary user and each relay can have admitted, and whether arrivals set that."""

    rates: tuple[float, ...]
    by_arrivals: bool = True


def unbuffered_caps(scenario: Scenario) -> Caps:
    """What the theorems compare with: μ_M and A_M, or with random arrivals E[min(E, cap)]."""
    if not scenario._traffic:
        return Caps(tuple(scenario._admission_caps), False)
    return Caps(tuple(map(Traffic.usable_mean, scenario._traffic, scenario._admission_caps)))


def printed_caps(scenario: Scenario) -> Caps:
    """The paper's reading, under which neither arrivals nor A_M limit anything."""
    return Caps((scenario.max_admission, *[_BEYOND_A_LINK] * len(scenario.relays)), False)


class Formulation:
    """The needs that a rate vector puts on the links. `needs @ rates` is what `effect @ flows` must cover.

    Inelastic: the rates are the primary user's and each relay's; the needs are a net outflow from the source and from
    each relay, then each secondary link. Elastic: the rates are the routes' λ_k; the needs are the links themselves.

    `caps` limit the admitted loads, the primary user's first. With random arrivals they leave room for ε too.
    """

    def __init__(self, scenario: Scenario, graph: ConflictGraph, caps: Caps | None = None, scale: float = 1.0) -> None:
        self.scenario, self.graph, self.scale = scenario, graph, scale
        self.caps = caps or unbuffered_caps(scenario)
        self.capped = self.caps.by_arrivals
        self.primary_cap, self.relay_caps = float(self.caps.rates[0]), np.array(self.caps.rates[1:], dtype=float)

    @cached_property
    def effect(self) -> sparse.csr_array:
        scenario = self.scenario
        links, relays = len(scenario.links), len(scenario.relays)
        if scenario._elastic:
            return sparse.eye_array(links, format="csr")
        row = {node: number for number, node in enumerate((scenario.source, *scenario.relays))}
        entries = [(1.0, 1 + relays + number, links - relays + number) for number in range(relays)]
        for number, link in enumerate(scenario._primary_links):
            entries.append((1.0, row[link.sender], number))
            entries += [(-1.0, row[link.receiver], number)] if link.receiver in row else []
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(1 + 2 * relays, links))

    @cached_property
    def needs(self) -> sparse.csr_array:
        scenario = self.scenario
        relays = len(scenario.relays)
        if not scenario._elastic:
            own = [0, *range(1 + relays, 1 + 2 * relays)]
            return sparse.csr_array((np.ones(1 + relays), (own, range(1 + relays))))
        row = {name: number for number, name in enumerate(scenario.links)}
        entries = []
        for k, route in enumerate(scenario.routes):
            entries += [(1.0, row[f"{a}->{b}"], k) for a, b in route.hops]
            entries += [(route.reward, row[f"{a}->{a}'"], k) for a in route.relays if route.reward]
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(len(row), len(scenario.routes)))

    @cached_property
    def _floor(self) -> np.ndarray:
        """The needs of the primary user's minimum."""
        floor = np.zeros(self.effect.shape[0])
        floor[0] = self.scenario.min_rate
        return floor

    @cached_property
    def _margin(self) -> np.ndarray:
        """The needs that a unit of ε adds."""
        return self.needs @ np.ones(self.needs.shape[1])

    @cached_property
    def epsilon_cap(self) -> float:
        """The largest ε that the admission caps allow."""
        if not self.scenario._elastic:
            return min(self.primary_cap - self.scenario.min_rate, self.relay_caps.min() if self.capped else math.inf)
        rows, caps = self._elastic_limits
        sums = rows.sum(axis=1)
        return float(np.min(caps[sums > 0] / sums[sums > 0])) if self.capped else math.inf

    @cached_property
    def _elastic_limits(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.ones((1, len(self.scenario.routes)))
        if not self.capped:
            return rows, np.array([self.primary_cap])
        rewards = self.needs[-len(self.relay_caps) :].toarray()
        return np.vstack([rows, rewards]), np.append(self.primary_cap, self.relay_caps)

    def at(self, epsilon: float) -> Program:
        scenario = self.scenario
        base, margin = self._floor + epsilon * self._margin, epsilon if self.capped else 0.0
        if scenario._elastic:
            rows, caps = self._elastic_limits
            room = np.maximum(caps - margin * rows.sum(axis=1), 0)
            ones = np.ones(len(scenario.routes))
            return replace(self._frame, base=base, caps=_BEYOND_A_LINK * ones, limit_rows=rows, room=room)
        caps = np.clip(self.relay_caps - margin, 0, _BEYOND_A_LINK)
        weights, utility = np.array(scenario._weights), scenario._utility.weighted(1.0)
        return Program(self.graph, self.effect, base, self.needs[:, 1:], caps, weights, utility, scale=self.scale)

    def along(self, rates: np.ndarray) -> Program:
        """For the largest multiple of a rate vector that lies in the region."""
        return self._frame.along(np.zeros(len(self._floor)), self.needs @ rates)

    def towards(self, gains: np.ndarray, coordinates: list[int], others: np.ndarray) -> Program:
        """For the point of the region furthest along `gains` in `coordinates`, the other rates being `others`."""
        caps = np.ones(len(coordinates))
        return replace(self._frame, base=self.needs @ others, load=self.needs[:, coordinates], caps=caps, weights=gains)

    def serving(self, relay_rates: np.ndarray) -> tuple[Program, Program]:
        """For how far the busiest of these secondary rates can grow, and for the most primary rate beside them."""
        base = np.append(np.zeros(self.effect.shape[0] - len(relay_rates)), relay_rates)
        primary = self.needs if self.scenario._elastic else self.needs[:, :1]
        load, ones = (
            sparse.diags_array((np.arange(len(base)) < len(base) - len(relay_rates)) * 1.0) @ primary,
            np.ones(primary.shape[1]),
        )
        beside = replace(self._frame, base=base, load=load.tocsr(), caps=ones, weights=ones)
        return self._frame.along(0 * base, base / base.max() if base.any() else self._margin), beside

    @property
    def largest_primary_rate(self) -> Program:
        return self.along(np.eye(1, self.needs.shape[1]).ravel())

    @cached_property
    def largest_epsilon(self) -> Program:
        return self._frame.along(self._floor, self._margin, max(self.epsilon_cap, 0.0))

    @cached_property
    def _frame(self) -> Program:
        ones = np.ones(self.needs.shape[1])
        return Program(self.graph, self.effect, self._floor, self.needs, ones, ones, scale=self.scale)
