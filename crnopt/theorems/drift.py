"""The proofs' inequalities, evaluated in compiled code on pairs of consecutive frames.

It reads only the frames and derives the rest itself, so it judges a trace from any source in the same way. With
`terms` the part of the drift bound that depends on the decisions, the steps are:

    update    the next queues follow from this slot's queues and decisions
    bound     L(t+1) − L(t) − V · objective ≤ B + terms
    minimum   the schedule minimises terms, and so does each admission, against the queues that its maker saw
    final     E[min terms] ≤ −δ · backlog − V · optimum_ε, the expectation being exact over the slot's arrivals

What an old view of the queues loses against the present one counts towards B, in the second step.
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
# The entries of `sums`. LUCK is by how much the slots' arrivals left the least terms above their expectation.
SLOTS, OBJECTIVE, OBJECTIVE_OF_A, BACKLOG, ADMITTED, CHANGE_OF_L, LUCK, ROUNDED, SUMS = range(9)
NEEDED_B, LEAST_SHARE = range(2)  # the entries of `extremes`
_ROUNDING = 1e-12  # of the numbers that go into a result
_PLAN_ROUNDING = 1e-8  # the optimum's plan is feasible to 1e-9, and queues multiply that


class Proof(NamedTuple):
    """The constants to test, what they are tested with, and the findings so far."""

    B: float
    most_owed: float
    delta: float
    optimum: float
    counter: int  # rewards are paid in whole packets
    sees_present: int  # the controller is shown the present queues beside the old ones
    seen: np.ndarray  # the rewarded queues of the last τ + 1 slots, as a ring
    earned: np.ndarray  # each route's rewards of the last τ′ + 1 slots, as a ring
    due: np.ndarray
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
        level += p.owed[relay] * (2 * old + p.owed[relay])
    for column, factor in ((UP, (w.q - w.mu) / w.q), (Z, 1.0), (YP, 1.0)):
        change += factor * (after[column] - frame[column]) * (after[column] + frame[column])
        level += factor * frame[column] ** 2
    if w.elastic:
        return (change + primary_change) / 2, (level + primary) / 2
    change += (primary_change * after[UP] + primary * (after[UP] - frame[UP])) / w.q
    return change / 2, (level + primary * frame[UP] / w.q) / 2


@inlined
def _miss(actual: float, expected: float, operands: float = 0.0) -> float:
    """By how much more than rounding two queue lengths differ. `operands` is the size of what cancelled in them."""
    return max(abs(actual - expected) - 1e-9 - 1e-13 * (abs(expected) + operands), 0.0)


@inlined
def _book_rewards(w: Wiring, proof: Proof, p: Parts, owed: np.ndarray) -> None:
    """Add the slot's earnings to `owed`, and fill proof.due with those of τ′ slots ago."""
    slot, length = int(proof.sums[SLOTS]), len(proof.earned)
    for relay in range(owed.size):
        proof.due[relay] = 0.0
    for route in range(w.rewards.size):
        proof.earned[slot % length, route] = w.rewards[route] * p.admitted[route]
        now, then = proof.earned[slot % length, route], proof.earned[(slot + 1) % length, route]
        if now or then:
            for place in range(w.route_starts[route], w.route_starts[route + 1]):
                owed[w.route_relays[place]] += now
                proof.due[w.route_relays[place]] += then


@inlined
def _payment(w: Wiring, proof: Proof, relay: int, owed: float, left: float) -> tuple[float, float]:
    """The reward that reaches a relay, and the error in paying it: `owed` falls to `left`."""
    due = proof.due[relay]
    if not proof.counter:
        return due, _miss(left, owed - due, owed)
    # Each route's counter holds back less than a packet. The sum owed gathers rounding over the whole run.
    paid, rounding = owed - left, 1e-6 + 1e-9 * proof.most_owed
    beyond = max(abs(paid - due) - w.rewards.size, -paid, -left, left - proof.most_owed)
    return paid, max(beyond - rounding, 0.0)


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
    if w.elastic:
        _book_rewards(w, proof, p, e.owed)
    for queue in range(p.U.size - 1):
        error += abs(n.U[queue] - e.U[queue])
    for relay in range(p.Q.size):
        inflow = p.u[relay] if w.random else p.A[relay]
        if w.elastic:
            inflow, unpaid = _payment(w, proof, relay, e.owed[relay], n.owed[relay])
            error += unpaid
        error += _miss(n.Q[relay], e.Q[relay] + (p.A[relay] if w.random else inflow), e.owed[relay])
        if w.random:
            error += _miss(n.Y[relay], max(p.Y[relay] - p.A[relay], 0.0) + inflow, e.owed[relay])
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


class Terms(NamedTuple):
    """The admissions' terms. `regret` sums what each decision misses its own least by, beyond its own rounding."""

    decided: float
    least: float
    mean_least: float
    size: float
    regret: float


@inlined
def _plus(terms: Terms, price: float, operands: float, amount: float, most: float, mean_most: float) -> Terms:
    """Add the term price · amount, where the amount could be anything from 0 to `most`."""
    gain, size = min(price, 0.0), operands * most
    regret = max(price * amount - gain * most - _ROUNDING * size, 0.0)
    return Terms(
        terms.decided + price * amount,
        terms.least + gain * most,
        terms.mean_least + gain * mean_most,
        terms.size + abs(price) * most,
        terms.regret + regret,
    )


@inlined
def _routing_terms(w: Wiring, p: Parts, rewarded: np.ndarray, pull: float, most: float, mean_most: float) -> Terms:
    """The elastic source's terms, were the rewarded queues as in `rewarded`."""
    decided, cheapest = 0.0, math.inf
    for route in range(p.admitted.size):
        price = route_cost(w, route, p.U, rewarded) - pull
        decided, cheapest = decided + price * p.admitted[route], min(cheapest, price)
    gain = min(cheapest, 0.0)
    regret = max(decided - gain * most - _ROUNDING * pull * most, 0.0)
    return Terms(decided, gain * most, gain * mean_most, abs(decided) - gain * most, regret)


