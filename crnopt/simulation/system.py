"""A scenario under given control, as the flat arrays that compiled code takes.

Both models are one network of primary queues joined by transmissions. The inelastic model has a queue for each node
and a transmission for each link. The elastic model has a queue for each node of each route and a transmission for
each hop. The relays' secondary transmissions come last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crnopt import _limits
from crnopt._errors import InputError
from crnopt._files import blaming
from crnopt.scenario.network import hops_from, neighbours_of
from crnopt.scenario.scenario import Scenario
from crnopt.schedules.graph import ConflictGraph
from crnopt.simulation.frame import UP, WP, YP, Shape, Z, view

EMPTY, OPTIMUM, GIVEN = "empty", "optimum", "given"


@dataclass(frozen=True)
class Control:
    """V, q_M (inelastic only) and the scheduler's name. `as_printed` runs the paper's own CSMA and counter."""

    V: float
    buffer: float | None = None
    scheduler: str = "exact"
    as_printed: bool = False


class Origin(NamedTuple):
    """The queues that runs begin from, and the word for them: EMPTY, OPTIMUM or GIVEN."""

    start: str
    frame: np.ndarray


class Wiring(NamedTuple):
    shape: Shape
    elastic: int
    random: int  # arrivals are random, as in Section 5
    V: float
    q: float
    mu: float
    most_secondary: float  # A_M
    min_rate: float  # f⁻¹(a_P)
    alpha: float
    weights: np.ndarray  # of the relays' utilities
    knots: np.ndarray  # a broken-line utility's rates, values and slopes; else no columns
    sender: np.ndarray
    receiver: np.ndarray
    route_of: np.ndarray  # for each primary queue
    entry: np.ndarray  # each source's first queue
    rewards: np.ndarray
    route_starts: np.ndarray
    route_relays: np.ndarray
    transport: np.ndarray  # W_P, then each relay's W_S
    link_of: np.ndarray


class System:
    def __init__(
        self, scenario: Scenario, graph: ConflictGraph, control: Control, origin: Origin | None = None
    ) -> None:
        self.scenario, self.graph, self.control, self._origin = scenario, graph, control, origin
        link_number = {name: number for number, name in enumerate(scenario.links)}
        if scenario._elastic:
            places = [(k, node) for k, route in enumerate(scenario.routes) for node in route.path[:-1]]
            hops = [(k, a, b, f"{a}->{b}@{k}") for k, route in enumerate(scenario.routes) for a, b in route.hops]
        else:
            places = [(0, node) for node in (scenario.source, *scenario.relays)]
            hops = [(0, a, b, name) for name, a, b in scenario._primary_links]
        self.places = places
        self.queue_names = [f"{node}@{k}" if scenario._elastic else node for k, node in places]
        self.names = (*(hop[3] for hop in hops), *scenario.links[-len(scenario.relays) :])
        queue = {place: number for number, place in enumerate(places)}
        relay = {name: number for number, name in enumerate(scenario.relays)}
        routes = scenario.routes if scenario._elastic else ()
        self.shape = Shape(max(len(routes), 1), len(places) + 1, len(relay))
        spec, utility = scenario._spec.control, scenario._utility
        _limits.require_within(spec.queue_delay * len(relay) + spec.reward_delay * len(routes), 2e7, "delayed values")
        secondary_links = range(len(link_number) - len(relay), len(link_number))
        self.wiring = Wiring(
            shape=self.shape,
            elastic=int(scenario._elastic),
            random=int(bool(scenario._traffic)),
            V=float(control.V),
            q=float(control.buffer or 1),
            mu=float(scenario.max_admission),
            most_secondary=float(scenario.max_secondary_admission),
            min_rate=float(scenario.min_rate),
            alpha=float(utility.alpha),
            weights=np.array(scenario._weights, dtype=float),
            knots=np.array(utility.table) if utility.points else np.zeros((3, 0)),
            sender=np.array([queue[k, a] for k, a, _, _ in hops], np.uint32),
            receiver=np.array([queue.get((k, b), len(places)) for k, _, b, _ in hops], np.uint32),
            route_of=np.array([k for k, _ in places], np.uint32),
            entry=np.array([queue[k, scenario.source] for k in range(self.shape.sources)], np.uint32),
            rewards=np.array([route.reward for route in routes], dtype=float),
            route_starts=np.cumsum([0, *(len(route.relays) for route in routes)]).astype(np.uint32),
            route_relays=np.array([relay[a] for route in routes for a in route.relays], np.uint32),
            transport=np.array([traffic.buffer for traffic in scenario._traffic], dtype=float),
            link_of=np.array([*(link_number[f"{a}->{b}"] for _, a, b, _ in hops), *secondary_links], np.uint32),
        )

    @property
    def buffer_bound(self) -> float:
        """What Propositions 1 to 3 say no primary queue passes."""
        w = self.wiring
        return w.V + (1 + w.random) * w.mu if w.elastic else w.q

    @cached_property
    def hops_to_destination(self) -> np.ndarray:
        """For each primary queue; a dead end counts as many hops as there are queues."""
        w = self.wiring
        backward = neighbours_of(zip(map(str, w.receiver), map(str, w.sender), strict=True), directed=True)
        hops = hops_from(str(len(self.places)), backward)
        return np.array([hops.get(str(queue), len(self.places)) for queue in range(self.shape.queues)], dtype=float)

    def primary_queues(self, backlogs: object) -> list[float]:
        """U as traces and scenarios write it, in the order of the queues. Nodes left out of a table are empty."""
        lengths = [len(route.hops) for route in self.scenario.routes]
        if not self.scenario._elastic:
            if not isinstance(backlogs, dict):
                raise InputError("expected a table from nodes to backlogs")
            named = {str(node): backlog for node, backlog in backlogs.items()}
            if unknown := named.keys() - {*self.queue_names, self.scenario.destination}:
                raise InputError(f"{min(unknown)!r} is neither the source nor a relay")
            values = [named.get(node, 0) for node in self.queue_names]
        elif isinstance(backlogs, list) and [len(b) if isinstance(b, list) else 0 for b in backlogs] == lengths:
            values = [backlog for route in backlogs for backlog in route]
        else:
            raise InputError(f"expected one list for each route, of lengths {lengths}")
        if not all(type(value) in (int, float) and 0 <= value <= 1e15 and value % 1 == 0 for value in values):
            raise InputError("expected whole numbers of packets, none negative")
        return values

    def starting_at(self, start: str, frame: np.ndarray) -> "System":
        return System(self.scenario, self.graph, self.control, Origin(start, frame))

    @cached_property
    def origin(self) -> Origin:
        if self._origin:
            return self._origin
        frame = self._written_start()
        return Origin(GIVEN if frame.any() else EMPTY, frame)

    def _written_start(self) -> np.ndarray:
        """Empty queues, or the scenario's [start]."""
        scenario, w = self.scenario, self.wiring
        frame = np.zeros(self.shape.width)
        if (start := scenario._spec.start) is None:
            return frame
        parts = view(frame, self.shape)
        with blaming(scenario.name):
            for key, exists in (("Up", not w.elastic), ("Z", not w.elastic), ("Yp", w.random), ("Y", w.random)):
                if getattr(start, key) and not exists:
                    raise InputError(f"start.{key}: this algorithm has no such queue")
            with blaming("start.U"):
                parts.U[:-1] = 0 if start.U is None else self.primary_queues(start.U)
            for key, queues in (("Q", parts.Q), ("Y", parts.Y)):
                named = scenario._by_relay(getattr(start, key), f"start.{key}")
                queues[:] = [named.get(relay, 0.0) for relay in scenario.relays]
            frame[[UP, Z, YP]] = start.Up, start.Z, start.Yp
            self.require_possible_start(frame, "start.")
        return frame

    def require_possible_start(self, frame: np.ndarray, prefix: str = "") -> None:
        """The propositions keep queues within their bounds only if they begin there."""
        w, parts = self.wiring, view(frame, self.shape)
        if parts.U.max() > self.buffer_bound:
            raise InputError(f"{prefix}U: expected backlogs within the buffer bound, {self.buffer_bound:g}")
        if w.elastic and frame[YP] > w.V + w.mu:
            raise InputError(f"{prefix}Yp: expected at most V + max_admission, which the algorithm never passes")
        if w.random and np.any(np.append(frame[WP], parts.W) > w.transport):
            raise InputError(f"{prefix}Wp or W: expected no more than the transport buffers hold")
