"""The one compiled slot loop, for all four algorithms. A slot reads the queues, decides, serves, then adds arrivals."""

from typing import NamedTuple

import numpy as np

from crnopt._jit import call_address, inlined, kernel
from crnopt.schedules.exact import Chooser, choose_heaviest, heaviest_weight
from crnopt.schedules.heuristics import Contention, contend
from crnopt.simulation.controllers import decide, primary_scale, weigh
from crnopt.simulation.custom import Hooks, slot_view
from crnopt.simulation.frame import AUXILIARY, EP, SLOT, UP, WP, YP, Parts, R, Z, parts_of
from crnopt.simulation.packets import FOLLOWING, SPARE_COUNT, Packets, count_delay, join, leave
from crnopt.simulation.rewards import Ledger, remember, settle_rewards
from crnopt.simulation.rules import ALLOWED, broken_rule
from crnopt.simulation.system import Wiring

DONE, POOL_FULL, CALLBACK_FAILED, REFUSED = range(4)
ACHIEVED, HEAVIEST = range(2)


class Tally(NamedTuple):
    """Sums over the slots so far. All but `peaks` and `recent` are views of one array, which a snapshot copies."""

    frames: np.ndarray
    carried: np.ndarray  # by each transmission
    delivered: np.ndarray  # on each route
    delays: np.ndarray
    inherited: np.ndarray  # of those delivered, the packets that were there at the start
    dropped: np.ndarray  # by the primary user, then by each relay
    weight: np.ndarray  # of the schedules used and of the heaviest, in the slots compared
    peaks: np.ndarray
    recent: np.ndarray  # the last slots' schedules, as a ring


class Inexact(NamedTuple):
    """A cheaper scheduler; `estimates` is a ring of past values of U_p, whose oldest it uses."""

    contention: Contention
    estimates: np.ndarray
    best_hop: np.ndarray


class Machine(NamedTuple):
    wiring: Wiring
    chooser: Chooser
    packets: Packets
    ledger: Ledger
    tally: Tally
    frame: np.ndarray
    weights: np.ndarray
    totals: np.ndarray
    history: np.ndarray  # snapshots of the frame and the totals
    compare_every: int


@inlined
def _schedule_inexactly(
    w: Wiring, inexact: Inexact, frame: np.ndarray, weights: np.ndarray, uniforms: np.ndarray
) -> None:
    p, c, slot, estimates = parts_of(frame, w.shape), inexact.contention, int(frame[SLOT]), inexact.estimates
    estimates[slot % estimates.size] = frame[UP]
    weigh(w, primary_scale(w, estimates[(slot + 1) % estimates.size]), p.U, p.Q, weights)
    for link in range(c.weights.size):
        c.weights[link] = -np.inf
    for transmission in range(weights.size):
        link = w.link_of[transmission]
        if weights[transmission] > c.weights[link]:
            c.weights[link], inexact.best_hop[link] = weights[transmission], transmission
    contend(c, uniforms)
    count = 0
    for link in range(c.weights.size):
        if c.sending[link]:
            count += 1
            p.schedule[count] = inexact.best_hop[link]
    p.schedule[0] = count


@inlined
def _compare_with_heaviest(m: Machine, p: Parts) -> bool:
    heaviest = heaviest_weight(m.chooser, m.weights)
    m.tally.weight[HEAVIEST] += heaviest
    for place in range(int(p.schedule[0])):
        m.tally.weight[ACHIEVED] += m.weights[int(p.schedule[1 + place])]
    return heaviest >= 0


@inlined
def _serve(m: Machine, p: Parts, slot: int) -> None:
    """No node both sends and receives in a slot, so the transmissions can be applied one by one."""
    w, tally, packets = m.wiring, m.tally, m.packets
    hops, destination = np.uint64(w.sender.size), np.uint64(p.U.size - 1)
    for place in range(np.uint64(1), np.uint64(int(p.schedule[0]) + 1)):
        transmission = np.uint64(int(p.schedule[place]))
        if transmission >= hops:
            backlog = p.Q[transmission - hops]
            amount = backlog if backlog < 1 else 1.0
            p.Q[transmission - hops] = backlog - amount
            tally.carried[transmission] += amount
            continue
        sender, receiver = w.sender[transmission], w.receiver[transmission]
        if p.U[sender] > 0:
            p.U[sender] -= 1
            tally.carried[transmission] += 1
            born = leave(packets, sender) if packets.books[FOLLOWING] else slot
            if receiver == destination:
                tally.delivered[w.route_of[sender]] += 1
                tally.delays[w.route_of[sender]] += slot - born
                tally.inherited[0] += born < 0
                count_delay(packets, slot - born)
            else:
                p.U[receiver] += 1
                if packets.books[FOLLOWING]:
                    join(packets, receiver, born, 1)


