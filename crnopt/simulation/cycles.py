"""Exact long-run values: a backlogged system is run in whole numbers until its state repeats."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from crnopt._display import Result, Table
from crnopt._errors import InputError, LimitError
from crnopt._jit import inlined, kernel
from crnopt._numbers import exact
from crnopt.schedules.exact import Chooser, choose_heaviest, make_chooser
from crnopt.simulation.controllers import weigh
from crnopt.simulation.frame import SLOT, UP, Parts, Z, parts_of, view
from crnopt.simulation.system import System, Wiring

RUNNING, REPEATED, TOO_LARGE = range(3)
_LARGEST = 2**61


class Units(NamedTuple):
    """The parameters as whole numbers. Q, A and Z count units of 1 / `unit`, and q_M is `buffer` / `buffer_unit`."""

    unit: int
    buffer: int
    buffer_unit: int
    min_rate: int
    most_secondary: int
    largest_queue: int  # no product overflows while every queue is within this
    rewards: np.ndarray
    thresholds: np.ndarray  # V · unit² for the elastic source, or V · weight · unit for each relay


@dataclass(frozen=True, repr=False)
class Cycle(Result):
    """The exact limits of a run's means: the theorems' liminf and limsup themselves.

    The state at `first_slot` comes back every `period` slots. `backlog` is the one that the theorem bounds.
    `stranded_routes` hold packets that are never delivered.
    """

    period: int
    first_slot: int
    objective: Fraction
    primary_rate: Fraction
    backlog: Fraction
    primary_backlog: Fraction
    stranded_routes: tuple[int, ...] = ()

    def _fields(self) -> dict[str, Any]:
        fractions = {key: value for key, value in vars(self).items() if isinstance(value, Fraction)}
        return (
            vars(self)
            | {k: float(v) for k, v in fractions.items()}
            | {f"{k}_exact": str(v) for k, v in fractions.items()}
        )

    def _tables(self) -> list[Table]:
        fractions = {key: value for key, value in vars(self).items() if isinstance(value, Fraction)}
        rows = [(key.replace("_", " "), f"{value} = {float(value):.9g}") for key, value in fractions.items()]
        rows += [("packets strand on", f"route {route}") for route in self.stranded_routes]
        return [
            Table(
                "Exact long-run values",
                [("period", f"{self.period:,} slots, from slot {self.first_slot:,} at the latest"), *rows],
            )
        ]


@inlined
def _admit(w: Wiring, units: Units, p: Parts) -> None:
    mu = int(w.mu)
    if not w.elastic:
        p.admitted[0] = mu if (p.U[0] + mu) * units.buffer_unit < units.buffer else 0
        for relay in range(p.A.size):
            p.A[relay] = units.most_secondary if p.Q[relay] < units.thresholds[relay] else 0
        return
    best, least = -1, units.thresholds[0] + 1
    for route in range(p.admitted.size):
        p.admitted[route], cost = 0, p.U[w.entry[route]] * units.unit * units.unit
        for relay in w.route_relays[w.route_starts[route] : w.route_starts[route + 1]]:
            p.A[relay] = 0
            cost += units.rewards[route] * p.Q[relay]
        if cost < least:
            best, least = route, cost
    if best >= 0:
        p.admitted[best] = mu
        for relay in w.route_relays[w.route_starts[best] : w.route_starts[best + 1]]:
            p.A[relay] = units.rewards[best] * mu


@kernel
def _run(w: Wiring, units: Units, chooser: Chooser, rows: np.ndarray, weights: np.ndarray, steps: int) -> int:
    """`rows` are the state, the state to be met again, and the sums since that one."""
    state, saved, sums = rows[0], rows[1], rows[2]
    p, mu = parts_of(state, w.shape), int(w.mu)
    for _ in range(steps):
        _admit(w, units, p)
        weigh(w, units.unit * (1 if w.elastic else state[UP] * units.buffer_unit), p.U, p.Q, weights)
        for transmission in range(w.sender.size, weights.size):
            weights[transmission] *= units.buffer
        for column in range(1, state.size):
            if state[column] > units.largest_queue or sums[column] > _LARGEST:
                return TOO_LARGE
            sums[column] += state[column]
        for transmission in chooser.chosen[: choose_heaviest(chooser, weights)]:
            if transmission < w.sender.size:
                p.U[w.sender[transmission]] -= 1
                p.U[w.receiver[transmission]] += 1
            else:
                p.Q[transmission - w.sender.size] = max(p.Q[transmission - w.sender.size] - units.unit, 0)
        p.U[-1] = 0
        if not w.elastic:
            above = state[UP] * (units.buffer - mu * units.buffer_unit) * units.unit > state[Z] * units.buffer
            state[UP] = max(state[UP] - p.admitted[0], 0) + (0 if above else mu)
            state[Z] = max(state[Z] - (0 if above else mu * units.unit), 0) + units.min_rate
        for source in range(p.admitted.size):
            p.U[w.entry[source]] += p.admitted[source]
            p.admitted[source] = 0
        for relay in range(p.Q.size):
            p.Q[relay] += p.A[relay]
            p.A[relay] = 0
        state[SLOT] += 1
        column = 1
        while column < state.size and state[column] == saved[column]:
            column += 1
        if column == state.size:
            return REPEATED
    return RUNNING


def _require_finite_state(system: System) -> None:
    scenario, control = system.scenario, system.scenario._spec.control
    linear = scenario._elastic or (scenario._utility.is_linear and scenario._primary_utility.is_linear)
    needs = {
        "backlogged sources": not scenario._traffic,
        "linear utilities": linear,
        "the exact scheduler": system.control.scheduler == "exact",
        "fresh queues and prompt rewards": not (control.queue_delay or control.reward_delay or control.reward_counter),
        "empty queues at the start": scenario._spec.start is None,
        "a conflict graph that compiles": system.graph.circuit is not None,
    }
    if unmet := [need for need, met in needs.items() if not met]:
        raise InputError(f"exact long-run values need {' and '.join(unmet)}")


def _units(system: System) -> Units:
    scenario, w = system.scenario, system.wiring
    V, buffer, rewards = exact(w.V), exact(w.q), [exact(reward) for reward in w.rewards.tolist()]
    min_rate = exact(scenario._spec.primary.min_utility or 0.0) / exact(scenario._primary_utility.weight)
    cap = Fraction(0) if w.elastic else exact(w.most_secondary)
    unit = math.lcm(*(each.denominator for each in (min_rate, cap, *rewards)))
    thresholds = [math.floor(V * unit**2)] if w.elastic else [math.ceil(V * exact(a) * unit) for a in scenario._weights]
    factor = max([unit**2, *(int(reward * unit) for reward in rewards)]) if w.elastic else buffer.numerator * unit
    largest = int(_LARGEST // (factor * (len(scenario.relays) + 2)))
    if largest < 1 or max([*thresholds, int(max([cap, *rewards]) * unit) * scenario.max_admission]) > _LARGEST:
        raise LimitError("the parameters have too many digits for 64-bit whole numbers; round them")
    whole = [np.array([int(each) for each in values], np.int64) for values in ([r * unit for r in rewards], thresholds)]
    return Units(unit, buffer.numerator, buffer.denominator, int(min_rate * unit), int(cap * unit), largest, *whole)


def find_cycle(system: System, max_slots: int) -> Cycle:
    """Brent's method: keep one state, and replace it by the present one after twice as long each time."""
    _require_finite_state(system)
    units, w = _units(system), system.wiring
    chooser = make_chooser(system.graph, w.link_of)[0]
    chooser = chooser._replace(values=chooser.values.astype(np.int64))
    rows, weights = np.zeros((3, system.shape.backlogged_width), np.int64), np.zeros(len(system.names), np.int64)
    (state, saved, sums), outcome, wait = rows, RUNNING, 1024
    while outcome == RUNNING:
        if state[SLOT] >= max_slots:
            raise LimitError(f"the state did not repeat within the limit of {max_slots:,} slots")
        if state[SLOT] - saved[SLOT] >= wait:
            saved[:], sums[:], wait = state, 0, 2 * wait
        steps = min(saved[SLOT] + wait - state[SLOT], max_slots - state[SLOT], 1 + 10**8 // len(chooser.values))
        outcome = _run(w, units, chooser, rows, weights, int(steps))
    if outcome == TOO_LARGE:
        raise LimitError("the queues outgrew 64-bit whole numbers before the state repeated")
    period, totals = int(state[SLOT] - saved[SLOT]), view(sums.astype(object), system.shape)
    primary, held = Fraction(sum(totals.admitted), period), totals.U[:-1]
    utility = sum(exact(weight) * total for weight, total in zip(system.scenario._weights, totals.A, strict=True))
    return Cycle(
        period=period,
        first_slot=int(saved[SLOT]),
        objective=primary if w.elastic else Fraction(utility) / (period * units.unit),
        primary_rate=primary,
        backlog=(Fraction(sum(totals.Q) + int(sums[Z]), units.unit) + int(sums[UP])) / period,
        primary_backlog=Fraction(sum(totals.U), period),
        stranded_routes=tuple(
            route for route in range(len(w.rewards)) if not totals.admitted[route] and any(held[w.route_of == route])
        ),
    )
