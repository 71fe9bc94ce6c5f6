"""The paper's decisions for one slot, in compiled code. twin.py says the same in plain Python."""

import math

import numpy as np

from crnopt._jit import inlined
from crnopt.simulation.frame import AUXILIARY, EP, UP, WP, YP, Parts, R, Z
from crnopt.simulation.system import Wiring


@inlined
def _count_above(values: np.ndarray, factor: float, level: float) -> int:
    """How many of the falling numbers factor · values are above `level`. np.searchsorted takes a second to compile."""
    low, high = 0, values.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if factor * values[middle] > level else (low, middle)
    return low


@inlined
def best_rates(w: Wiring, queues: np.ndarray, rates: np.ndarray) -> None:
    """Each relay's least rate in [0, A_M] that minimises rate · queue − V · g(rate)."""
    relays, cap = np.uint64(rates.size), w.most_secondary
    if w.alpha == 1:
        for relay in range(relays):
            rate = w.V * w.weights[relay] / queues[relay] - 1
            rates[relay] = cap if rate > cap else rate if rate > 0 else 0.0
    elif w.alpha > 0:
        for relay in range(relays):
            rates[relay] = min(max((w.V * w.weights[relay] / queues[relay]) ** (1 / w.alpha) - 1, 0.0), cap)
    elif w.knots.size == 0:
        for relay in range(relays):
            rates[relay] = cap if queues[relay] < w.V * w.weights[relay] else 0.0
    else:
        for relay in range(relays):
            knot = _count_above(w.knots[2], w.weights[relay], queues[relay] / w.V)
            rates[relay] = min(w.knots[0, knot], cap) if knot < w.knots.shape[1] else cap


@inlined
def utility_of(w: Wiring, relay: int, rate: float) -> float:
    if w.alpha == 1:
        return w.weights[relay] * math.log1p(rate)
    if w.alpha > 0:
        return w.weights[relay] * math.expm1((1 - w.alpha) * math.log1p(rate)) / (1 - w.alpha)
    if w.knots.size == 0:
        return w.weights[relay] * rate
    piece = max(_count_above(w.knots[0], np.float64(-1), -rate) - 1, 0)
    return w.weights[relay] * (w.knots[1, piece] + w.knots[2, piece] * (rate - w.knots[0, piece]))


@inlined
def primary_available(w: Wiring, frame: np.ndarray) -> float:
    return min(frame[WP] + frame[EP], w.mu) if w.random else w.mu


@inlined
def secondary_available(w: Wiring, p: Parts, relay: int) -> float:
    return min(p.W[relay] + p.E[relay], w.most_secondary) if w.random else w.most_secondary


@inlined
def route_cost(w: Wiring, route: int, primary: np.ndarray, rewarded: np.ndarray) -> float:
    """ρ_k Σ Q_l + U_0^k, with Y for Q under random arrivals."""
    total = 0.0
    for place in range(w.route_starts[route], w.route_starts[route + 1]):
        total += rewarded[w.route_relays[place]]
    return w.rewards[route] * total + primary[w.entry[route]]


@inlined
def decide(w: Wiring, frame: np.ndarray, p: Parts, rewarded: np.ndarray) -> None:
    """All but the schedule. `rewarded` is what the elastic source knows of the queues that its rewards go to."""
    available = primary_available(w, frame)
    if w.random:
        for relay in range(p.A.size):
            p.A[relay] = secondary_available(w, p, relay) if p.Q[relay] < p.Y[relay] else 0.0
        frame[AUXILIARY] = w.mu if frame[YP] <= (w.V if w.elastic else frame[Z]) else 0.0
    if w.elastic:
        best, least = 0, math.inf
        for route in range(p.admitted.size):
            p.admitted[route] = 0.0
            cost = route_cost(w, route, p.U, rewarded)
            if cost < least:
                best, least = route, cost
        p.admitted[best] = available if least <= (frame[YP] if w.random else w.V) else 0.0
    else:
        best_rates(w, p.Y if w.random else p.Q, p.u if w.random else p.A)
        frame[R] = available if frame[UP] * ((w.q - w.mu) / w.q) <= frame[YP if w.random else Z] else 0.0
        p.admitted[0] = available if p.U[0] < w.q - w.mu else 0.0


@inlined
def weigh(w: Wiring, scale: float, primary: np.ndarray, secondary: np.ndarray, weights: np.ndarray) -> None:
    """Each transmission's weight; `scale` multiplies the primary differentials."""
    hops = np.uint64(w.sender.size)
    for hop in range(hops):
        weights[hop] = scale * (primary[w.sender[hop]] - primary[w.receiver[hop]])
    for relay in range(np.uint64(secondary.size)):
        weights[hops + relay] = secondary[relay]


@inlined
def primary_scale(w: Wiring, virtual_backlog: float) -> float:
    """U_p / q_M, or 1 for the elastic algorithm."""
    return 1.0 if w.elastic else virtual_backlog / w.q
