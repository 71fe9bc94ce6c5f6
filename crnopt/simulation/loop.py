"""The compiled slot loop. A slot reads the queues, decides, serves, then adds arrivals.

It is compiled once for each class of algorithm: a NamedTuple that holds views of the frame, and has these methods.

    decide()            fill in the slot's decisions, all but the schedule
    weigh(weights)      give each transmission its weight
    estimate(weights)   the same as a cheaper scheduler knows them; called first, and only for one
    commit()            the decisions are final, and recorded: note what follows from them
    update()            the links have sent and the admitted packets have joined U: update every other queue
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crnopt._jit import call_address, inlined, kernel_for, method
from crnopt.schedules.exact import Chooser, choose_heaviest, heaviest_weight
from crnopt.schedules.heuristics import Contention, contend
from crnopt.simulation.frame import SLOT, Core
from crnopt.simulation.hooks import Hooks, is_broken, show
from crnopt.simulation.packets import FOLLOWING, SPARE_COUNT, Packets, count_delay, join, leave
from crnopt.simulation.rules import has_conflict
from crnopt.simulation.system import Plumbing

DONE, POOL_FULL, CALLBACK_FAILED, REFUSED = range(4)
ACHIEVED, HEAVIEST = range(2)
decide, weigh, estimate, commit, update = map(method, ("decide", "weigh", "estimate", "commit", "update"))


class Tally(NamedTuple):
    """Sums over the slots so far. All but `peaks` and `recent` are views of one array, which a snapshot copies."""

    frames: np.ndarray
    carried: np.ndarray  # by each transmission
    delivered: np.ndarray  # from each source
    delays: np.ndarray
    inherited: np.ndarray  # of those delivered, the packets that were there at the start
    weight: np.ndarray  # of the schedules used and of the heaviest, in the slots compared
    peaks: np.ndarray
    recent: np.ndarray  # the last slots' schedules, as a ring


class Inexact(NamedTuple):
    """A cheaper scheduler, which sees links; `best_use` is each link's heaviest transmission."""

    contention: Contention
    best_use: np.ndarray


class Machine(NamedTuple):
    plumbing: Plumbing
    chooser: Chooser
    packets: Packets
    tally: Tally
    frame: np.ndarray
    core: Core
    weights: np.ndarray
    totals: np.ndarray
    history: np.ndarray  # snapshots of the frame and the totals
    compare_every: int


@inlined
def _schedule_inexactly(m: Machine, inexact: Inexact, uniforms: np.ndarray) -> None:
    c, schedule = inexact.contention, m.core.schedule
    for link in range(c.weights.size):
        c.weights[link] = -np.inf
    for transmission in range(m.weights.size):
        link = m.plumbing.link_of[transmission]
        if m.weights[transmission] > c.weights[link]:
            c.weights[link], inexact.best_use[link] = m.weights[transmission], transmission
    contend(c, uniforms)
    count = 0
    for link in range(c.weights.size):
        if c.sending[link]:
            count += 1
            schedule[count] = inexact.best_use[link]
    schedule[0] = count


@inlined
def _compare_with_heaviest(m: Machine, p: Core) -> bool:
    heaviest = heaviest_weight(m.chooser, m.weights)
    m.tally.weight[HEAVIEST] += heaviest
    for place in range(int(p.schedule[0])):
        m.tally.weight[ACHIEVED] += m.weights[int(p.schedule[1 + place])]
    return heaviest >= 0


@inlined
def _serve(m: Machine, p: Core, slot: int) -> None:
    """No node both sends and receives in a slot, so the transmissions can be applied one by one."""
    w, tally, packets = m.plumbing, m.tally, m.packets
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
                tally.delivered[w.source_of[sender]] += 1
                tally.delays[w.source_of[sender]] += slot - born
                tally.inherited[0] += born < 0
                count_delay(packets, slot - born)
            else:
                p.U[receiver] += 1
                if packets.books[FOLLOWING]:
                    join(packets, receiver, born, 1)


@inlined
def _admit(m: Machine, p: Core, slot: int) -> None:
    for source in range(np.uint64(p.admitted.size)):
        if p.admitted[source] > 0:
            p.U[m.plumbing.entry[source]] += p.admitted[source]
            if m.packets.books[FOLLOWING]:
                join(m.packets, m.plumbing.entry[source], slot, int(p.admitted[source]))


@inlined
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for place in range(np.uint64(source.size)):
        target[place] = source[place]


def advance(
    algorithm: Any,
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
    frame, p, tally = m.frame, m.core, m.tally
    first = int(frame[SLOT])
    next_snapshot = (first // stride + 1) * stride
    for step in range(steps):
        slot = first + step
        if m.packets.books[SPARE_COUNT] < p.schedule.size + p.admitted.size and m.packets.books[FOLLOWING]:
            return POOL_FULL
        for stream in range(np.uint64(p.arrived.size)):
            p.arrived[stream] = arrivals[step, stream]
        decide(algorithm)
        if inexact is not None:
            estimate(algorithm, m.weights)
            _schedule_inexactly(m, inexact, uniforms[step])
        weigh(algorithm, m.weights)
        exact = inexact is None
        if hooks is not None:
            slot_shown = show(hooks.shown, m.weights, (m.chooser, p.schedule))
            for address in (hooks.controller, hooks.scheduler):
                if address and call_address(address, slot_shown) < 0:
                    return CALLBACK_FAILED
            exact = exact and not hooks.scheduler
        if exact:
            count = choose_heaviest(m.chooser, m.weights)
            if count < 0:
                return CALLBACK_FAILED
            p.schedule[0] = count
            for place in range(np.uint64(count)):
                p.schedule[place + np.uint64(1)] = m.chooser.chosen[place]
        if hooks is not None and (is_broken(hooks.shown) or has_conflict(hooks.rules, p.schedule)):
            return REFUSED
        if (inexact is not None or hooks is not None) and not exact and slot % m.compare_every == 0:
            weigh(algorithm, m.weights)  # compiled user code could have changed them
            if not _compare_with_heaviest(m, p):
                return CALLBACK_FAILED
        if len(record):
            copy_into(record[step], frame)
        if steps - step <= len(tally.recent):
            copy_into(tally.recent[slot % len(tally.recent)], p.schedule)
        commit(algorithm)
        for column in range(np.uint64(tally.peaks.size)):
            value = frame[column]
            tally.frames[column] += value
            tally.peaks[column] = value if value > tally.peaks[column] else tally.peaks[column]
        _serve(m, p, slot)
        _admit(m, p, slot)
        update(algorithm)
        frame[SLOT] = slot + 1
        if slot + 1 == next_snapshot:
            snapshot = m.history[next_snapshot // stride]
            copy_into(snapshot, frame)
            copy_into(snapshot[frame.size :], m.totals)
            next_snapshot += stride
    return DONE


def slot_loop(algorithm: type) -> Callable[..., int]:
    return kernel_for(algorithm, advance)
