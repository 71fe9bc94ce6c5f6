"""The promises that the project makes about itself."""

import ast
import json
import math
import re
from pathlib import Path

import pytest

import crnopt

ROOT, STORED = Path(__file__).parents[1], Path(__file__).parent / "stored"
LAYERS = ["scenario", "schedules", "optimum", "simulation", "theorems", "strategies", "explore", "cli", "__main__"]


def test_imports_flow_one_way():
    def layer(name):
        return LAYERS.index(name) if name in LAYERS else -1

    for path in (ROOT / "crnopt").rglob("*.py"):
        own = path.relative_to(ROOT / "crnopt").parts[0].removesuffix(".py")
        modules = [
            node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        used = {module.split(".")[1] for module in modules if module.startswith("crnopt.")}
        assert max(map(layer, used), default=-1) <= layer(own), path
        assert own != "schedules" or "scenario" not in used, path


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs" / "reference" / "python.md").read_text("utf-8")
    for name in crnopt.__all__:
        assert getattr(crnopt, name).__doc__, name
        assert re.search(rf"`{name}\b", reference), name


def test_the_map_of_the_paper_points_at_code_and_tests_that_exist():
    page = (ROOT / "docs" / "background" / "paper-map.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", page) if f"def {name}(" not in tests] == []
    assert [name for name in re.findall(r"`([\w/]+\.py)`", page) if not (ROOT / "crnopt" / name).exists()] == []


def test_files_of_format_1_open_whole():
    assert crnopt.solve(STORED / "scenario-1.toml").optimum == pytest.approx(2 * math.log(1.6))
    assert crnopt.check(STORED / "certificate-1.json").lower == 7 / 12
    saved = [json.loads(line) for line in (STORED / "sweep-1.jsonl").read_text().splitlines()[1:]]
    assert [
        {"point": number} | row for number, row in enumerate(crnopt.load_sweep(STORED / "sweep-1.jsonl").rows)
    ] == saved


def test_a_certificate_of_format_2_opens_whole():
    proof = crnopt.check(STORED / "certificate-2.json")
    assert (proof.case, proof.lower, proof.upper) == ("as written", 1 / 10, 1 / 3)
