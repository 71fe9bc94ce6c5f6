"""What every linear master problem shares: the rates, with a concave utility as a broken line that closes in."""

import math

import numpy as np
from scipy import sparse

from crnopt._highs import Model
from crnopt.optimum.program import Program

_HALF = np.array([1, 2, 3, 4, 6, 12, 40, 250, 4000, 1e12])
_OFFSETS = np.concatenate([-_HALF[::-1], [0], _HALF])  # the knots around a rate, in units of its step
_FINEST_STEP = 1e-7


class Master:
    """An LP whose first rows are the program's needs and limits, and whose first columns are pieces of its rates.

    The objective is divided by `unit`, so that the solver's absolute tolerances mean the same at any weights.
    """

    def __init__(self, program: Program, lower: np.ndarray, upper: np.ndarray, guess: np.ndarray | None = None) -> None:
        """`lower` and `upper` bound the further rows, which describe the schedules. `guess` is at the best rates."""
        self.program = program
        self.needs = len(program.base)
        self.shared_rows = self.needs + len(program.room)
        self.model = Model(
            np.concatenate([np.full(self.shared_rows, -math.inf), lower]),
            np.concatenate([-program.base, program.room, upper]),
        )
        # No rate passes what one link carries, however high its cap.
        heaviest_load = program.load.max(axis=0).toarray().ravel()
        self._caps = np.minimum(program.caps, 2 / np.maximum(heaviest_load, 1e-300))
        self.unit = float(np.max(program.weights * program.utility(np.minimum(self._caps, 1))))
        self.unit = self.unit / min(1.0, self._caps.max()) if self.unit > 0 else 1.0
        self._centres: np.ndarray = self._caps / 2 if guess is None else guess
        self._steps = self._caps / (8 if guess is None else 100)
        self._pieces = 1 if program.utility.is_linear else len(_OFFSETS) - 1
        self._knots, count = self._laid_knots(), len(self._caps)
        rates = sparse.vstack([program.load, sparse.csr_array(program.limits), sparse.csr_array((len(lower), count))])
        self.model.add_columns(rates.tocsc()[:, np.repeat(np.arange(count), self._pieces)], *self._broken_lines())
        self.rate_columns = self.model.columns

    def _laid_knots(self) -> np.ndarray:
        """A row for each rate. A utility that is itself a broken line keeps its own corners, all of those near by."""
        knots = self._centres[:, None] + self._steps[:, None] * _OFFSETS
        if self.program.utility.points:
            # A chord across a corner errs in proportion to its length, not to its square, and so never closes in.
            corners, places = np.append(self.program.utility.table[0], math.inf), np.sign(_OFFSETS).astype(int)
            found, middle = np.searchsorted(corners, knots), len(_HALF)
            apart = np.maximum(places * (found - found[:, [middle]]), np.abs(np.arange(len(places)) - middle))
            knots = corners[np.clip(found[:, [middle]] + places * apart, 0, len(corners) - 1)]
        return np.clip(knots, 0, self._caps[:, None])

    def _broken_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's slope and length."""
        program, knots = self.program, self._knots
        if self._pieces == 1:
            return program.weights * program.utility.weight / self.unit, self._caps
        lengths = np.diff(knots)
        chords = np.diff(program.utility(knots)) / np.maximum(lengths, 1e-300)
        # A short chord's slope would be lost to rounding.
        slopes = np.where(lengths > 1e-5, chords, program.utility.slope(knots[:, :-1] + lengths / 2))
        return (slopes * program.weights[:, None] / self.unit).ravel(), lengths.ravel()

    def rates(self, values: np.ndarray) -> np.ndarray:
        return values[: self.rate_columns].reshape(-1, self._pieces).sum(axis=1)

    def prices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The prices of the needs, of the limits, and of the further rows."""
        prices = self.model.prices() * self.unit
        shared = np.maximum(prices[: self.shared_rows], 0)
        return shared[: self.needs], shared[self.needs :], prices[self.shared_rows :]

    def refine(self, rates: np.ndarray, finest: float = _FINEST_STEP) -> bool:
        """Lay the knots anew around `rates`, closer where a rate stayed put. False when there is nothing to gain."""
        moved = np.abs(rates - self._centres)
        if self._pieces == 1 or np.all((self._steps <= finest) & (moved <= 4 * finest)):
            return False
        self._steps = np.maximum(np.where(moved <= 4.001 * self._steps, self._steps / 4, moved / 6), finest)
        self._centres, before = rates, self._knots
        self._knots = self._laid_knots()
        if np.array_equal(before, self._knots):
            return False
        self.model.change_columns(np.arange(self.rate_columns), *self._broken_lines())
        return True