@inlined
def _kept(backlog: float, buffer: float, dropped: np.ndarray, user: int) -> float:
    dropped[user] += max(backlog - buffer, 0.0)
    return min(max(backlog, 0.0), buffer)


@inlined
def _add_arrivals(m: Machine, p: Parts, slot: int) -> None:
    w, frame = m.wiring, m.frame
    admitted = 0.0
    for source in range(np.uint64(p.admitted.size)):
        if p.admitted[source] > 0:
            admitted += p.admitted[source]
            p.U[w.entry[source]] += p.admitted[source]
            if m.packets.books[FOLLOWING]:
                join(m.packets, w.entry[source], slot, int(p.admitted[source]))
    for relay in range(np.uint64(p.Q.size)):
        p.Q[relay] += p.A[relay]
    if not w.elastic:
        frame[UP] = max(frame[UP] - admitted, 0.0) + frame[R]
        frame[Z] = max(frame[Z] - frame[AUXILIARY if w.random else R], 0.0) + w.min_rate
    if w.random:
        frame[YP] = max(frame[YP] - (admitted if w.elastic else frame[R]), 0.0) + frame[AUXILIARY]
        frame[WP] = _kept(frame[WP] + frame[EP] - admitted, w.transport[0], m.tally.dropped, 0)
        for relay in range(p.Q.size):
            p.Y[relay] = max(p.Y[relay] - p.A[relay], 0.0) + (m.ledger.credit[relay] if w.elastic else p.u[relay])
            p.W[relay] = _kept(p.W[relay] + p.E[relay] - p.A[relay], w.transport[1 + relay], m.tally.dropped, 1 + relay)


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(np.uint64(source.size)):
        target[place] = source[place]


@kernel
def advance(
    m: Machine,
    inexact: Inexact | None,
    hooks: Hooks | None,
    steps: int,
    stride: int,
    arrivals: np.ndarray,
    uniforms: np.ndarray,
    record: np.ndarray,
) -> int:
    """Run up to `steps` slots and say why it stopped. numba leaves out the branches of an argument that is None.

    `arrivals` and `uniforms` have a row for each step, and so has `record` unless it is empty. A snapshot is taken
    every `stride` slots.
    """
    w, frame, tally = m.wiring, m.frame, m.tally
    p = parts_of(frame, w.shape)
    first = int(frame[SLOT])
    next_snapshot = (first // stride + 1) * stride
    for step in range(steps):
        slot = first + step
        if m.packets.books[SPARE_COUNT] < p.schedule.size + p.admitted.size and m.packets.books[FOLLOWING]:
            return POOL_FULL
        if w.random:
            frame[EP] = arrivals[step, 0]
            _copy(arrivals[step, 1:], p.E)
        decide(w, frame, p, m.ledger.seen[remember(m.ledger, slot, p.Y if w.random else p.Q) if w.elastic else 0])
        if inexact is not None:
            _schedule_inexactly(w, inexact, frame, m.weights, uniforms[step])
        weigh(w, primary_scale(w, frame[UP]), p.U, p.Q, m.weights)
        exact = inexact is None
        if hooks is not None:
            shown = slot_view(w, frame, p, m.weights, hooks.hops, m.chooser)
            for address in (hooks.controller, hooks.scheduler):
                if address and call_address(address, shown) < 0:
                    return CALLBACK_FAILED
            exact = exact and not hooks.scheduler
        if exact:
            count = choose_heaviest(m.chooser, m.weights)
            if count < 0:
                return CALLBACK_FAILED
            p.schedule[0] = count
            for place in range(np.uint64(count)):
                p.schedule[place + np.uint64(1)] = m.chooser.chosen[place]
        if hooks is not None and broken_rule(w, hooks.rules, frame)[0] != ALLOWED:
            return REFUSED
        if (inexact is not None or hooks is not None) and not exact and slot % m.compare_every == 0:
            weigh(w, primary_scale(w, frame[UP]), p.U, p.Q, m.weights)  # compiled user code could have changed them
            if not _compare_with_heaviest(m, p):
                return CALLBACK_FAILED
        if len(record):
            _copy(frame, record[step])
        if steps - step <= len(tally.recent):
            _copy(p.schedule, tally.recent[slot % len(tally.recent)])
        if w.elastic:
            settle_rewards(w, m.ledger, slot, p)
            if not w.random:
                _copy(m.ledger.credit, p.A)
        for column in range(np.uint64(tally.peaks.size)):
            value = frame[column]
            tally.frames[column] += value
            tally.peaks[column] = value if value > tally.peaks[column] else tally.peaks[column]
        _serve(m, p, slot)
        _add_arrivals(m, p, slot)
        frame[SLOT] = slot + 1
        if slot + 1 == next_snapshot:
            snapshot = m.history[next_snapshot // stride]
            _copy(frame, snapshot)
            _copy(m.totals, snapshot[frame.size :])
            next_snapshot += stride
    return DONE
