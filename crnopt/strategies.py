"""Hypothesis strategies for networks, for scenarios that meet a theorem's hypotheses, and for queue states.

@given(scenarios(theorem=2))
@settings(deadline=None)
def test_mine(scenario):
    crnopt.assert_holds(scenario, 1000, scheduler=mine, only="*.buffer")
"""

import math
from itertools import combinations, islice, pairwise
from typing import Any

import networkx
import numpy as np
from hypothesis import assume, strategies as st

from crnopt._errors import InputError
from crnopt._numbers import to_digits
from crnopt.optimum.bracket import Bracket
from crnopt.optimum.optimizer import Optimizer
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.frame import UP, YP, Z, view
from crnopt.simulation.system import System
from crnopt.theorems.control import choose_system, smallest_buffer
from crnopt.theorems.equilibrium import queues_at, relay_cap_prices
from crnopt.theorems.statement import Setting

__all__ = ["networks", "queue_states", "scenarios"]

# Each list starts with its plainest value, towards which Hypothesis shrinks.
_BURSTS = st.sampled_from([1, 2, 3, 5, 20, 100, 1000])
_REWARDS = st.sampled_from([1, 0, 2, 0.5, 0.25, 3, 0.1, 0.01, 0.001])
_WEIGHTS = st.sampled_from([1, 2, 0.5, 10, 0.1])
_UTILITIES = st.sampled_from(
    [{"kind": "log"}, {"kind": "linear"}, {"kind": "alpha-fair", "alpha": 2}, {"kind": "alpha-fair", "alpha": 0.5}]
)
_SHARES = st.sampled_from([0.1, 0.5, 0.9, 1.0, 0.01, 0.001])


@st.composite
def networks(draw: st.DrawFn, max_relays: int = 5) -> networkx.Graph:
    """Connected graphs on the source "s", the destination "d" and relays "r0", "r1", ..., with no link from s to d."""
    relays = [f"r{number}" for number in range(draw(st.integers(1, max_relays)))]
    on_path = draw(st.integers(1, len(relays)))
    graph = networkx.Graph(pairwise(["s", *relays[:on_path], "d"]))
    for relay in relays[on_path:]:
        graph.add_edge(draw(st.sampled_from(list(graph))), relay)
    pairs = [pair for pair in combinations(graph, 2) if set(pair) != {"s", "d"}]
    graph.add_edges_from(draw(st.lists(st.sampled_from(pairs), max_size=2 * len(relays))))
    return graph


@st.composite
def _arrivals(draw: st.DrawFn) -> dict[str, Any]:
    kind, rate = draw(st.sampled_from(["bernoulli", "poisson", "constant", "batch"])), draw(_SHARES)
    if kind == "batch":
        shape: dict[str, Any] = {"sizes": [0, draw(_BURSTS)], "probabilities": [1 - rate, rate]}
    else:
        shape = {"rate": draw(_BURSTS) if kind == "constant" else rate}
    return {"kind": kind, **shape, "buffer": draw(st.sampled_from([0, 1, 10, "unlimited"]))}


