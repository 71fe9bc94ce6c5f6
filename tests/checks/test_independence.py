"""The drift checker shares no decision code with the controllers."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import crnopt

# The inelastic weight loses its factor U_p / q_M, and the elastic one does not look at the next hop.
FAULTS = {
    "inelastic": ("scale = Up[k] / a.q", "scale = 1.0", "theorem1.drift"),
    "elastic": ("p.U[w.sender[hop]] - p.U[w.receiver[hop]]", "p.U[w.sender[hop]]", "theorem2.drift"),
}


@pytest.mark.parametrize("model", FAULTS)
def test_a_fault_planted_in_the_controllers_weight_function_is_caught(model, tmp_path):
    sound, faulty, check = FAULTS[model]
    shutil.copytree(Path(crnopt.__file__).parent, tmp_path / "crnopt")
    source = (path := tmp_path / "crnopt" / "models" / model / "algorithm.py").read_text("utf-8")
    assert source.count(sound) == 1
    path.write_text(source.replace(sound, faulty), "utf-8")
    words = [sys.executable, "-m", "crnopt", "verify", f"example:line-{model}", "--slots", "2000", "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True)
    checks = {each["id"]: each for each in json.loads(done.stdout)["checks"]}
    assert (done.returncode, checks[check]["failure"]["step"]) == (1, "minimum")
    assert checks["queues.update"]["status"] == "holds"
