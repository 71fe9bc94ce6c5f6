"""The proofs' inequalities, evaluated in compiled code on pairs of consecutive frames.

It reads only the frames and derives the rest itself, so it judges a trace from any source in the same way. With
`terms` the part of the drift bound that depends on the decisions, the steps are:

    update    the next queues follow from this slot's queues and decisions
    bound     L(t+1) − L(t) − V · objective ≤ B + terms
    minimum   the decisions minimise terms
    final     E[min terms] ≤ −δ · backlog − V · optimum_ε, the expectation being exact over the slot's arrivals
"""

import math
from typing import NamedTuple

import numpy as np

from crnopt._jit import inlined, kernel
from crnopt.schedules.exact import Chooser, heaviest_weight
from crnopt.simulation.controllers import (
    best_rates,
    primary_available,
    primary_scale,
    route_cost,
    secondary_available,
    utility_of,
    weigh,
)
from crnopt.simulation.frame import AUXILIARY, EP, UP, WP, YP, Parts, R, Z, parts_of
from crnopt.simulation.system import Wiring

STEPS = ("update", "bound", "minimum", "final")
UPDATE, BOUND, MINIMUM, FINAL = range(4)
SLOTS, OBJECTIVE, OBJECTIVE_OF_A, BACKLOG, ADMITTED = range(5)  # the entries of `sums`
NEEDED_B, LEAST_SHARE, FIRST_LEVEL = range(3)  # the entries of `extremes`
_ROUNDING = 1e-12  # of the terms' size
_PLAN_ROUNDING = 1e-8  # the optimum's plan is feasible to 1e-9, and queues multiply that


class Proof(NamedTuple):
    """The constants to test, what they are tested with, and the findings so far."""

    B: float
    staleness: float
    most_owed: float
    delta: float
    optimum: float
    counted: np.ndarray  # 0 for a relay that gets no reward, whose queue the backlog leaves out
    arrival_starts: np.ndarray  # each source's part of the next two: the values of min(E, cap) and their probabilities
    arrival_values: np.ndarray
    arrival_odds: np.ndarray
    chooser: Chooser
    weights: np.ndarray
    best: np.ndarray
    expected: np.ndarray
    sums: np.ndarray
    secondary_admitted: np.ndarray
    extremes: np.ndarray
    least_slack: np.ndarray  # of each step
    failed: np.ndarray  # for each step: whether it failed, and at its first failure the two sides
    failed_frames: np.ndarray


