"""Large optima, certificates and the search beside an earlier commit; time limits; and growth with the network."""

import math
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import networkx
import numpy as np
from earlier import checked_out
from measuring import Process, agree, command, duration, header, row

import crnopt

_CASES = Path(__file__).parent / "cases"
_SPARSE, _DENSE = (str(_CASES / f"{name}-inelastic.toml") for name in ("sparse1000", "dense500"))
_MESHES, _EXAMPLES, _PATIENCE = 30, 1500, 40


def _mesh(size: int, degree: float, seed: int, k: int = 2) -> crnopt.Scenario:
    network = {"generate": {"kind": "geometric", "size": size, "degree": degree, "seed": seed}}
    data = {"model": "inelastic", "network": network, "interference": {"k": k}}
    return crnopt.Scenario(data | {"primary": {"min_utility": 0.05}})


def _saved(scenario: crnopt.Scenario, folder: str) -> str:
    scenario.save(path := Path(folder) / "scenario.toml")
    return str(path)


def _dimacs(graph: networkx.Graph, path: Path) -> str:
    lines = [f"p edge {len(graph)} {len(graph.edges)}", *(f"e {a + 1} {b + 1}" for a, b in graph.edges)]
    path.write_text("\n".join(lines))
    return str(path)


def _gap(process: Process) -> float:
    result = process.result
    return (result["upper"] - result["lower"]) / abs(result["upper"]) if "lower" in result else math.inf


def _outcome(process: Process) -> str:
    return f"{duration(process.seconds)}, gap {_gap(process):.0e}, {process.megabytes:,.0f} MB"


def _ratio_row(work: str, ours: float, baseline: float, target: str) -> None:
    row(work, duration(ours), duration(baseline), f"{baseline / ours:,.1f}×", target)


def _overlap(ours: Process, theirs: Process) -> None:
    for one, other in ((ours.result, theirs.result), (theirs.result, ours.result)):
        if one["lower"] > other["upper"] * (1 + 1e-9):
            raise SystemExit(f"the lower bound {one['lower']} is above the other commit's upper, {other['upper']}")


def optima(earlier: dict[str, str], folder: str) -> None:
    words = ("solve", "example:mesh200-inelastic", "--json")
    pairs = [(command(*words), command(*words, **earlier)) for _ in range(4)][1:]  # the first compiles
    agree(*(each.result["optimum"] for each in pairs[0]))
    ours, unit = (statistics.median(each.seconds for each in runs) for runs in zip(*pairs, strict=True))
    _ratio_row("`solve` mesh200", ours, unit, "5×")
    seconds = []
    for seed in range(_MESHES):
        scenario = _mesh(600, (5, 5.5, 6)[seed % 3], seed, 1 if seed % 5 == 4 else 2)
        seconds.append((process := command("solve", _saved(scenario, folder), "--json")).seconds)
        agree(process.result["lower"], process.result["upper"])
    for name, figure in (("median", statistics.median(seconds)), ("slowest", max(seconds))):
        _ratio_row(f"`solve`, the {name} of {_MESHES} meshes of 600; beside mesh200", figure, unit, "1×")
    limit = ("--time-limit", f"{3 * unit:.1f}")
    for name, path, own, target in (("sparse1000", _SPARSE, (), "1e-06, 2 GB"), ("dense500", _DENSE, limit, "5e-03")):
        both = command("solve", path, *own, "--json"), command("solve", path, *limit, "--json", **earlier)
        _overlap(*both)
        row(f"`solve` {name}, within {duration(3 * unit)}", *map(_outcome, both), "", target)
    words = ("region", _dimacs(networkx.mycielski_graph(8), Path(folder, "mycielski.col")), "--json")
    both = command(*words), command(*words, "--time-limit", str(_PATIENCE), **earlier)
    chromatic = 2.0
    for _ in range(6):  # the published recurrence
        chromatic += 1 / chromatic
    agree(both[0].result["uniform_rate"], 1 / chromatic)
    row("`region`, Mycielski graph of 191", *map(_outcome, both), "", "solved")


def slots(earlier: dict[str, str], _: str) -> None:
    words = ("simulate", _DENSE, "--set", "control.V=100", "--json", "--slots")
    runs = [[command(*words, slots, **commit).result for slots in ("1", "20")][1] for commit in ({}, earlier)]
    _ratio_row("an exact slot on dense500, over the first 20", *(run["seconds"] / 20 for run in runs), "10×")


