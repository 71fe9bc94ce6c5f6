"""`solve`, and its result under the user's names."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from crnopt._display import Result, Table
from crnopt._errors import InfeasibleError, LimitError
from crnopt._files import PathLike
from crnopt.optimum.bracket import UNDECIDED, Bracket
from crnopt.optimum.formulation import Caps
from crnopt.optimum.optimizer import Optimizer, deadline_after
from crnopt.optimum.program import Plan
from crnopt.optimum.solving import TOLERANCE, Answer
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.scenario.scenario import Scenario


class Share(NamedTuple):
    """A schedule and the share of slots in which it is used."""

    share: float
    links: tuple[str, ...]


def time_sharing(plan: Plan, names: tuple[str, ...]) -> list[Share]:
    totals: dict[tuple[str, ...], float] = {}
    for share, schedule in zip(plan.shares.tolist(), plan.schedules, strict=True):
        links = tuple(names[link] for link in schedule)
        totals[links] = totals.get(links, 0.0) + share
    return sorted((Share(share, links) for links, share in totals.items() if links), key=lambda each: -each.share)


def time_sharing_table(shares: list[Share]) -> Table:
    rows = [
        (share, " ".join(links[:6]) + (f" and {len(links) - 6} more" if links[6:] else "")) for share, links in shares
    ]
    return Table("Time-sharing", rows, ("share", "links"), longest=8)


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Result):
    """The optimum of Λ_I or Λ_E, and what achieves it.

    `lower` is the worth of `time_sharing` and `upper` follows from prices; both were recomputed outside the solver, and
    both allow for the scenario's transport buffers. Finite buffers can leave them apart, and `optimum` is then the
    attainable end. It is None when a time limit passed first, or when the buffers leave it open whether the primary
    minimum can be met; `lower` is then −∞. `optimum_any_buffer` bounds what any buffers could give, if that is more.

    `optimum_epsilon` and `epsilon_max` are the theorems', which count on no buffer. `optimum_epsilon` is None when ε is
    above `epsilon_max`, or time ran out.
    """

    scenario: Scenario
    optimum: float | None
    lower: float
    upper: float
    bounds_met: bool
    epsilon: float
    epsilon_max: float
    optimum_epsilon: float | None
    lower_epsilon: float | None
    upper_epsilon: float | None
    optimum_any_buffer: float | None
    primary_rate: float
    route_rates: list[float]
    secondary_rates: dict[str, float]
    flows: dict[str, float]
    prices: dict[str, float]
    time_sharing: list[Share]
    method: str
    solver: str
    notes: list[str] = field(default_factory=list)

    def _fields(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "scenario"}
        return fields | {"time_sharing": [share._asdict() for share in self.time_sharing]}

    def _records(self) -> list[dict[str, Any]]:
        return [{"link": link, "flow": self.flows[link], "price": self.prices[link]} for link in self.flows]

    def _tables(self) -> list[Table]:
        goal = "primary throughput" if self.scenario._elastic else "secondary utility"
        at_epsilon: object = self.optimum_epsilon
        if at_epsilon is None and self.lower_epsilon is not None:
            at_epsilon = f"{self.lower_epsilon:.9g} to {self.upper_epsilon:.9g}"
        elif at_epsilon is None:
            at_epsilon = "ε is above ε_max"
        optimum: object = self.optimum
        if optimum is None:
            optimum = "not known: " + (UNDECIDED if self.lower == -math.inf else "the bounds have not met")
        elif not self.bounds_met:
            optimum = f"at least {self.optimum:.6g}; the finite transport buffers may allow more"
        rows = [
            (goal, optimum),
            ("proven bounds", f"{self.lower:.10g} to {self.upper:.10g}"),
            *([("with any buffer, at most", self.optimum_any_buffer)] if self.optimum_any_buffer else []),
            (f"at ε = {self.epsilon:g}", at_epsilon),
            ("ε_max", self.epsilon_max),
            ("primary rate", self.primary_rate),
            ("method", f"{self.method}; solver: {self.solver}"),
        ]
        routes = [
            (" ".join(r.path), r.reward, rate) for r, rate in zip(self.scenario.routes, self.route_rates, strict=False)
        ]
        relays = [(a, rate, self.prices[f"{a}->{a}'"]) for a, rate in self.secondary_rates.items()]
        return [
            Table("Optimum", rows),
            Table("Routes", routes, ("path", "reward", "rate")),
            Table("Relays", relays, ("relay", "rate", "price")),
            time_sharing_table(self.time_sharing),
        ]


def _path_flows(scenario: Scenario, flows: np.ndarray) -> np.ndarray:
    """The part of the primary flows that takes the minimum from source to destination, without loops or surplus."""
    left, kept = flows.copy(), np.zeros(len(flows))
    links, leaving = scenario._primary_links, dict[str, list[int]]()
    for number in np.flatnonzero(flows[: len(links)] > 0).tolist():
        leaving.setdefault(links[number].sender, []).append(number)
    wanted = scenario.min_rate
    while wanted > 1e-14:
        paths = {scenario.source: list[int]()}
        for node in (queue := [scenario.source]):
            for number in leaving.get(node, ()):
                if left[number] > 0 and links[number].receiver not in paths:
                    paths[links[number].receiver] = [*paths[node], number]
                    queue.append(links[number].receiver)
        if (path := paths.get(scenario.destination)) is None:
            break
        amount = min(wanted, left[path].min())
        left[path] -= amount
        kept[path] += amount
        wanted -= amount
    return kept


def _at_epsilon(optimizer: Optimizer, notes: list[str]) -> dict[str, Any]:
    """The fields that belong to the theorems' comparison."""
    epsilon, answer, largest = optimizer.scenario._spec.control.epsilon or 0.0, None, None
    if not optimizer.is_feasible:
        notes.append("the theorems count on no transport buffer, and without one no ε leaves the primary minimum met")
    else:
        try:
            answer = optimizer.at(optimizer.epsilon)
        except LimitError:
            notes.append("the time limit passed before it was known whether ε is feasible")
        if not epsilon:
            notes.append(f"chose ε = {optimizer.epsilon:g}, about a tenth of ε_max")
        epsilon, main, largest = optimizer.epsilon, optimizer.optimum, optimizer.largest_epsilon
        if not all(each.met for each in (main, answer, largest) if each):
            notes.append("the time limit passed before all bounds met; ε_max is the best proven value")
    return {
        "epsilon": epsilon,
        "epsilon_max": largest.lower if largest else 0.0,
        "optimum_epsilon": answer.lower if answer and answer.met else None,
        "lower_epsilon": answer.lower if answer else None,
        "upper_epsilon": answer.upper if answer else None,
    }


