"""What a worker does for a comparison: one algorithm's steady state, its largest load, or its delay at one load."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from crnopt._display import plain
from crnopt._files import blaming
from crnopt._memo import Memo
from crnopt._own_code import Own, is_compiled
from crnopt.experiments.algorithms import Algorithm
from crnopt.experiments.store import Row
from crnopt.models.interface import BaseModel, model_of
from crnopt.models.scores import Score, Window
from crnopt.scenario.scenario import Scenario
from crnopt.simulation.frame import SLOT
from crnopt.simulation.measures import tally_of
from crnopt.simulation.replications import Replications, Setup, from_a_start_that_settles
from crnopt.simulation.result import BaseSimulation, Reporter, settled_delay
from crnopt.simulation.run import Run
from crnopt.simulation.stability import grows_steadily, largest_load
from crnopt.simulation.system import EMPTY, GIVEN, System
from crnopt.verbs.simulate import OPTIMUM_SECONDS

SEARCH_BUDGETS = 6  # the search for the largest load has so many runs' budgets
_FEW_INHERITED = 0.02  # of the packets delivered: so many may be from before the start, and count as admitted then
_GROWING = "the run did not settle: its queues grow steadily, as under more load than it can carry"
_INTERPRETER = threading.Lock()  # threads that call Python in every slot would only get in each other's way


@dataclass(frozen=True)
class Job:
    """One algorithm on a scenario, which is given by its keys so that it can travel."""

    data: dict[str, Any]
    label: str
    algorithm: Algorithm
    seed: int
    replications: int
    slots: int | None
    start: str | None
    budget: float
    max_slots: int | None
    threads: int

    @contextmanager
    def begun(self, memo: Memo) -> Iterator[tuple[BaseModel, str, Setup]]:
        """The model, the scheduler's name for it, and how to run."""
        with memo.shared():
            scenario, own = Scenario(self.data), self.algorithm if isinstance(self.algorithm, Own) else None
        setup = Setup(self.seed, self.replications, None, own, 1 if own else self.threads, None, self.max_slots)
        with _INTERPRETER if own and not is_compiled(own.code) else nullcontext(), blaming(self.label):
            model = model_of(scenario, time_limit=OPTIMUM_SECONDS)
            yield model, model.scheduler_name(self.algorithm), setup


class _Runs(Replications):
    def __init__(self, setup: Setup, system: System) -> None:
        super().__init__(setup, system)
        for run in self.runs:
            run.spare_comparisons()

    def is_lost(self) -> bool:
        return grows_steadily(self.runs)


def _last_half(run: Run) -> np.ndarray:
    """How a snapshot changed in each of its slots."""
    snapshots = run.snapshots()
    change = snapshots[-1] - snapshots[(len(snapshots) - 1) // 2]
    return change / change[SLOT]


def _row(runs: Replications, reporter: Reporter, score: Callable[[System, Window], Score] | None = None) -> Row:
    """Each figure is of all replications together, and `samples` has it for each of them."""
    simulations, system = reporter.simulations(runs.runs, runs.stopped, None, []), runs.system
    first, halves = simulations[0], [_last_half(run) for run in runs.runs]
    is_growing = grows_steadily(runs.runs)  # perhaps in a flow too slight for the test of settling to notice
    has_settled = first.has_settled and not is_growing
    whole = tally_of(system, np.mean(halves, axis=0))
    # Little's law also counts what a start from the optimum leaves in idle queues, so it is the last resort.
    needs_littles_law = bool(whole.inherited[0] > _FEW_INHERITED * whole.delivered.sum())

    def figures(half: np.ndarray, among: Sequence[BaseSimulation]) -> Row:
        mean, (delay, percentiles) = tally_of(system, half), settled_delay(among)
        if delay is not None and not needs_littles_law:
            delay = mean.delays.sum() / mean.delivered.sum()
        scores = score(system, Window(mean, half, has_settled))._asdict() if score else {}
        return scores | {"delivered": mean.delivered.sum(), "mean_delay": delay, "delay_p95": percentiles.get(95)}

    caveats = [f"{each.cause}: {each.detail}" for each in first.internal.caveats]
    if is_growing:
        caveats[: not first.has_settled] = [_GROWING]
    elif not has_settled:
        caveats[0] += " (let it run longer" + ", or lower V" * bool(system.V) + ")"
    samples = [figures(half, [each]) for half, each in zip(halves, simulations, strict=True)]
    return plain(
        {
            "status": "done",
            **figures(np.mean(halves, axis=0), simulations),
            "delay_is_estimated": needs_littles_law,
            "has_settled": has_settled,
            "caveats": "; ".join(caveats) or None,
            "slots": first.slots,
            "start": first.start,
            "replications": len(simulations),
            "seconds": sum(each.seconds for each in simulations) / min(runs.setup.threads, len(simulations)),
            "samples": {key: [each[key] for each in samples] for key in samples[0]},
        }
    )


def steady_state(job: Job, memo: Memo) -> Row:
    with job.begun(memo) as (model, scheduler, setup):
        system = model.starting(model.system(scheduler), None if job.start == GIVEN else job.start)
        runs: Replications = _Runs(setup, system)
        is_open = job.slots is None and job.start is None and system.origin.start == EMPTY
        if is_open and (warm := model.at_the_optimum(system)):
            runs = from_a_start_that_settles(runs, warm, job.budget, partial(_Runs, setup))
        else:
            runs.go(job.slots, job.budget)
        return _row(runs, model.reporter, model.score)


def at_load(job: Job, load: float, memo: Memo) -> Row:
    with job.begun(memo) as (model, scheduler, setup):
        runs = _Runs(setup, model.at_full_load(scheduler).at_load(load)).go(job.slots, job.budget)
        return _row(runs, Reporter(model.scenario))


def max_load(job: Job, memo: Memo) -> Row:
    with job.begun(memo) as (model, scheduler, setup):
        run = Run(model.at_full_load(scheduler), job.seed, 0, None, setup.scheduler)
        run.spare_comparisons()
        seconds, slots = (math.inf, job.max_slots * job.replications) if job.max_slots else (job.budget, math.inf)
        found = largest_load(run, SEARCH_BUDGETS * seconds, SEARCH_BUDGETS * slots)
    return plain(
        {
            "status": "done",
            "max_load": found and min(max(found.load, 0.0), 1.0),  # chance can take it a little beyond
            "max_load_error": found and found.error,
            "max_load_is_precise": bool(found and found.is_precise),
        }
    )
