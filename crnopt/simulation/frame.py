"""One slot as one row of numbers: the queues at its start, its arrivals and its decisions.

The loop works on such a row, a trace is a copy of it, and the checks read nothing else.
"""

from typing import NamedTuple

import numpy as np

from crnopt._jit import in_python, inlined

# The row starts with single numbers: the paper's U_p, Z, Y_p, W_p, E_p, R and u_p.
SLOT, UP, Z, YP, WP, EP, R, AUXILIARY = range(8)
_SINGLES = 8


class Shape(NamedTuple):
    """`sources` is 1, or the number of routes. `queues` counts the primary ones, and an always empty last one."""

    sources: int
    queues: int
    relays: int

    @property
    def backlogged_width(self) -> int:
        """Everything that a plain backlogged run uses, but the schedule, lies before this column."""
        return _SINGLES + self.sources + self.queues + 2 * self.relays

    @property
    def summed_width(self) -> int:
        return self.backlogged_width + 5 * self.relays

    @property
    def width(self) -> int:
        return self.summed_width + self.relays + 3


class Parts(NamedTuple):
    """Views of a row. `owed` is reward earned but not yet credited. `schedule` is a count and then transmissions."""

    admitted: np.ndarray
    U: np.ndarray
    Q: np.ndarray
    A: np.ndarray
    Y: np.ndarray
    W: np.ndarray
    E: np.ndarray
    u: np.ndarray
    owed: np.ndarray
    schedule: np.ndarray


@inlined
def parts_of(frame: np.ndarray, shape: Shape) -> Parts:
    n, first_queue = shape.relays, _SINGLES + shape.sources
    q = first_queue + shape.queues
    return Parts(
        frame[_SINGLES:first_queue],
        frame[first_queue:q],
        frame[q : q + n],
        frame[q + n : q + 2 * n],
        frame[q + 2 * n : q + 3 * n],
        frame[q + 3 * n : q + 4 * n],
        frame[q + 4 * n : q + 5 * n],
        frame[q + 5 * n : q + 6 * n],
        frame[q + 6 * n : q + 7 * n],
        frame[q + 7 * n :],
    )


view = in_python(parts_of)
