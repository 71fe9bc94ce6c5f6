"""What the four theorems have in common.

Each rests on one inequality for every slot, in expectation when arrivals are random:

    L(t+1) − L(t) − V · objective(t) ≤ B − δ · backlog(t) − V · optimum_ε
"""

from dataclasses import dataclass

from crnopt.scenario.scenario import Scenario


@dataclass(frozen=True)
class Setting:
    """What the constants depend on. `buffer` is q_M, for the inelastic model."""

    scenario: Scenario
    epsilon: float
    buffer: float | None
    as_printed: bool = False

    @property
    def N(self) -> int:
        return len(self.scenario.relays)

    @property
    def mu(self) -> int:
        return self.scenario.max_admission

    @property
    def C(self) -> int:
        """μ² + N + 1: the most that all primary queues' squared changes sum to in a slot."""
        return self.mu**2 + self.N + 1


@dataclass(frozen=True)
class Statement:
    """A theorem for one setting.

    `most_owed` bounds the reward that a relay has earned and not yet got. `start_up` times V / T is what a run of T
    slots from empty may fall short by while the queues Y fill. `least_buffer` is what q_M must exceed.
    """

    number: int
    proposition: int
    B: float
    delta: float
    least_buffer: float | None = None
    most_owed: float = 0.0
    start_up: float = 0.0
    as_printed: bool = False

    @property
    def goal(self) -> str:
        return "utility" if self.number % 2 else "throughput"

    @property
    def excess_name(self) -> str:
        """The paper's name for the mean objective less the optimum at ε."""
        return "g_M" if self.number % 2 else "B_R"
