"""The queues that prices imply. In steady state an algorithm's queues are V times the prices of the optimum."""

import networkx
import numpy as np

from crnopt._errors import one_of
from crnopt.optimum.bracket import Bracket
from crnopt.optimum.formulation import Caps
from crnopt.optimum.optimizer import Optimizer
from crnopt.optimum.program import Bound
from crnopt.simulation.arrivals import admitted_rate
from crnopt.simulation.frame import UP, YP, Z, view
from crnopt.simulation.system import EMPTY, OPTIMUM, System


def _path_prices(system: System, link_prices: np.ndarray) -> np.ndarray:
    """π: for each primary queue, the price of the cheapest way to the destination. A dead end has the source's."""
    w, graph = system.wiring, networkx.DiGraph()
    graph.add_weighted_edges_from(zip(w.receiver.tolist(), w.sender.tolist(), link_prices[w.link_of], strict=False))
    prices = networkx.single_source_dijkstra_path_length(graph, len(system.places))
    return np.array([prices.get(queue, prices[0]) for queue in range(len(system.places))], dtype=float)


def queues_at(system: System, link_prices: np.ndarray, cap_prices: np.ndarray) -> np.ndarray:
    """The frame in which each link weighs its price. `cap_prices` are what scarce arrivals add for each relay."""
    w, frame = system.wiring, np.zeros(system.shape.width)
    p = view(frame, system.shape)
    p.Q[:] = link_prices[-len(p.Q) :]
    p.Y[:] = (p.Q + cap_prices) * w.random
    if w.elastic:
        p.U[:-1] = np.minimum(np.round(_path_prices(system, link_prices)), np.floor(system.buffer_bound))
        frame[YP] = w.V * w.random
        return frame
    # Even where links are free a packet moves only downhill, so every hop gets a little of the slope.
    prices = _path_prices(system, link_prices + 1e-9 * (link_prices.max() or 1.0))
    p.U[:-1] = np.round(np.floor(w.q - w.mu) * np.minimum(prices / prices[0], 1))
    frame[Z], frame[YP] = prices[0], prices[0] * w.random
    frame[UP] = np.round(prices[0] * w.q / max(w.q - w.mu, 1))
    return frame


def relay_cap_prices(system: System, bound: Bound) -> np.ndarray:
    """Only the elastic program with random arrivals has them, after the primary user's."""
    return bound.limit_prices[1:] if len(bound.limit_prices) > 1 else np.zeros(system.shape.relays)


def _long_run_optimizer(bracket: Bracket) -> Optimizer:
    """The program that a run tends to the optimum of. What passes a finite transport buffer is estimated."""
    ceiling, scenario = bracket.ceiling, bracket.ceiling.scenario
    if bracket.floor.formulation.caps == ceiling.formulation.caps:
        return ceiling
    sources = list(zip(map(id, scenario._traffic), scenario._admission_caps, strict=True))
    distinct = dict(zip(sources, scenario._traffic, strict=True))  # most relays share one process
    rates = {source: admitted_rate(traffic, source[1]) for source, traffic in distinct.items()}
    estimated = ceiling.variant(Caps(tuple(rates[source] for source in sources)))
    return estimated if estimated.is_feasible else ceiling


def at_the_optimum(system: System, bracket: Bracket) -> System:
    """The system that begins from the queues which the optimum's prices imply."""
    optimizer, scenario, relays = _long_run_optimizer(bracket), system.scenario, system.shape.relays
    bound, formulation = optimizer.optimum.bound, optimizer.formulation
    link_prices = np.maximum(formulation.effect.T @ bound.prices, 0)
    if scenario._elastic:
        cap_prices = relay_cap_prices(system, bound)
    else:
        slope, caps = scenario._utility.weighted(1.0).slope, formulation.relay_caps
        weights, scarce = np.array(scenario._weights), caps < scenario.max_secondary_admission
        # A relay admits nothing once its queue is at V g′(0), so a higher price is never reached.
        link_prices[-relays:] = np.minimum(link_prices[-relays:], weights * slope(0.0))
        cap_prices = np.maximum(weights * slope(caps * (1 - 1e-9)) - link_prices[-relays:], 0) * scarce
    frame = queues_at(system, system.control.V * link_prices, system.control.V * cap_prices)
    if not (scenario._elastic or scenario.min_rate):
        frame[[UP, Z]] = frame[YP] = 0  # with no minimum to enforce they never fill, whatever a path costs
    return system.starting_at(OPTIMUM, frame)


def filling_slots(system: System) -> float:
    """The least time in which empty queues could grow to those that `system` begins from."""
    w, frame = system.wiring, system.origin.frame
    p = view(frame, system.shape)
    intake = w.mu * w.rewards.max() if w.elastic else w.most_secondary
    times = [
        p.U.sum() / w.mu,
        frame[YP] / w.mu,
        frame[Z] / (w.min_rate or 1),
        np.maximum(p.Q, p.Y).max() / (intake or 1),
    ]
    return float(max(times))


def starting(system: System, bracket: Bracket, start: str | None) -> System:
    """The system under a user's choice of start. None leaves the scenario's own."""
    if start is None:
        return system
    if one_of("start", start, (EMPTY, OPTIMUM)) == OPTIMUM:
        return at_the_optimum(system, bracket)
    return system.starting_at(EMPTY, np.zeros(system.shape.width))
