"""Problems whose schedules fit in one linear program: each state has its own copy of the hull."""

import math
import time

import numpy as np
from scipy import sparse

from crnopt.models.flows.optimum.master import Master, Solved
from crnopt.models.flows.optimum.problem import Bound, Plan, Task
from crnopt.models.flows.optimum.states import Picker, Sharing, States, weights_in
from crnopt.optimum.compact import Hull, hull_of, link_schedules

_SMALL = 1500  # nodes and uses, over all states: the program takes about a second
_THIN = 6  # nodes for each class: up to this one copy beats column generation, however long the network


def fits(states: States, deadline: float) -> bool:
    graph, count = states.graph, len(states.odds)
    if not graph.circuit:
        return graph.method == "enumeration" and count * graph.listed.shape[0] <= 100 * _SMALL
    nodes = len(graph.circuit.nodes)
    is_thin = count == 1 and nodes <= _THIN * graph.classes and deadline - time.monotonic() > (nodes / 1000) ** 2
    return is_thin or count * (nodes + len(graph.links)) <= _SMALL


def service_of_times(states: States) -> sparse.csr_array:
    """From each use's share of time in each state, state by state, to the links' service."""
    uses = states.speeds.shape[1]
    links = np.tile(np.arange(uses) // (uses // states.links), len(states.odds))
    return sparse.csr_array(((states.odds[:, None] * states.speeds).ravel(), (links, np.arange(len(links)))))


def _sharing(states: States, hull: Hull, times: np.ndarray, mixes: np.ndarray) -> Sharing:
    sharing, count = [], len(states.odds)
    for state, (own, mix) in enumerate(zip(times.reshape(count, -1), mixes.reshape(count, -1), strict=True)):
        shares, schedules = link_schedules(states.graph, own, hull.decompose(mix))
        for share, uses in zip((shares / max(1, math.fsum(shares))).tolist(), schedules, strict=True):
            chosen = np.isin(np.arange(len(own)), uses)
            sharing.append((share, states.policy(np.array([state]), chosen[None])))
    return sharing


def solve_compactly(task: Task, states: States, tolerance: float, deadline: float) -> tuple[Plan, Bound] | None:
    graph, hull, count = states.graph, hull_of(states.graph), len(states.odds)
    each, supply = sparse.eye_array(count), np.tile(hull.supply, count)
    lower, upper = np.full(count * graph.classes, -math.inf), np.zeros(count * graph.classes)
    master, times = Master(task, np.append(lower, supply), np.append(upper, supply)), states.speeds.size
    taken = sparse.vstack([sparse.kron(each, graph.membership), sparse.csr_array((len(supply), times))])
    caps = np.where(states.speeds > 0, math.inf, 0).ravel()
    master.serve(service_of_times(states), taken, np.repeat(states.odds, len(graph.links)), caps)
    given = sparse.vstack([sparse.kron(each, -hull.service), sparse.kron(each, hull.balance)])
    columns = given.shape[1]
    master.serve(sparse.csr_array((states.links, columns)), given, np.zeros(columns), np.full(columns, math.inf))
    master.add_first_routes()
    if not (solved := master.converge(tolerance / 100 if tolerance < 1e-3 else tolerance / 2, deadline)):
        return None
    heaviest = states.odds @ Picker(graph).heaviest(weights_in(states.speeds, solved.prices, task.problem.penalty))[1]
    sharing = _sharing(states, hull, solved.given[:times], solved.given[times:])
    return task.plan(solved.rates, solved.routing, sharing), task.bound(solved.prices, float(heaviest))


def relax_to_cliques(task: Task, states: States, tolerance: float, deadline: float) -> Solved | None:
    """What would be best if only cliques, and each use's mean speed, constrained the links."""
    graph, uses = states.graph, len(states.graph.links)
    master = Master(task, np.full(graph.cliques.shape[0], -math.inf), np.ones(graph.cliques.shape[0]))
    service = sparse.kron(sparse.eye_array(states.links), np.ones((1, uses // states.links)))
    master.serve(service, graph.cliques @ graph.membership, np.ones(uses), states.odds @ states.speeds)
    master.add_first_routes()
    return master.converge(max(tolerance, 1e-3), deadline)
