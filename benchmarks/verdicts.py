"""`verify` with no [control] on real networks, against the same command held to empty queues."""

import tempfile
from pathlib import Path

from measuring import agree, command, duration, header, row

import crnopt


def _outcome(result: dict) -> str:
    share = result["settled_objective"] / result["optimum"]
    return f"{share:.2%} of the optimum, primary rate {result['primary_rate']:.4f}"


def measure(networks: dict[str, crnopt.Scenario]) -> None:
    header("Network", "`verify`", "It shows", "With `--start empty`", "It shows", "Ratio")
    command("verify", "example:line-elastic")  # so that neither side pays for compiling
    for name, scenario in networks.items():
        with tempfile.TemporaryDirectory() as folder:
            scenario.replace({"control": None}).save(path := Path(folder) / "scenario.toml")
            ours, empty = (command("verify", str(path), "--json", *flags) for flags in ((), ("--start", "empty")))
        if not ours.result["informative"]:
            raise SystemExit(f"{name}: {ours.result['headline']}")
        agree(ours.result["settled_objective"], ours.result["optimum"], 0.01)
        cells = (duration(ours.seconds), _outcome(ours.result), duration(empty.seconds), _outcome(empty.result))
        row(name, *cells, f"{empty.seconds / ours.seconds:.1f}×")
