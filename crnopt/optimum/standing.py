"""The best plan and the best bound so far, kept where whoever runs out of time or patience can find them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from crnopt._numbers import between
from crnopt.optimum.program import Bound, Mix, Plan, Program

Watch = Callable[[float, float], None]  # is told the lower and the upper bound, whenever one improves


class Closing:
    """The bounds on the one optimum that the user waits for. `progress` is told of each improvement."""

    def __init__(self) -> None:
        self.lower, self.upper = -math.inf, math.inf
        self.progress: Watch | None = None

    def __call__(self, lower: float, upper: float) -> None:
        if lower > self.lower or upper < self.upper:
            self.lower, self.upper = float(max(lower, self.lower)), float(min(upper, self.upper))
            if self.progress:
                self.progress(self.lower, self.upper)

    @contextmanager
    def told_to(self, progress: Watch | None) -> Iterator[None]:
        """Meanwhile an interrupt takes the bounds with it, as a note."""
        self.progress = progress
        try:
            yield
        except BaseException as error:
            if not isinstance(error, Exception):
                error.add_note(f"the optimum is {between(self.lower, self.upper)}")
            raise
        finally:
            self.progress = None


class Standing:
    """`starts` are time-sharings from related programs. Some blend of them is feasible, if any are given."""

    def __init__(self, program: Program, starts: list[Mix], watch: Watch | None = None) -> None:
        self.program, self.starts, self._watch = program, starts, watch
        self.plan: Plan | None = None
        self.bound = program.bound(np.zeros(len(program.base)), 0 * program.room, 0.0)

    @property
    def lower(self) -> float:
        return self.plan.value if self.plan else -math.inf

    @property
    def mixes(self) -> list[Mix]:
        return [*self.starts, *([self.plan.mix] if self.plan else [])]

    def keep(self, plan: Plan | None = None, bound: Bound | None = None) -> None:
        if plan and plan.value > self.lower:
            self.plan = plan
        if bound and bound.value < self.bound.value:
            self.bound = bound
        if self._watch:
            self._watch(self.lower, max(self.bound.value, self.lower))

    def is_within(self, tolerance: float) -> bool:
        return self.bound.value - self.lower <= tolerance * self.bound.value + 1e-13
