"""The slot loop and the exact scheduler against their baselines."""

import statistics
from collections.abc import Mapping
from functools import partial

import numba
import numpy as np
import rustworkx
from baselines import highs_scheduler, matching_problem
from measuring import agree, duration, header, median_seconds, ratio_row, row, timed

import crnopt
from crnopt.optimum.optimizer import Optimizer
from crnopt.scenario.scenario import Scenario
from crnopt.schedules.circuit import heaviest_set
from crnopt.schedules.exact import Chooser, heaviest_weight
from crnopt.simulation.driving import drive
from crnopt.simulation.packets import FOLLOWING
from crnopt.simulation.run import Run
from crnopt.simulation.twin import InelasticTwin
from crnopt.theorems.control import choose_system

SLOTS = 1_000_000


def _run(scenario: Scenario) -> Run:
    return Run(choose_system(Optimizer(scenario), None, False, []))


def _slot_seconds(scenario: Scenario, slots: int = SLOTS) -> float:
    return statistics.median(crnopt.simulate(scenario, slots).seconds for _ in range(3)) / slots


def _weights_along(run: Run, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The links' weights in the slots before `ends`, and the weight that the loop scheduled in each."""
    weights, scheduled = [], []
    for end in ends.tolist():
        drive([run], end, 1, 1)
        sent = run.machine.tally.recent[(end - 1) % len(run.machine.tally.recent)].astype(int)
        weights.append(run.machine.weights.copy())
        scheduled.append(weights[-1][sent[1 : 1 + sent[0]]].sum())
    return np.array(weights), np.array(scheduled)


@numba.njit(_nrt=False)
def _schedule_each(chooser: Chooser, weights: np.ndarray, totals: np.ndarray) -> None:
    for slot in range(len(weights)):
        totals[slot] = heaviest_weight(chooser, weights[slot])


@numba.njit(_nrt=False)
def _pass_each(chooser: Chooser, leaves: np.ndarray) -> None:
    for slot in range(len(leaves)):
        for leaf in range(leaves.shape[1]):
            chooser.values[2 + leaf] = leaves[slot, leaf]
        heaviest_set(chooser.nodes, chooser.values, chooser.chosen)


def _against_highs(name: str, scenario: Scenario) -> None:
    heaviest, seconds = highs_scheduler(scenario), []
    for weights, scheduled in zip(
        *_weights_along(_run(scenario), np.linspace(SLOTS / 40, SLOTS, 40, dtype=int)), strict=True
    ):
        elapsed, best = timed(partial(heaviest, weights))
        agree(scheduled, best)
        seconds.append(elapsed)
    ratio_row(f"whole slot, {name}; one HiGHS schedule", _slot_seconds(scenario), statistics.mean(seconds), 2000)


def _against_matching(name: str, scenario: Scenario) -> None:
    scenario = scenario.replace({"interference.k": 1})
    run = _run(scenario)
    weights, _ = _weights_along(run, np.linspace(100, SLOTS / 4, 2000, dtype=int))
    totals, seconds = np.zeros(len(weights)), []
    ours = median_seconds(lambda: _schedule_each(run.machine.chooser, weights, totals)) / len(weights)
    for slot in range(0, len(weights), 10):
        graph = matching_problem(scenario, weights[slot])
        elapsed, matching = timed(partial(rustworkx.max_weight_matching, graph, weight_fn=int))
        agree(totals[slot], sum(graph.get_edge_data(*pair) for pair in matching) / 1e6)
        seconds.append(elapsed)
    ratio_row(f"one schedule, {name} node-exclusive; rustworkx", ours, statistics.mean(seconds), 30)


def _against_bare_pass(scenario: Scenario) -> None:
    run = _run(scenario)
    weights, _ = _weights_along(run, SLOTS // 2 + np.arange(500))
    leaves = np.array([run.system.graph.class_weights(each)[0] for each in weights])
    bare = median_seconds(lambda: _pass_each(run.machine.chooser, leaves), 201) / len(leaves)
    whole = _slot_seconds(scenario)
    row(
        "whole slot, mesh100; bare circuit pass",
        duration(whole),
        duration(bare),
        f"{whole / bare:.2f}× slower",
        "≤ 3×",
        "yes" if whole <= 3 * bare else "**no**",
    )


def _against_twin() -> None:
    scenario, slots = crnopt.load("example:line-inelastic"), 100_000
    ours, theirs = [], []
    for _ in range(7):  # in turns, so that a busy spell of the machine hits both
        twin = InelasticTwin(_run(scenario).system)
        elapsed, admitted = timed(lambda twin=twin: sum(twin.step()["admitted"] for _ in range(slots)))
        agree(crnopt.simulate(scenario, slots).whole_run.primary_admitted, admitted / slots, 1e-12)
        ours.append(crnopt.simulate(scenario, 10 * SLOTS).seconds / (10 * SLOTS))
        theirs.append(elapsed / slots)
    ratio_row("whole slot, line-inelastic; plain twin", statistics.median(ours), statistics.median(theirs), 300)


def profile() -> None:
    """Where line-inelastic's slot goes: the loop as it is, without following packets, and its scheduling alone."""
    scenario, times = crnopt.load("example:line-inelastic"), dict[str, list[float]]()
    weights, _ = _weights_along(run := _run(scenario), SLOTS // 2 + np.arange(2000))
    weights = np.tile(weights, (50, 1))
    for _ in range(7):
        for part, following in (("whole slot", 1), ("without packets' time stamps", 0)):
            run = _run(scenario)
            run.machine.packets.books[FOLLOWING] = following
            drive([run], 3 * SLOTS, 1, 1)
            times.setdefault(part, []).append(run.seconds / run.slots)
        alone = median_seconds(partial(_schedule_each, run.machine.chooser, weights, np.zeros(len(weights))))
        times.setdefault("the exact schedule alone", []).append(alone / len(weights))
    header("Part of a slot, line-inelastic", "Median", "Fastest")
    for part, seconds in times.items():
        row(part, duration(statistics.median(seconds)), duration(min(seconds)))


def measure(networks: Mapping[str, Scenario]) -> None:
    header("Work; baseline", "crnopt", "Baseline", "Ratio", "Target", "Met")
    for compare in (_against_highs, _against_matching):
        for name, scenario in networks.items():
            compare(name, scenario)
    _against_bare_pass(networks["mesh100"])
    _against_twin()
