"""The optimum against enumeration, whole commands against their limits, sweeps, and growth with the network."""

import itertools
import statistics
import tempfile
from functools import partial
from pathlib import Path

from baselines import optimum_by_enumeration
from measuring import agree, command, duration, header, python, ratio_row, row, timed

import crnopt
from crnopt.optimum.optimizer import forget

# From an independent solver: mesh100's optimum, and the clique relaxation's bounds for the other two.
_KNOWN = {"mesh100": 24.16634147, "mesh200": 43.6513, "grid10": 37.4406}


def _generated(kind: str, size: int, k: int = 2, **more: float) -> crnopt.Scenario:
    network = {"generate": {"kind": kind, "size": size, **more}}
    data = {"model": "inelastic", "network": network, "interference": {"k": k}, "primary": {"min_utility": 0.05}}
    return crnopt.Scenario(data | {"control": {"V": 1000, "epsilon": 0.002}})


def ratios() -> None:
    header("Work; baseline", "crnopt", "Baseline", "Ratio", "Target", "Met")
    for size in itertools.count(22):  # until the baseline takes over ten seconds
        scenario = _generated("line", size).replace({"secondary.utility": {"kind": "linear"}})
        baseline, optimum = timed(partial(optimum_by_enumeration, scenario))
        if baseline > 10:
            break
    seconds = []
    for _ in range(5):
        forget()
        elapsed, solution = timed(lambda: crnopt.solve(scenario))
        agree(solution.optimum, optimum, 1e-5)
        seconds.append(elapsed)
    ratio_row(
        f"`solve`, line of {size}, 2-hop; networkx and cvxpy for ε = 0 alone", statistics.median(seconds), baseline, 100
    )
    grid = {"V": [100, 200, 500, 1000], "buffer": [1002, 2002]}
    crnopt.verify("example:mesh50-inelastic", 10)
    sweeps = [timed(lambda n=n: crnopt.sweep("example:mesh50-inelastic", grid, slots=10**6, workers=n)) for n in (1, 2)]
    if sweeps[0][1].rows != sweeps[1][1].rows:
        raise SystemExit("the sweep's rows depend on the number of workers")
    ratio_row("`sweep`, 8 points on mesh50, two workers; one worker", sweeps[1][0], sweeps[0][0], 1.7)


def commands() -> None:
    header("Whole process", "Time", "Over importing numpy", "Memory", "Target", "Met")
    floor = statistics.median(python("-c", "import numpy").seconds for _ in range(5))

    def limit_row(work: str, limit: float, *arguments: str, repeats: int = 5, **environment: str) -> dict:
        process = sorted((command(*arguments, **environment) for _ in range(repeats)), key=lambda each: each.seconds)[
            repeats // 2
        ]
        row(
            work,
            duration(process.seconds),
            f"{process.seconds / floor:.3g}×",
            f"{process.megabytes:.0f} MB",
            f"< {limit:g} s",
            "yes" if process.seconds < limit else "**no**",
        )
        return process.result

    limit_row("`--help`", 0.3, "--help")
    small = ("verify", "example:line-inelastic", "--json")
    agree(limit_row("`verify` line-inelastic", 3, *small)["settled_objective"], 0.94000726, 1e-3)
    with tempfile.TemporaryDirectory() as empty:
        limit_row("the same, empty compile cache", 25, *small, repeats=1, NUMBA_CACHE_DIR=empty)
    agree(limit_row("`solve` mesh100", 3, "solve", "example:mesh100-inelastic", "--json")["optimum"], _KNOWN["mesh100"])
    for name in ("mesh200", "grid10"):
        result = limit_row(
            f"`solve` {name}, both programs and ε_max", 50, "solve", f"example:{name}-inelastic", "--json", repeats=1
        )
        agree(result["lower"], result["upper"])
        agree(result["lower_epsilon"], result["upper_epsilon"])
        agree(min(result["upper"], _KNOWN[name]), result["upper"])
    runs = {power: command("simulate", "example:line-inelastic", "--slots", f"1e{power}", "--json") for power in (7, 8)}
    agree(runs[8].result["settled"]["objective"], 0.94000726, 1e-4)
    growth = runs[8].result["seconds"] / runs[7].result["seconds"]
    work = f"`simulate` 10⁸ slots; its loop took {growth:.1f}× that of 10⁷"
    met = "yes" if runs[8].megabytes < 500 and growth < 12 else "**no**"
    row(
        work,
        duration(runs[8].seconds),
        f"{runs[8].seconds / floor:.3g}×",
        f"{runs[8].megabytes:.0f} MB",
        "< 500 MB, linear",
        met,
    )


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
