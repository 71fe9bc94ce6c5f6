"""The optimum of a scenario as it is written, its transport buffers included.

With no buffer a source can have E[min(E, cap)] admitted, and with an unlimited one min(mean, cap). A finite buffer
lies between the two, and so does the optimum.
"""

import math

from crnopt.optimum.formulation import Caps
from crnopt.optimum.optimizer import Optimizer
from crnopt.optimum.solving import TOLERANCE, Answer
from crnopt.scenario.traffic import Traffic

UNDECIDED = "whether the primary minimum can be met depends on how much the finite transport buffer drops"


class Bracket:
    """`floor` is the program that the buffers surely allow, and `ceiling` the one that they cannot beat.

    `basis` is the program that ε and the control are chosen by: the theorems' own, which counts on no buffer, unless
    only a buffer lets the primary minimum be met.
    """

    def __init__(self, optimizer: Optimizer) -> None:
        scenario = optimizer.scenario
        self._own = self.floor = self.ceiling = optimizer
        if scenario._traffic:
            ranges = map(Traffic.admissible_range, scenario._traffic, scenario._admission_caps)
            self.floor, self.ceiling = (optimizer.under(Caps(rates)) for rates in zip(*ranges, strict=True))

    @property
    def basis(self) -> Optimizer:
        """Raises InfeasibleError if no buffer of the scenario's size could help."""
        if self._own.is_feasible:
            return self._own
        self.ceiling.carrier  # noqa: B018 - it says what can be carried
        return self.ceiling

    @property
    def attained(self) -> Answer | None:
        return self.floor.optimum if self.floor.is_feasible else None

    @property
    def lower(self) -> float:
        return self.attained.lower if self.attained else -math.inf

    @property
    def upper(self) -> float:
        return max(self.ceiling.optimum.upper, self.lower)

    @property
    def optimum(self) -> float | None:
        """The attainable end; None if there is none, or if time ran out before it was found."""
        return self.lower if self.attained and self.attained.met else None

    @property
    def is_open(self) -> bool:
        """Whether finite buffers, and not a lack of time, keep the ends apart."""
        return self.attained is None or self.ceiling.optimum.lower > self.attained.upper * (1 + TOLERANCE) + 1e-12
