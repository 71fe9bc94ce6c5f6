"""On a first run, compile the drift check on a second core while the first compiles the slot loop."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crnopt._jit import cache_folder
from crnopt.simulation.driving import cores


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The helper only fills the cache. If it is late or fails, this process compiles for itself as usual."""
    folder = Path(cache_folder())
    if cores() < 2 or not os.access(folder, os.W_OK) or any(folder.glob("*/drift.inspect*.nbi")):
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    import numpy as np

    from crnopt.optimum.optimizer import Optimizer
    from crnopt.scenario.loading import load
    from crnopt.theorems.control import choose_system, setting_of, statement_for
    from crnopt.theorems.inspector import Inspector

    system = choose_system(Optimizer(load("example:line-elastic"), "enumeration"), None, False, [])
    Inspector(system, statement_for(setting_of(system, 0.01)), 0.0)(np.zeros((1, system.shape.width)))
