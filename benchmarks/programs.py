"""The optimum against enumeration, whole commands, and sweeps."""

import itertools
import statistics
from functools import partial
from typing import Any

from baselines import optimum_by_enumeration
from measuring import Process, agree, command, duration, header, python, ratio_row, row, timed

import crnopt

# From an independent solver: mesh100's optimum, and the clique relaxation's bound for grid10.
_KNOWN = {"mesh100": 24.16634147, "grid10": 37.4406}


def _line(size: int) -> crnopt.Scenario:
    network = {"generate": {"kind": "line", "size": size}}
    data = {"model": "inelastic", "network": network, "interference": {"k": 2}, "primary": {"min_utility": 0.05}}
    return crnopt.Scenario(data | {"control": {"V": 1000, "epsilon": 0.002}})


def ratios() -> None:
    header("Work; baseline", "crnopt", "Baseline", "Ratio")
    for size in itertools.count(22):  # until the baseline takes over ten seconds
        scenario = _line(size).replace({"secondary.utility": {"kind": "linear"}})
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
    result = process_row("`solve` mesh100", median("solve", "example:mesh100-inelastic", "--json"))
    agree(result["optimum"], _KNOWN["mesh100"])
    result = process_row("`solve` grid10", command("solve", "example:grid10-inelastic", "--json"))
    agree(result["lower"], result["upper"])
    agree(result["lower_epsilon"], result["upper_epsilon"])
    agree(min(result["upper"], _KNOWN["grid10"]), result["upper"])
    runs = {power: command("simulate", "example:line-inelastic", "--slots", f"1e{power}", "--json") for power in (7, 8)}
    agree(runs[8].result["settled"]["objective"], 0.94000726, 1e-4)
    growth = runs[8].result["seconds"] / runs[7].result["seconds"]
    process_row(f"`simulate` 10⁸ slots; its loop took {growth:.1f}× that of 10⁷", runs[8])