@inlined
def _lyapunov_change(w: Wiring, frame: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """L(t+1) − L(t) without cancellation, and L(t). Reward that is owed counts as queued."""
    p, n = parts_of(frame, w.shape), parts_of(after, w.shape)
    change = level = primary_change = primary = 0.0
    for queue in range(p.U.size):
        primary_change += (n.U[queue] - p.U[queue]) * (n.U[queue] + p.U[queue])
        primary += p.U[queue] ** 2
    for relay in range(p.Q.size):
        for old, new in ((p.Q[relay], n.Q[relay]), (p.Y[relay], n.Y[relay])):
            change += (new - old) * (new + old)
            level += old * old
        old, new = (p.Y[relay], n.Y[relay]) if w.random else (p.Q[relay], n.Q[relay])
        change += n.owed[relay] * (2 * new + n.owed[relay]) - p.owed[relay] * (2 * old + p.owed[relay])
    for column, factor in ((UP, (w.q - w.mu) / w.q), (Z, 1.0), (YP, 1.0)):
        change += factor * (after[column] - frame[column]) * (after[column] + frame[column])
        level += factor * frame[column] ** 2
    if w.elastic:
        return (change + primary_change) / 2, (level + primary) / 2
    change += (primary_change * after[UP] + primary * (after[UP] - frame[UP])) / w.q
    return change / 2, (level + primary * frame[UP] / w.q) / 2


@inlined
def _miss(actual: float, expected: float) -> float:
    """By how much more than rounding two queue lengths differ."""
    return max(abs(actual - expected) - 1e-9 - 1e-13 * abs(expected), 0.0)


@inlined
def _update_error(w: Wiring, proof: Proof, frame: np.ndarray, after: np.ndarray) -> float:
    p, n, e = parts_of(frame, w.shape), parts_of(after, w.shape), parts_of(proof.expected, w.shape)
    for queue in range(p.U.size):
        e.U[queue] = p.U[queue]
    for relay in range(p.Q.size):
        e.Q[relay], e.owed[relay] = p.Q[relay], p.owed[relay]
    for place in range(int(p.schedule[0])):
        sent = int(p.schedule[1 + place])
        if sent >= w.sender.size:
            e.Q[sent - w.sender.size] = max(p.Q[sent - w.sender.size] - 1, 0.0)
        elif p.U[w.sender[sent]] > 0:
            e.U[w.sender[sent]] -= 1
            e.U[w.receiver[sent]] += 1
    admitted = error = 0.0
    for source in range(p.admitted.size):
        admitted += p.admitted[source]
        e.U[w.entry[source]] += p.admitted[source]
        if w.elastic and p.admitted[source]:
            for place in range(w.route_starts[source], w.route_starts[source + 1]):
                e.owed[w.route_relays[place]] += w.rewards[source] * p.admitted[source]
    for queue in range(p.U.size - 1):
        error += abs(n.U[queue] - e.U[queue])
    for relay in range(p.Q.size):
        inflow = p.u[relay] if w.random else p.A[relay]
        if w.elastic:
            inflow = e.owed[relay] - n.owed[relay]
            error += max(n.owed[relay] - proof.most_owed - 1e-6, -n.owed[relay] - 1e-6, -inflow - 1e-6, 0.0)
        error += _miss(n.Q[relay], e.Q[relay] + (p.A[relay] if w.random else inflow))
        if w.random:
            error += _miss(n.Y[relay], max(p.Y[relay] - p.A[relay], 0.0) + inflow)
            error += _miss(n.W[relay], min(max(p.W[relay] + p.E[relay] - p.A[relay], 0.0), w.transport[1 + relay]))
    if not w.elastic:
        error += _miss(after[UP], max(frame[UP] - admitted, 0.0) + frame[R])
        error += _miss(after[Z], max(frame[Z] - frame[AUXILIARY if w.random else R], 0.0) + w.min_rate)
    if w.random:
        error += _miss(after[YP], max(frame[YP] - (admitted if w.elastic else frame[R]), 0.0) + frame[AUXILIARY])
        error += _miss(after[WP], min(max(frame[WP] + frame[EP] - admitted, 0.0), w.transport[0]))
    return error


@inlined
def _mean_available(proof: Proof, source: int, waiting: float, cap: float) -> float:
    """E[min(W + E, cap)]."""
    if waiting >= cap or proof.arrival_starts.size == 1:
        return cap
    mean = 0.0
    for place in range(proof.arrival_starts[source], proof.arrival_starts[source + 1]):
        mean += proof.arrival_odds[place] * min(waiting + proof.arrival_values[place], cap)
    return mean


Terms = tuple[float, float, float, float]  # as decided, at their least, at their least on average, and their size


@inlined
def _plus(terms: Terms, price: float, amount: float, most: float, mean_most: float) -> Terms:
    """Add the term price · amount, where the amount could be anything from 0 to `most`."""
    gain = min(price, 0.0)
    return terms[0] + price * amount, terms[1] + gain * most, terms[2] + gain * mean_most, terms[3] + abs(price) * most


@inlined
def _admission_terms(w: Wiring, proof: Proof, frame: np.ndarray, p: Parts) -> tuple[Terms, float]:
    """The terms that the controllers decide, and the slot's objective."""
    terms, objective = (0.0, 0.0, 0.0, 0.0), 0.0
    most, mean_most = primary_available(w, frame), _mean_available(proof, 0, frame[WP], w.mu)
    if w.random:
        terms = _plus(terms, frame[YP] - (w.V if w.elastic else frame[Z]), frame[AUXILIARY], w.mu, w.mu)
        for relay in range(p.Q.size):
            mean = _mean_available(proof, 1 + relay, p.W[relay], w.most_secondary)
            terms = _plus(terms, p.Q[relay] - p.Y[relay], p.A[relay], secondary_available(w, p, relay), mean)
    if w.elastic:
        cheapest, pull = math.inf, frame[YP] if w.random else w.V
        for route in range(p.admitted.size):
            price = route_cost(w, route, p.U, p.Y if w.random else p.Q) - pull
            terms, cheapest = _plus(terms, price, p.admitted[route], 0.0, 0.0), min(cheapest, price)
            objective += p.admitted[route]
        return _plus(terms, cheapest, 0.0, most, mean_most), frame[AUXILIARY] if w.random else objective
    fixed = (w.mu**2 + p.Q.size + 1) / (2 * w.q) * frame[UP] + w.min_rate * frame[Z]
    terms = _plus(terms, (w.q - w.mu) / w.q * frame[UP] - frame[YP if w.random else Z], frame[R], most, mean_most)
    terms = _plus(terms, frame[UP] / w.q * (p.U[0] + w.mu - w.q), p.admitted[0], most, mean_most)
    queues, rates = (p.Y, p.u) if w.random else (p.Q, p.A)
    best_rates(w, queues, proof.best)
    decided = least = 0.0
    for relay in range(rates.size):
        worth = utility_of(w, relay, rates[relay])
        objective += worth
        decided += rates[relay] * queues[relay] - w.V * worth
        if proof.best[relay] != rates[relay]:
            worth = utility_of(w, relay, proof.best[relay])
        least += proof.best[relay] * queues[relay] - w.V * worth
    size = terms[3] + fixed + w.V * objective - least
    return (terms[0] + fixed + decided, terms[1] + fixed + least, terms[2] + fixed + least, size), objective


@inlined
def _judge(proof: Proof, step: int, left: float, right: float, tolerance: float, frame: np.ndarray) -> None:
    proof.least_slack[step] = min(proof.least_slack[step], right - left)
    if not left <= right + tolerance and not proof.failed[step, 0]:
        proof.failed[step, 0], proof.failed[step, 1], proof.failed[step, 2] = 1.0, left, right
        for column in range(frame.size):
            proof.failed_frames[step, column] = frame[column]


@kernel
def inspect(w: Wiring, proof: Proof, frames: np.ndarray) -> bool:
    """Judge each frame against the next. False if the fallback for the heaviest schedule failed."""
    for row in range(len(frames) - 1):
        frame, after = frames[row], frames[row + 1]
        p = parts_of(frame, w.shape)
        weigh(w, primary_scale(w, frame[UP]), p.U, p.Q, proof.weights)
        heaviest, sent = heaviest_weight(proof.chooser, proof.weights), 0.0
        if heaviest < 0:
            return False
        for place in range(int(p.schedule[0])):
            sent += proof.weights[int(p.schedule[1 + place])]
        (decided, least, mean_least, size), objective = _admission_terms(w, proof, frame, p)
        decided, least, mean_least, size = decided - sent, least - heaviest, mean_least - heaviest, size + heaviest
        change, level = _lyapunov_change(w, frame, after)
        backlog = frame[UP] + frame[Z] + frame[YP]
        for relay in range(p.Q.size):
            backlog += proof.counted[relay] * (p.Q[relay] + p.Y[relay])
            proof.secondary_admitted[relay] += p.A[relay]
            if w.random and not w.elastic:
                proof.sums[OBJECTIVE_OF_A] += utility_of(w, relay, p.A[relay])
        goal, rounding = -proof.delta * backlog - w.V * proof.optimum, _ROUNDING * (size + w.V * objective + 1000)
        residue = change - w.V * objective - decided
        _judge(proof, UPDATE, _update_error(w, proof, frame, after), 0.0, 0.0, frame)
        _judge(proof, BOUND, residue, proof.B - proof.staleness, rounding + 1e-15 * level, frame)
        _judge(proof, MINIMUM, decided, least + proof.staleness, rounding, frame)
        _judge(proof, FINAL, mean_least, goal, _PLAN_ROUNDING * (size - goal), frame)
        proof.extremes[NEEDED_B] = max(proof.extremes[NEEDED_B], residue + decided - least + mean_least - goal)
        if heaviest > 0:
            proof.extremes[LEAST_SHARE] = min(proof.extremes[LEAST_SHARE], sent / heaviest)
        if proof.sums[SLOTS] == 0:
            proof.extremes[FIRST_LEVEL] = level
        proof.sums[SLOTS] += 1
        proof.sums[OBJECTIVE] += objective
        proof.sums[BACKLOG] += backlog
        for amount in p.admitted:
            proof.sums[ADMITTED] += amount
    return True