@inlined
def _old_view(proof: Proof, rewarded: np.ndarray) -> int:
    """Store the rewarded queues, and return the row that has them as they were τ slots ago, or else at the start."""
    slot, length = int(proof.sums[SLOTS]), len(proof.seen)
    for relay in range(rewarded.size):
        proof.seen[slot % length, relay] = rewarded[relay]
    return (slot + 1) % length if slot + 1 >= length else 0


@inlined
def _admission_terms(w: Wiring, proof: Proof, frame: np.ndarray, p: Parts) -> tuple[Terms, float, float]:
    """The terms that the controllers decide, the slot's objective, and what an old view of the queues cost."""
    terms, objective = Terms(0.0, 0.0, 0.0, 0.0, 0.0), 0.0
    most, mean_most = primary_available(w, frame), _mean_available(proof, 0, frame[WP], w.mu)
    if w.random:
        terms = _plus(terms, frame[YP] - (w.V if w.elastic else frame[Z]), frame[YP], frame[AUXILIARY], w.mu, w.mu)
        for relay in range(p.Q.size):
            mean = _mean_available(proof, 1 + relay, p.W[relay], w.most_secondary)
            available = secondary_available(w, p, relay)
            terms = _plus(terms, p.Q[relay] - p.Y[relay], p.Q[relay], p.A[relay], available, mean)
    if w.elastic:
        rewarded, pull = p.Y if w.random else p.Q, frame[YP] if w.random else w.V
        seen = present = _routing_terms(w, p, rewarded, pull, most, mean_most)
        if len(proof.seen) > 1:
            old = _routing_terms(w, p, proof.seen[_old_view(proof, rewarded)], pull, most, mean_most)
            seen = present if proof.sees_present and present.regret <= old.regret else old
        for amount in p.admitted:
            objective += amount
        terms = Terms(
            terms.decided + present.decided,
            terms.least + present.least,
            terms.mean_least + present.mean_least,
            terms.size + present.size,
            terms.regret + seen.regret,
        )
        staleness = max(present.decided - present.least - (seen.decided - seen.least), 0.0)
        return terms, frame[AUXILIARY] if w.random else objective, staleness
    fixed = (w.mu**2 + p.Q.size + 1) / (2 * w.q) * frame[UP] + w.min_rate * frame[Z]
    price = (w.q - w.mu) / w.q * frame[UP] - frame[YP if w.random else Z]
    terms = _plus(terms, price, frame[UP], frame[R], most, mean_most)
    price = frame[UP] / w.q * (p.U[0] + w.mu - w.q)
    decided, least, mean_least, size, regret = _plus(terms, price, abs(price), p.admitted[0], most, mean_most)
    queues, rates = (p.Y, p.u) if w.random else (p.Q, p.A)
    best_rates(w, queues, proof.best)
    for relay in range(rates.size):
        worth = utility_of(w, relay, rates[relay])
        best = term = rates[relay] * queues[relay] - w.V * worth
        if proof.best[relay] != rates[relay]:
            best_worth = utility_of(w, relay, proof.best[relay])
            best = proof.best[relay] * queues[relay] - w.V * best_worth
            regret += max(term - best - _ROUNDING * w.V * (worth + best_worth), 0.0)
        objective, size = objective + worth, size + w.V * worth - best
        decided, least, mean_least = decided + term, least + best, mean_least + best
    return Terms(decided + fixed, least + fixed, mean_least + fixed, size + fixed, regret), objective, 0.0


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
        terms, objective, staleness = _admission_terms(w, proof, frame, p)
        decided, least, mean_least = terms.decided - sent, terms.least - heaviest, terms.mean_least - heaviest
        change, level = _lyapunov_change(w, frame, after)
        backlog = frame[UP] + frame[Z] + frame[YP]
        for relay in range(p.Q.size):
            backlog += proof.counted[relay] * (p.Q[relay] + p.Y[relay])
            proof.secondary_admitted[relay] += p.A[relay]
            if w.random and not w.elastic:
                proof.sums[OBJECTIVE_OF_A] += utility_of(w, relay, p.A[relay])
        goal, size = -proof.delta * backlog - w.V * proof.optimum, terms.size + heaviest
        rounding = _ROUNDING * (size + w.V * objective + 1000) + 1e-15 * level
        residue = change - w.V * objective - decided
        _judge(proof, UPDATE, _update_error(w, proof, frame, after), 0.0, 0.0, frame)
        _judge(proof, BOUND, residue + staleness, proof.B, rounding, frame)
        _judge(proof, MINIMUM, -sent, -heaviest, _ROUNDING * heaviest, frame)
        _judge(proof, MINIMUM, terms.regret, 0.0, 0.0, frame)
        _judge(proof, FINAL, mean_least, goal, _PLAN_ROUNDING * (size - goal), frame)
        proof.extremes[NEEDED_B] = max(proof.extremes[NEEDED_B], residue + decided - least + mean_least - goal)
        if heaviest > 0:
            proof.extremes[LEAST_SHARE] = min(proof.extremes[LEAST_SHARE], sent / heaviest)
        proof.sums[SLOTS] += 1
        proof.sums[OBJECTIVE] += objective
        proof.sums[BACKLOG] += backlog
        proof.sums[CHANGE_OF_L] += change
        proof.sums[LUCK] += terms.least - terms.mean_least
        proof.sums[ROUNDED] += rounding
        for amount in p.admitted:
            proof.sums[ADMITTED] += amount
    return True