@st.composite
def scenarios(draw: st.DrawFn, theorem: int | None = None, max_relays: int = 5, variants: bool = True) -> Scenario:
    """Scenarios that meet the corrected hypotheses of Theorem 1, 2, 3 or 4, or of any, with V, ε and q_M given.

    With `variants`, elastic ones may have stale queue information, delayed rewards and the reward counter.
    """
    if theorem not in (None, 1, 2, 3, 4):
        raise InputError(f"theorem: expected 1, 2, 3 or 4, got {theorem!r}")
    number, graph = theorem or draw(st.integers(1, 4)), draw(networks(max_relays))
    elastic = number % 2 == 0
    data: dict[str, Any] = {
        "model": "elastic" if elastic else "inelastic",
        "network": {"source": "s", "destination": "d", "links": [list(edge) for edge in graph.edges]},
        "interference": {"k": draw(st.sampled_from([1, 2]))},
        "primary": {"max_admission": draw(_BURSTS)},
        "secondary": {"max_admission": draw(st.sampled_from([1, 2, 0.5, 4, 0.2]))} if number != 2 else None,
        "control": {"V": draw(st.sampled_from([100, 10, 1, 1000, 37.5, 10_000, 1_000_000]))},
    }
    data = {key: value for key, value in data.items() if value is not None}
    if number > 2:
        data["arrivals"] = {"primary": draw(_arrivals()), "secondary": draw(_arrivals())}
    if elastic:
        paths = st.sampled_from(list(islice(networkx.shortest_simple_paths(graph, "s", "d"), 8)))
        chosen = draw(st.lists(paths, min_size=1, max_size=3, unique_by=tuple))
        data["primary"]["routes"] = [{"path": path, "reward": draw(_REWARDS)} for path in chosen]
        for key, value in (("queue_delay", 3), ("reward_delay", 4), ("reward_counter", True)):
            if variants and draw(st.integers(0, 5)) == 5:
                data["control"][key] = value
    else:
        data["primary"]["min_utility"] = 0
        data["secondary"] |= {"utility": draw(_UTILITIES), "weights": {"r0": draw(_WEIGHTS)}}
    draft = Optimizer(Scenario(data))
    if not elastic:
        carried = min(draft.one_path[0][0], draft.formulation.primary_cap)
        data["primary"]["min_utility"] = to_digits(0.95 * carried * draw(_SHARES), 3, up=False)
        draft = Optimizer(Scenario(data))
    assume(draft.largest_epsilon.lower > 1e-6)
    epsilon = data["control"]["epsilon"] = to_digits(draft.largest_epsilon.lower * draw(_SHARES), 3, up=False)
    if not elastic:
        smallest = smallest_buffer(Setting(draft.scenario, epsilon, None))
        data["control"]["buffer"] = smallest * draw(st.sampled_from([1, 2, 1.25, 20]))
    return Scenario(data)


def _balanced(optimizer: Optimizer, system: System, drift: float) -> dict[str, np.ndarray]:
    """V times the optimum's prices, where the controller is torn between choices, plus `drift` times those of ε_max.

    Far out along the second, the network can only just drain its queues, which is where δ is tight.
    """
    V = system.control.V
    best, roomiest = optimizer.required_at(optimizer.epsilon).bound, optimizer.largest_epsilon.bound
    prices = V * best.prices + drift * roomiest.prices / max(roomiest.prices.max(), 1e-300)
    frame = queues_at(
        system, np.maximum(optimizer.formulation.effect.T @ prices, 0), V * relay_cap_prices(system, best)
    )
    parts = view(frame, system.shape)
    return {"U": parts.U[:-1], "Q": parts.Q, "Y": parts.Y, "Z": frame[Z], "Yp": frame[YP], "Up": frame[UP]}


@st.composite
def queue_states(draw: st.DrawFn, scenario: Scenario, balanced: bool | None = None) -> dict[str, Any]:
    """States within the buffer bound, as tables for scenario.replace({"start": state}).

    Uniform states (`balanced` False) test B. Balanced ones, built from the optimum's prices, test δ. None gives both.
    """
    optimizer = Bracket(Optimizer(scenario)).basis
    system = choose_system(optimizer, None, False, [])
    w, relays = system.wiring, scenario.relays
    sizes = {"U": len(system.places), "Q": len(relays)} | ({"Y": len(relays), "Yp": 1} if w.random else {})
    sizes |= {} if w.elastic else {"Up": 1, "Z": 1}
    limits = (
        dict.fromkeys(sizes, 1000000000000000.0)
        | {"U": math.floor(system.buffer_bound)}
        | ({"Yp": w.V + w.mu} if w.elastic else {})
    )
    if draw(st.booleans()) if balanced is None else balanced:
        centre = _balanced(optimizer, system, w.V * draw(st.sampled_from([0, 1, 100, 10_000])))
        spread = dict.fromkeys(sizes, draw(st.sampled_from([0, 1, 3])))
    else:
        centre, reach = dict.fromkeys(sizes, np.zeros(1)), w.V * draw(st.sampled_from([1, 0.1, 3, 100]))
        spread = {key: int(limits[key] if key == "U" else reach) + 1 for key in sizes}
    state: dict[str, Any] = {}
    for key, size in sizes.items():
        offsets = draw(st.lists(st.integers(0, spread[key]), min_size=size, max_size=size))
        values = np.minimum(
            np.round(centre[key] + np.array(offsets), 0 if key in ("U", "Up") else 2), limits[key]
        ).tolist()
        state[key] = (
            dict(zip(relays, values, strict=True)) if key in ("Q", "Y") else values if key == "U" else values[0]
        )
    by_route = [route.tolist() for route in np.split(np.array(state["U"]), w.entry[1:].astype(int))]
    return state | {"U": by_route if w.elastic else dict(zip(system.queue_names, state["U"], strict=True))}
