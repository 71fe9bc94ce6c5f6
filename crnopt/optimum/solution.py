"""`solve`, and its result under the user's names."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from crnopt._display import Result, Table
from crnopt._errors import InfeasibleError, LimitError
from crnopt._files import PathLike
from crnopt.optimum.optimizer import Optimizer, deadline_after
from crnopt.optimum.program import Plan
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

    `lower` is the worth of `time_sharing`, and `upper` follows from `prices`; both were recomputed outside the solver.
    `optimum` is None when a time limit kept them from meeting. `optimum_epsilon` is None then too, or when ε is above
    `epsilon_max`. With random arrivals, `optimum_any_buffer` bounds what any transport buffer could give.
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
        rows = [
            (goal, self.optimum if self.bounds_met else "not known: the bounds have not met"),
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


def solution_of(optimizer: Optimizer) -> Solution:
    optimizer.prepare()
    scenario, formulation, answer = optimizer.scenario, optimizer.formulation, optimizer.optimum
    relays, rates, notes = len(scenario.relays), answer.plan.rates, list(scenario.notes)
    if scenario._elastic:
        flows = formulation.needs @ rates
    else:
        flows = _path_flows(scenario, answer.plan.flows)
        flows[-relays:] = rates
    try:
        at_epsilon = optimizer.at(optimizer.epsilon)
    except LimitError:
        at_epsilon = None
        notes.append("the time limit passed before it was known whether ε is feasible")
    if scenario._spec.control.epsilon is None:
        notes.append(f"chose ε = {optimizer.epsilon:g}, about a tenth of ε_max")
    if not all(each.met for each in (answer, at_epsilon, optimizer.largest_epsilon) if each):
        notes.append("the time limit passed before all bounds met; ε_max is the best proven value")
    any_buffer = optimizer.variant("any buffer").optimum.upper if scenario._traffic else None
    prices = np.maximum(formulation.effect.T @ answer.bound.prices, 0)
    return Solution(
        scenario=scenario,
        optimum=answer.lower if answer.met else None,
        lower=answer.lower,
        upper=answer.upper,
        bounds_met=answer.met,
        epsilon=optimizer.epsilon,
        epsilon_max=optimizer.largest_epsilon.lower,
        optimum_epsilon=at_epsilon.lower if at_epsilon and at_epsilon.met else None,
        lower_epsilon=at_epsilon.lower if at_epsilon else None,
        upper_epsilon=at_epsilon.upper if at_epsilon else None,
        optimum_any_buffer=any_buffer if any_buffer and any_buffer > answer.upper * (1 + 1e-6) else None,
        primary_rate=float(rates.sum()) if scenario._elastic else scenario.min_rate,
        route_rates=rates.tolist() if scenario._elastic else [],
        secondary_rates=dict(zip(scenario.relays, flows[-relays:].tolist(), strict=True)),
        flows=dict(zip(scenario.links, flows.tolist(), strict=True)),
        prices=dict(zip(scenario.links, prices.tolist(), strict=True)),
        time_sharing=time_sharing(answer.plan, scenario.links),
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
    if certificate is None:
        return solution_of(optimizer)
    from crnopt.optimum.certificates.prover import write_certificate, write_refutation

    try:
        solution = solution_of(optimizer)
    except InfeasibleError:
        write_refutation(optimizer, certificate)
        raise
    write_certificate(optimizer, certificate)
    return solution