def certificates(earlier: dict[str, str], folder: str) -> None:
    times = []
    for commit in ({}, earlier):
        writing = command(
            "solve", "example:grid10-inelastic", "--certificate", path := f"{folder}/proof.json", **commit
        )
        checking = command("check", path, "--json", **commit)
        agree(checking.result["lower"], checking.result["upper"])
        times.append((writing.seconds, checking.seconds))
    for work, (ours, theirs) in zip(
        ("solving grid10 with a certificate", "checking it"), zip(*times, strict=True), strict=True
    ):
        _ratio_row(work, ours, theirs, "5×")


def searches(earlier: dict[str, str], _: str) -> None:
    for theorem in "34":
        words, times = ("falsify", "--theorem", theorem, "--seconds", "1000", "--json", "--examples"), []
        for commit in ({}, earlier):
            process = [command(*words, str(count), **commit) for count in (1, _EXAMPLES)][1]
            times.append(process.seconds * _EXAMPLES / process.result["findings"][0]["examples"])
        _ratio_row(f"`falsify`, {_EXAMPLES:,} examples of Theorem {theorem}", *times, "5×")


def first_run(earlier: dict[str, str], _: str) -> None:
    def cold(commit: dict[str, str]) -> float:
        with tempfile.TemporaryDirectory() as empty:
            return command("verify", "example:line-inelastic", NUMBA_CACHE_DIR=empty, **commit).seconds

    pairs = [(cold({}), cold(earlier)) for _ in range(3)]
    _ratio_row("the first `verify`", *map(statistics.median, zip(*pairs, strict=True)), "2×")


def beside(commit: str, *parts: Callable[[dict[str, str], str], None]) -> None:
    header("Whole process", "crnopt", commit, "Ratio", "Target")
    with checked_out(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        for part in parts:
            part(earlier, folder)


def _with_flows(mesh: crnopt.Scenario, count: int) -> crnopt.Scenario:
    random, links = np.random.default_rng(0), mesh.to_dict()["network"]["links"]
    ends = [random.choice(sorted(mesh.relays), 2, replace=False).tolist() for _ in range(count)]
    data = {"model": "flows", "objective": "utility", "network": {"links": links}, "interference": {"k": 2}}
    return crnopt.Scenario(data | {"flows": [{"source": a, "destination": b} for a, b in ends]})


def time_limits() -> None:
    limits = (1, 5, 20)
    header("Whole process", *(f"Limit {limit} s" for limit in limits))
    with tempfile.TemporaryDirectory() as folder:
        works = {
            "`region`, Mycielski graph of 767": (
                "region",
                _dimacs(networkx.mycielski_graph(10), Path(folder, "m.col")),
            ),
            "`region`, G(500, 0.1)": ("region", _dimacs(networkx.gnp_random_graph(500, 0.1, 0), Path(folder, "g.col"))),
            "`solve` dense500": ("solve", _DENSE),
            "`solve`, 32 flows on 500 dense nodes": ("solve", _saved(_with_flows(_mesh(500, 10, 1), 32), folder)),
        }
        for name, words in works.items():
            runs = [command(*words, "--json", "--time-limit", str(limit)) for limit in limits]
            row(name, *(f"{duration(run.seconds)}, gap {_gap(run):.0e}" for run in runs))


def growth() -> None:
    header("Model", "Mean degree", "Nodes placed", "Links", "Method", "`solve`", "Memory", "Relative gap", "A slot")
    for has_flows, degree in ((False, 5), (False, 10), (True, 5)):
        for size in (100, 200, 500, 1000, 2000):
            scenario = max((_mesh(size, degree, seed) for seed in range(8)), key=lambda each: len(each.relays))
            scenario = _with_flows(scenario, 20) if has_flows else scenario.replace({"control.epsilon": 0.002})
            with tempfile.TemporaryDirectory() as folder:
                process = command("solve", _saved(scenario, folder), "--time-limit", str(_PATIENCE), "--json")
            run = crnopt.simulate(scenario.replace({"control.V": 100}), budget=2, start="empty")
            sizes = (scenario.model, degree, f"{size:,}", f"{len(scenario.links):,}", run.method.split(" (")[0])
            figures = (duration(process.seconds), f"{process.megabytes:,.0f} MB", f"{_gap(process):.0e}")
            row(*sizes, *figures, duration(run.seconds / run.slots))
