"""What keeps a run's figures from being long-run values, and what to change."""

from typing import NamedTuple

from crnopt.simulation.settling import LastHalf, Unrest
from crnopt.simulation.system import OPTIMUM

_EDGES = 0.002  # the share of a rate that a window's edges can cost


class Caveat(NamedTuple):
    cause: str
    detail: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}" + f"; {self.remedy}" * bool(self.remedy)


def in_brief(caveats: list[Caveat]) -> str:
    return "; ".join(each.cause + f" ({each.remedy})" * bool(each.remedy) for each in caveats)


def minimum_is_met(half: LastHalf) -> bool | None:
    """Packets that were there before do not count, so the minimum must be both admitted and delivered."""
    scenario = half.system.scenario
    served = min(half.primary_admitted, half.primary_delivered)
    return None if scenario._elastic else served >= (1 - _EDGES) * scenario.min_rate


def run_caveats(half: LastHalf, unrest: Unrest | None) -> list[Caveat]:
    caveats = []
    if unrest:
        remedy = "run more slots"
        if unrest.is_trend:
            is_warm = half.system.origin.start == OPTIMUM
            remedy = "run more slots, or lower V" if is_warm else "use --start optimum, or run more slots"
        caveats.append(Caveat("the run did not settle", unrest.reason, remedy))
    if minimum_is_met(half) is False:
        detail = (
            f"{half.primary_admitted:.4g} packets a slot are admitted and {half.primary_delivered:.4g} delivered, "
            f"of {half.system.scenario.min_rate:.4g}"
        )
        remedy = "" if unrest else "run more slots, or change the algorithm or q_M"
        caveats.append(Caveat("the primary minimum is not met", detail, remedy))
    return caveats
