"""`sweep`: hand the missing points to threads or to a Dask cluster, and save each as it finishes."""

import logging
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from crnopt import __version__
from crnopt._errors import CrnoptError, InputError, SolverError, whole_number
from crnopt._files import PathLike
from crnopt._memo import Memo
from crnopt.experiments.sweeps.points import (
    Row,
    changes_for,
    checked_grid,
    failed_row,
    measure,
    options_for,
    points_of,
    require_true_labels,
)
from crnopt.experiments.sweeps.store import SweepFile
from crnopt.experiments.sweeps.table import Sweep
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.simulation.driving import Progress, cores
from crnopt.simulation.hooks import Controller, Scheduler

MAX_SLOTS = 4_000_000
_UNDER_WAY = 1000  # points handed out at once


class _Stopped(BaseException):
    pass


@contextmanager
def _threads(workers: int, options: dict[str, Any], memo: Memo) -> Iterator[tuple[Executor, Memo]]:
    """The loop and the solver release the interpreter's lock, and threads share each circuit and optimum."""
    stop = threading.Event()

    def stop_if_asked(*_: Any) -> None:
        if stop.is_set():
            raise _Stopped

    options["progress"] = stop_if_asked
    executor = ThreadPoolExecutor(workers)
    try:
        yield executor, memo
    finally:
        stop.set()
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(cluster: Any) -> Iterator[tuple[Executor, Any]]:
    """Each worker keeps an empty memo of its own, as the result of a task that every point depends on."""
    client = cluster
    if isinstance(cluster, str):
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a cluster needs Dask: install crnopt with its extra, as crnopt[cluster]") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors come back as one of ours
        try:
            client = Client(cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {cluster}: {error}") from None
    elif not hasattr(cluster, "get_executor"):
        raise InputError(f"cluster: expected a scheduler's address or a distributed.Client, got {cluster!r}")
    executor = client.get_executor(pure=False)
    try:
        yield executor, client.submit(Memo, pure=False)
    finally:
        executor.shutdown(wait=False)
        if client is not cluster:
            client.close()


def _described(option: Any) -> Any:
    return (
        f"{option.__module__}.{getattr(option, '__qualname__', type(option).__name__)}" if callable(option) else option
    )


def sweep(
    scenario: ScenarioLike,
    grid: Mapping[str, Iterable[Any]],
    *,
    output: PathLike | None = None,
    slots: int | None = None,
    max_slots: int = MAX_SLOTS,
    start: str | None = None,
    replications: int | None = None,
    as_printed: bool = False,
    scheduler: Scheduler | None = None,
    controller: Controller | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: Progress | None = None,
) -> Sweep:
    """`verify` at every combination of the grid's values.

    A key is any dotted key of the scenario, a key of [control] by itself, start, or topology (a generator such as
    "grid:4"); or for every pair or flow, one of reward, min_utility, max_admission, min_rate and demand. Each point
    runs for `slots`, or until it settles or reaches `max_slots`, and chooses its `start` as `verify` does.
    With `output`, each finished point is saved at once, and a second call completes only what is missing.
    Points run on `workers` threads, all cores by default, or on `cluster`: a Dask address or client.
    """
    base = load(scenario)
    grid = checked_grid(base, grid)
    options: dict[str, Any] = {"as_printed": as_printed, "scheduler": scheduler, "controller": controller}
    for key, value in (("slots", slots), ("max_slots", max_slots), ("replications", replications)):
        options[key] = None if value is None else whole_number(key, value, 1)
    require_true_labels(base, grid, options | {"start": start})
    options |= {} if start is None else options_for({"start": str(start)})
    threads = whole_number("workers", cores() if workers is None else workers, 1)
    identity = {
        "scenario": base.to_dict(),
        "grid": grid,
        "options": {key: _described(value) for key, value in options.items()},
    }
    file = None if output is None else SweepFile(output, identity, __version__)
    points, rows = points_of(grid), dict(file.rows) if file else {}
    missing = [number for number in range(len(points)) if number not in rows]
    under_way: dict[Future[Row], int] = {}
    lost: list[BaseException] = []

    def finish(number: int, row: Row) -> None:
        rows[number] = points[number] | row | points[number]  # a measure may share its name with a key
        if file:
            file.add(number, rows[number])

    def collect(at_most: int) -> None:
        while True:
            for future in wait(under_way, 0.2 * (len(under_way) > at_most), FIRST_COMPLETED).done:
                number = under_way.pop(future)
                try:
                    row = future.result()
                except (Exception, CancelledError) as error:  # the cluster's fault and not the point's, so not saved
                    lost.append(error)
                else:
                    finish(number, row)
            if progress:
                progress(len(rows), len(points))
            if len(under_way) <= at_most:
                return

    with _threads(threads, options, base.internal.memo) if cluster is None else _cluster(cluster) as (executor, memo):
        for number in missing:
            try:
                data = base.replace(changes_for(base, points[number])).to_dict()
            except CrnoptError as error:
                finish(number, failed_row(error))
            else:
                under_way[executor.submit(measure, data, options | options_for(points[number]), memo)] = number
            collect(_UNDER_WAY)
        collect(0)
    if lost:
        raise SolverError(f"{len(lost)} points were lost with their workers ({lost[0]!r}); run again to complete them")
    return Sweep(grid, [rows[number] for number in sorted(rows)], len(missing))
