"""`solve`."""

from typing import cast

from crnopt._errors import InfeasibleError
from crnopt._files import PathLike
from crnopt.certificates.document import write_certificate
from crnopt.models.cognitive.solution import Solution
from crnopt.models.interface import model_of
from crnopt.scenario.loading import ScenarioLike, load


def solve(
    scenario: ScenarioLike,
    *,
    certificate: PathLike | None = None,
    method: str = "auto",
    solver: str = "auto",
    time_limit: float | None = None,
) -> Solution:
    """The optimum, as a Solution or a FlowSolution. Raises InfeasibleError when what must be carried cannot be.

    `certificate` is a file to write an exact proof to, of the optimum or of infeasibility; `check` reads it.
    `method` is how schedules are found: "auto", "circuit", "enumeration", "matching" or "search".
    `solver` is "auto", "flow", "generation" or "cvxpy". After `time_limit` seconds the best proven bounds are returned.
    """
    model = model_of(load(scenario), method, solver, time_limit)

    def certify() -> None:
        if certificate is not None and (proof := model.proof()):
            write_certificate(certificate, model.scenario.to_dict(), proof)

    try:
        solution = model.solution()
    except InfeasibleError:
        certify()
        raise
    certify()
    return cast(Solution, solution)
