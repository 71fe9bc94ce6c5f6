"""The same seed gives the same run in every release. The traces' digests were recorded at commit 180713f."""

import hashlib
import json
from pathlib import Path

import pytest
from helpers import example, trace_of

RECORDED = [json.loads(line) for line in (Path(__file__).parent / "recorded-runs.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("run", RECORDED, ids=lambda run: run["example"])
def test_a_recorded_run_comes_out_the_same(run, tmp_path):
    _, records = trace_of(example(run["example"]).replace(run["changes"]), 3000, tmp_path, **run["options"])
    text = "".join(json.dumps(record, sort_keys=True) for record in records)
    assert hashlib.sha256(text.encode()).hexdigest()[:24] == run["sha256"]
