"""Print the tables of docs/background/performance.md: python benchmarks/run.py [PART ...]

Every timed answer is checked against its baseline's, and a disagreement stops the run.
"""

import argparse
import platform
from pathlib import Path

import programs
import slots

import crnopt
from crnopt.simulation.driving import cores


def _slots(intel_lab: Path | None) -> None:
    networks = {name: crnopt.load(f"example:{name}-inelastic") for name in ("mesh20", "mesh50", "mesh100")}
    if intel_lab:
        network = {"file": str(intel_lab.resolve()), "range": 6.6, "source": "15", "destination": "42"}
        changes = {"network": network, "secondary": None, "control.buffer": None}
        networks["intel-lab"] = networks["mesh100"].replace(changes)
    else:
        print("intel-lab is left out: give its table of positions with --intel-lab")
    slots.measure(networks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="slots, profile, ratios, commands or growth; all by default")
    parser.add_argument("--intel-lab", type=Path, help="the Intel Berkeley lab's mote_locs.txt")
    arguments = parser.parse_args()
    parts = {"slots": lambda: _slots(arguments.intel_lab), "profile": slots.profile} | {
        name: getattr(programs, name) for name in ("ratios", "commands", "growth")
    }
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"unknown part {min(unknown)!r}")
    print(f"crnopt {crnopt.__version__}, Python {platform.python_version()}, {cores()} cores, {platform.machine()}")
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
