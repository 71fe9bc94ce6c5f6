"""What the paper's four theorems have in common."""

from dataclasses import dataclass

from crnopt.checks.statement import Statement
from crnopt.checks.status import Check
from crnopt.models.cognitive.instance import CognitiveInstance, PrimaryPair


@dataclass(frozen=True)
class Setting:
    """What the constants depend on. `buffer` is q_M, where the model has one."""

    instance: CognitiveInstance
    epsilon: float
    buffer: float | None
    as_printed: bool = False

    @property
    def N(self) -> int:
        return len(self.instance.relays)

    def C(self, pair: PrimaryPair) -> int:
        """μ² + N + 1: the most that the squared changes of one pair's queues sum to in a slot."""
        return pair.max_admission**2 + self.N + 1

    @property
    def transport_B(self) -> float:
        """What the queues Y_p and Y_l of Section 5 add to B."""
        pairs, most = self.instance.pairs, self.instance.max_secondary_admission
        return self.N * most**2 + sum(pair.max_admission**2 for pair in pairs)


@dataclass(frozen=True, kw_only=True)
class Theorem(Statement):
    """With the numbers of the proposition on its buffers and of the remark on its delay.

    `excess_name` is the paper's for the mean objective less the optimum at ε. `conditions` are on the control.
    """

    proposition: int
    delay_remark: int
    excess_name: str
    as_printed: bool
    conditions: tuple[Check, ...] = ()
