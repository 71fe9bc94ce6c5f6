"""The optimum against enumeration, whole commands, sweeps, and growth with the network."""

import itertools
import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from baselines import optimum_by_enumeration
from measuring import Process, agree, command, duration, header, python, ratio_row, row, timed

import crnopt

# From an independent solver: mesh100's optimum, and the clique relaxation's bounds for the other two.
_KNOWN = {"mesh100": 24.16634147, "mesh200": 43.6513, "grid10": 37.4406}


def _generated(kind: str, size: int, k: int = 2, **more: float) -> crnopt.Scenario:
    network = {"generate": {"kind": kind, "size": size, **more}}
    data = {"model": "inelastic", "network": network, "interference": {"k": k}, "primary": {"min_utility": 0.05}}
    return crnopt.Scenario(data | {"control": {"V": 1000, "epsilon": 0.002}})


def ratios() -> None:
    header("Work; baseline", "crnopt", "Baseline", "Ratio")
    for size in itertools.count(22):  # until the baseline takes over ten seconds
        scenario = _generated("line", size).replace({"secondary.utility": {"kind": "linear"}})
        baseline, optimum = timed(partial(optimum_by_enumeration, scenario))
        if baseline > 10:
            break
    seconds = []
    for _ in range(5):
        elapsed, solution = timed(partial(crnopt.solve, crnopt.Scenario(scenario.to_dict())))  # which shares nothing
        agree(solution.optimum, optimum, 1e-5)
        seconds.append(elapsed)
    ratio_row(
        f"`solve`, line of {size}, 2-hop; networkx and cvxpy for ε = 0 alone", statistics.median(seconds), baseline
    )
    grid = {"V": [100, 200, 500, 1000], "buffer": [1002, 2002]}
    crnopt.verify("example:mesh50-inelastic", 10)
    sweeps = [timed(lambda n=n: crnopt.sweep("example:mesh50-inelastic", grid, slots=10**6, workers=n)) for n in (1, 2)]
    if sweeps[0][1].rows != sweeps[1][1].rows:
        raise SystemExit("the sweep's rows depend on the number of workers")
    ratio_row("`sweep`, 8 points on mesh50, two workers; one worker", sweeps[1][0], sweeps[0][0])


def commands() -> None:
    header("Whole process", "Time", "Over importing numpy", "Memory")
    floor = statistics.median(python("-c", "import numpy").seconds for _ in range(5))

    def process_row(work: str, process: Process) -> Any:
        row(work, duration(process.seconds), f"{process.seconds / floor:.3g}×", f"{process.megabytes:.0f} MB")
        return process.result

    def median(*arguments: str) -> Process:
        return sorted((command(*arguments) for _ in range(5)), key=lambda each: each.seconds)[2]

    process_row("`--help`", median("--help"))
    small = ("verify", "example:line-inelastic", "--json")
    agree(process_row("`verify` line-inelastic", median(*small))["settled_objective"], 0.94000726, 1e-3)
    with tempfile.TemporaryDirectory() as empty:
        process_row("the same, empty compile cache", command(*small, NUMBA_CACHE_DIR=empty))
    result = process_row("`solve` mesh100", median("solve", "example:mesh100-inelastic", "--json"))
    agree(result["optimum"], _KNOWN["mesh100"])
    for name in ("mesh200", "grid10"):
        process = command("solve", f"example:{name}-inelastic", "--json")
        result = process_row(f"`solve` {name}, both programs and ε_max", process)
        agree(result["lower"], result["upper"])
        agree(result["lower_epsilon"], result["upper_epsilon"])
        agree(min(result["upper"], _KNOWN[name]), result["upper"])
    runs = {power: command("simulate", "example:line-inelastic", "--slots", f"1e{power}", "--json") for power in (7, 8)}
    agree(runs[8].result["settled"]["objective"], 0.94000726, 1e-4)
    growth = runs[8].result["seconds"] / runs[7].result["seconds"]
    process_row(f"`simulate` 10⁸ slots; its loop took {growth:.1f}× that of 10⁷", runs[8])


def growth() -> None:
    header("Mean degree", "Nodes placed", "Relays", "Links", "Method", "`solve`", "Memory", "Relative gap", "A slot")
    for degree in (5, 10):
        for size in (100, 200, 500, 1000):
            candidates = (_generated("geometric", size, degree=degree, seed=seed) for seed in range(8))
            scenario = max(candidates, key=lambda each: len(each.relays))  # the best connected
            with tempfile.TemporaryDirectory() as folder:
                scenario.save(path := Path(folder) / "scenario.toml")
                process = command("solve", str(path), "--time-limit", "30", "--json")
            result = process.result
            run = crnopt.simulate(scenario.replace({"control.V": 100}), budget=2)
            gap = f"{1 - result['lower'] / result['upper']:.0e}" if "lower" in result else "no bounds in time"
            cells = (run.method.split(" (")[0], duration(process.seconds), f"{process.megabytes:.0f} MB", gap)
            row(
                degree,
                size,
                len(scenario.relays),
                f"{len(scenario.links):,}",
                *cells,
                duration(run.seconds / run.slots),
            )
