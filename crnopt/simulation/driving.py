"""Running replications to a horizon or until they settle, on all cores, with progress and a working Ctrl-C."""

import os
import threading
import time
from collections.abc import Callable, Sequence

from crnopt.simulation.measures import has_settled
from crnopt.simulation.run import Run

Progress = Callable[[int, int | None], None]  # slots done, and slots in all if that is known

SETTLED, BUDGET, HORIZON = "settled", "budget", "slots"
_FIRST_LOOK = 16_384


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _advance_all(runs: Sequence[Run], end: int, workers: int, report: Callable[[], None]) -> None:
    """Bring every run to `end`. Work happens off the main thread, which alone sees Ctrl-C."""
    waiting, failures, stop = iter(runs), list[BaseException](), threading.Event()

    def work() -> None:
        try:
            for run in waiting:
                while run.slots < end and not stop.is_set():
                    run.advance_piece(end)
        except BaseException as error:
            failures.append(error)
            stop.set()

    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(workers, len(runs)))]
    for thread in threads:
        thread.start()
    try:
        for thread in threads:
            while thread.is_alive():
                report()
                thread.join(0.1)
    finally:
        stop.set()
        for thread in threads:
            thread.join(1.0)
    if failures:
        raise failures[0]


def drive(
    runs: Sequence[Run],
    slots: int | None,
    budget: float,
    workers: int,
    progress: Progress | None = None,
    max_slots: int | None = None,
) -> str:
    """Give all runs the same horizon, and say what set it: `slots`, the rates settling, or the budget.

    The budget is `max_slots` if that is given, and otherwise `budget` seconds.
    """

    def report() -> None:
        if progress:
            progress(sum(run.slots for run in runs) // len(runs), slots)

    if slots is not None:
        _advance_all(runs, slots, workers, report)
        return HORIZON
    _advance_all(runs, 1, workers, report)  # compiling is not charged to the budget
    started, end, look = time.monotonic(), 1, _FIRST_LOOK
    while end < max_slots if max_slots else time.monotonic() - started < budget:
        # Looks come at fixed slots, so a run that settles does so at the same slot on every machine.
        spent = max(time.monotonic() - started, 1e-6)
        affordable = max_slots - end if max_slots else int(end * min(3.0, max(budget - spent, 0) / spent)) + 1
        end = min(look, end + affordable)
        _advance_all(runs, end, workers, report)
        if end == look:
            if has_settled(runs):
                return SETTLED
            look += 1 << (look.bit_length() - 3)
    return BUDGET
