"""An optimization-backed verifier for scheduling in cooperative multi-hop cognitive radio networks.

The public interface is `__all__` here and in `crnopt.strategies`. Names load on first use, so the command starts fast.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "_errors": "CrnoptError DecisionError InfeasibleError InputError LimitError OutputError SolverError",
    "scenario.scenario": "Scenario",
    "scenario.loading": "list_examples load",
    "optimum.capacity": "CapacityRegion Membership",
    "optimum.overview": "Region region",
    "optimum.solution": "Share Solution solve",
    "optimum.certificates.checker": "CertificateCheck check",
    "simulation.custom": "Slot max_weight",
    "simulation.cycles": "Cycle",
    "simulation.measures": "Delay Rates",
    "simulation.result": "Simulation",
    "theorems.checks": "Check",
    "theorems.claims": "Claim",
    "theorems.inspector": "Failure",
    "theorems.runs": "limit_cycle simulate",
    "theorems.verdict": "Verdict",
    "theorems.verification": "assert_holds audit verify",
    "explore.designing": "Design Parameters design",
    "explore.falsifying": "Falsification falsify",
    "explore.starting": "init",
    "explore.reporting": "report",
    "explore.sweeps.sweeping": "sweep",
    "explore.sweeps.result": "Sweep load_sweep",
    "explore.plots.graphs": "plot_conflicts plot_network",
    "explore.plots.regions": "plot_region",
    "explore.plots.runs": "plot_convergence plot_delay plot_queues plot_schedule",
    "explore.plots.sweeps": "plot_sweep plot_tradeoff",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'crnopt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"crnopt.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
