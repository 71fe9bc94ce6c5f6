# The public interface. __init__.py reads this list, and loads each name on first use.
from ._errors import (
    CrnoptError as CrnoptError,
    DecisionError as DecisionError,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    LimitError as LimitError,
    OutputError as OutputError,
    SolverError as SolverError,
)
from .explore.designing import Design as Design, Parameters as Parameters, design as design
from .explore.falsifying import Falsification as Falsification, falsify as falsify
from .explore.plots.graphs import plot_conflicts as plot_conflicts, plot_network as plot_network
from .explore.plots.regions import plot_region as plot_region
from .explore.plots.runs import (
    plot_convergence as plot_convergence,
    plot_delay as plot_delay,
    plot_queues as plot_queues,
    plot_schedule as plot_schedule,
)
from .explore.plots.sweeps import plot_sweep as plot_sweep, plot_tradeoff as plot_tradeoff
from .explore.reporting import report as report
from .explore.starting import init as init
from .explore.sweeps.result import Sweep as Sweep, load_sweep as load_sweep
from .explore.sweeps.sweeping import sweep as sweep
from .optimum.capacity import CapacityRegion as CapacityRegion, Membership as Membership
from .optimum.certificates.checker import CertificateCheck as CertificateCheck, check as check
from .optimum.overview import Region as Region, region as region
from .optimum.solution import Share as Share, Solution as Solution, solve as solve
from .scenario.loading import list_examples as list_examples, load as load
from .scenario.scenario import Scenario as Scenario
from .simulation.custom import Slot as Slot, max_weight as max_weight
from .simulation.cycles import Cycle as Cycle
from .simulation.measures import Delay as Delay, Rates as Rates
from .simulation.result import Simulation as Simulation
from .theorems.auditing import audit as audit
from .theorems.checks import Check as Check
from .theorems.claims import Claim as Claim
from .theorems.inspector import Failure as Failure
from .theorems.runs import limit_cycle as limit_cycle, simulate as simulate
from .theorems.verdict import Verdict as Verdict
from .theorems.verification import assert_holds as assert_holds, verify as verify

__version__: str
