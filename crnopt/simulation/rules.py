"""What any controller and scheduler must respect, and the refusal that names the slot and the cause."""

from typing import NamedTuple

import numpy as np

from crnopt._errors import DecisionError
from crnopt._jit import kernel
from crnopt.simulation.controllers import primary_available, secondary_available
from crnopt.simulation.frame import AUXILIARY, SLOT, R, parts_of, view
from crnopt.simulation.system import System, Wiring

ALLOWED, PRIMARY, SECONDARY, VIRTUAL, CONFLICT = range(5)
_ROUNDING = 1e-9


class Rules(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    in_use: np.ndarray


def make_rules(system: System) -> Rules:
    adjacency = system.graph.adjacency
    return Rules(
        adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.uint32), np.zeros(adjacency.shape[0], bool)
    )


@kernel
def broken_rule(w: Wiring, rules: Rules, frame: np.ndarray) -> tuple[int, int]:
    """Which rule a slot's decisions break, if any, and for a secondary admission the relay."""
    p, available, total = parts_of(frame, w.shape), primary_available(w, frame), 0.0
    for amount in p.admitted:
        total += amount
        if not (amount >= 0 and amount % 1 == 0 and total <= available):
            return PRIMARY, 0
    if not (0 <= frame[R] <= available and 0 <= frame[AUXILIARY] <= w.mu):
        return VIRTUAL, 0
    for relay in range(p.A.size if w.random or not w.elastic else 0):
        if not 0 <= p.A[relay] <= secondary_available(w, p, relay) * (1 + _ROUNDING):
            return SECONDARY, relay
        if not 0 <= p.u[relay] <= w.most_secondary * (1 + _ROUNDING):
            return VIRTUAL, relay
    clash = False
    sent = p.schedule[1 : 1 + int(p.schedule[0])]
    for transmission in sent:
        if not 0 <= transmission < w.link_of.size:
            return CONFLICT, 0
    for transmission in sent:
        link = w.link_of[int(transmission)]
        clash |= rules.in_use[link]
        for other in rules.indices[rules.indptr[link] : rules.indptr[link + 1]]:
            clash |= rules.in_use[other]
        rules.in_use[link] = True
    for transmission in sent:
        rules.in_use[w.link_of[int(transmission)]] = False
    return (CONFLICT if clash else ALLOWED), 0


def refusal(system: System, frame: np.ndarray) -> DecisionError:
    """The error for a slot that breaks a rule."""
    w, p = system.wiring, view(frame, system.shape)
    rule, relay = broken_rule(w, make_rules(system), frame)
    within = " and what has arrived" if w.random else ""
    if rule == PRIMARY:
        cause = f"the primary admission {p.admitted.tolist()} is not whole packets within μ_M = {w.mu:g}{within}"
    elif rule == SECONDARY:
        name = system.scenario.relays[relay]
        cause = f"the admission {p.A[relay]:g} at relay {name!r} is not from 0 to A_M = {w.most_secondary:g}{within}"
    elif rule == VIRTUAL:
        cause = f"R = {frame[R]:g}, u_p = {frame[AUXILIARY]:g} or u = {p.u[relay]:g} is negative or above its cap"
    else:
        sent = p.schedule[1 : 1 + int(p.schedule[0])].astype(int).tolist()
        if unknown := [each for each in sent if not 0 <= each < len(system.names)]:
            cause = f"there is no transmission {unknown[0]}; they are numbered from 0 to {len(system.names) - 1}"
        else:
            pair = system.graph.first_conflict(w.link_of[sent]) or ()
            names = [system.names[each] for each in sent if w.link_of[each] in pair]
            cause = f"the schedule is infeasible: {names[0]} and {names[-1]} conflict"
    return DecisionError(f"slot {int(frame[SLOT])}: {cause}")