def _with_any_buffer(optimizer: Optimizer, attained: Answer | None) -> float | None:
    scenario = optimizer.scenario
    if not scenario._traffic:
        return None
    pairs = zip(scenario._traffic, scenario._admission_caps, strict=True)
    most = optimizer.under(Caps(tuple(min(traffic.mean, cap) for traffic, cap in pairs))).optimum.upper
    return most if attained is None or most > attained.upper * (1 + TOLERANCE) else None


def solution_of(optimizer: Optimizer, bracket: Bracket) -> Solution:
    scenario, formulation = optimizer.scenario, bracket.basis.formulation
    relays, notes = len(scenario.relays), list(scenario.notes)
    if bracket.floor is optimizer and optimizer.is_feasible:
        optimizer.prepare()
    attained, upper = bracket.attained, bracket.upper  # these first, while there is time
    at_epsilon = _at_epsilon(optimizer, notes)
    answer = attained or bracket.ceiling.optimum
    if scenario._elastic:
        flows = formulation.needs @ answer.plan.rates
    elif attained:
        flows = _path_flows(scenario, answer.plan.flows)
        flows[-relays:] = answer.plan.rates
    else:
        flows = np.zeros(len(scenario.links))
    prices = np.maximum(formulation.effect.T @ answer.bound.prices, 0)
    return Solution(
        scenario=scenario,
        optimum=bracket.optimum,
        lower=bracket.lower,
        upper=upper,
        bounds_met=answer.met and bracket.ceiling.optimum.met and not bracket.is_open,
        **at_epsilon,
        optimum_any_buffer=_with_any_buffer(optimizer, attained),
        primary_rate=float(answer.plan.rates.sum()) if scenario._elastic else scenario.min_rate * bool(attained),
        route_rates=answer.plan.rates.tolist() if scenario._elastic else [],
        secondary_rates=dict(zip(scenario.relays, flows[-relays:].tolist(), strict=True)),
        flows=dict(zip(scenario.links, flows.tolist(), strict=True)),
        prices=dict(zip(scenario.links, prices.tolist(), strict=True)),
        time_sharing=time_sharing(answer.plan, scenario.links) if attained else [],
        method=optimizer.graph.description,
        solver=answer.solver,
        notes=notes,
    )


def solve(
    scenario: ScenarioLike,
    *,
    certificate: PathLike | None = None,
    method: str = "auto",
    solver: str = "auto",
    time_limit: float | None = None,
) -> Solution:
    """The optimum at 0 and at ε, and ε_max. Raises InfeasibleError when the primary minimum cannot be met.

    `certificate` is a file to write an exact proof to, of the optimum or of infeasibility; `check` reads it.
    `method` is how schedules are found: "auto", "circuit", "enumeration", "matching" or "search".
    `solver` is "auto", "flow", "generation" or "cvxpy". After `time_limit` seconds the best proven bounds are returned.
    """
    optimizer = Optimizer(load(scenario), method, solver, deadline_after(time_limit))
    bracket = Bracket(optimizer)
    if certificate is None:
        return solution_of(optimizer, bracket)
    from crnopt.optimum.certificates.prover import write_certificate, write_refutation

    try:
        solution = solution_of(optimizer, bracket)
    except InfeasibleError:
        write_refutation(bracket.ceiling, certificate)
        raise
    write_certificate(bracket, certificate)
    return solution
