"""Turning a solver's floating-point answer into a certificate that is exactly true."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import networkx
import numpy as np

from crnopt._errors import SolverError
from crnopt._files import PathLike, write_text
from crnopt.optimum.bracket import Bracket
from crnopt.optimum.certificates.checker import FORMAT, KIND
from crnopt.optimum.certificates.evidence import ZERO, ExactScenario, Refuted, TimeSharing
from crnopt.optimum.optimizer import Optimizer
from crnopt.optimum.program import Plan
from crnopt.optimum.solution import time_sharing
from crnopt.optimum.solving import Answer

Rounding = Callable[[float], Fraction]


def _roundings(values: np.ndarray) -> Iterator[Rounding]:
    """Simple fractions where they fit `values`, as at a small LP's corner; and last, thirteen digits."""
    largest = float(np.max(values, initial=0.0)) or 1.0
    for denominator in (10**3, 10**5, 10**7):
        fractions = [Fraction(value).limit_denominator(denominator) for value in values.tolist()]
        if math.lcm(*(each.denominator for each in fractions)) < 10**12 and np.allclose(
            np.array(fractions, dtype=float), values, rtol=0, atol=1e-11 * largest
        ):
            yield lambda value, denominator=denominator: Fraction(value).limit_denominator(denominator)  # type: ignore[misc]
            break
    unit = Fraction(10) ** (math.floor(math.log10(largest)) - 13)
    yield lambda value: math.floor(Fraction(value) / unit) * unit


def _exact_shares(plan: Plan, names: tuple[str, ...], rounding: Rounding) -> TimeSharing:
    shares = [(rounding(share), list(links)) for share, links in time_sharing(plan, names)]
    total = max(sum(share for share, _ in shares), 1)
    return [(share / total, links) for share, links in shares if share]


def _carried(exact: ExactScenario, shares: TimeSharing, plan: Plan, rounding: Rounding) -> dict[str, Any]:
    """The rates and flows that fit the rounded time-sharing exactly."""
    scenario, service = exact.scenario, exact.service(shares)
    if scenario._elastic:
        rates = {str(k): rounding(rate) for k, rate in enumerate(plan.rates.tolist())}
        limits = [
            ({k: loads.get(link, ZERO) for k, loads in exact.route_loads.items()}, service[link]) for link in service
        ]
        limits += [({k: exact.admitted_at(a, k) for k in rates}, cap.low) for a, cap in exact.caps.items()]
        for uses, room in limits:
            if (asked := sum(uses[k] * rate for k, rate in rates.items())) > room:
                rates = {k: _outward(rate * room / asked, math.floor) if uses[k] else rate for k, rate in rates.items()}
        return {"time_sharing": shares, "rates": rates, "flows": {}}
    graph = networkx.DiGraph()
    graph.add_edges_from((a, b, {"capacity": service[name]}) for name, a, b in scenario._primary_links)
    graph.add_edge((), scenario.source, capacity=_outward(exact.minimum.high, math.ceil))
    flow = networkx.maximum_flow(graph, (), scenario.destination, flow_func=networkx.flow.edmonds_karp)[1]
    flows = {name: Fraction(flow[a][b]) for name, a, b in scenario._primary_links if flow[a][b]}
    rates = {a: min(service[f"{a}->{a}'"], _outward(exact.caps[a].low, math.floor)) for a in scenario.relays}
    return {"time_sharing": shares, "rates": rates, "flows": flows}


def _outward(value: Fraction, direction: Callable[[Fraction], int]) -> Fraction:
    """A simple fraction as it is, and any other rounded in the safe direction to fifteen digits."""
    if value.denominator < 10**12:
        return value
    unit = Fraction(10) ** (math.floor(math.log10(abs(value))) - 14)
    return direction(value / unit) * unit


def _primal_candidates(optimizer: Optimizer, exact: ExactScenario) -> Iterator[dict[str, Any]]:
    plan, names = optimizer.optimum.plan, optimizer.scenario.links
    for rounding in _roundings(np.array([share for share, _ in time_sharing(plan, names)])):
        shares = _exact_shares(plan, names, rounding)
        yield _carried(exact, shares, plan, rounding)
    if not optimizer.scenario._elastic:
        # Rounding left the primary user a hair short: give a sliver of time to its best time-sharing.
        fastest = optimizer.largest_primary_rate.plan
        helping = _exact_shares(fastest, names, next(_roundings(fastest.shares)))
        for sliver in (Fraction(1, 10**power) for power in (12, 10, 8, 6, 3, 0)):
            mixed = [(share * (1 - sliver), links) for share, links in shares]
            yield _carried(exact, mixed + [(share * sliver, links) for share, links in helping], plan, rounding)


def _dual_candidates(optimizer: Optimizer, answer: Answer) -> Iterator[dict[str, dict[str, Fraction]]]:
    scenario = optimizer.scenario
    prices = np.maximum(optimizer.formulation.effect.T @ answer.bound.prices, 0)
    senders = (scenario.source, *scenario.relays)
    for rounding in _roundings(np.append(prices, answer.bound.limit_prices)):
        named = {"prices": (scenario.links, prices), "cap_prices": (senders, answer.bound.limit_prices)}
        yield {
            key: {
                name: price for name, value in zip(names, values.tolist(), strict=False) if (price := rounding(value))
            }
            for key, (names, values) in named.items()
        }


def _write(path: PathLike, optimizer: Optimizer, claim: dict[str, Any], evidence: dict[str, Any]) -> None:
    if "time_sharing" in evidence:
        evidence["time_sharing"] = [
            {"share": share, "links": links} for share, links in evidence["time_sharing"] if share
        ]
    fields = {"kind": KIND, "format": FORMAT, "claim": claim, **evidence, "scenario": optimizer.scenario.to_dict()}
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, default=str, ensure_ascii=False)}" for key, value in fields.items()
    ]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _attained(optimizer: Optimizer, exact: ExactScenario) -> tuple[Fraction, dict[str, Any]]:
    for primal in _primal_candidates(optimizer, exact):
        with suppress(Refuted):
            lower = exact.lower_bound(**primal)
            if lower >= optimizer.optimum.lower * (1 - 1e-7) - 1e-11 * optimizer.optimum.scale_of_value:
                return _outward(lower, math.floor), primal
    raise SolverError("no exact certificate was found: the primary minimum is within rounding of what can be carried")


def write_certificate(bracket: Bracket, path: PathLike) -> None:
    ceiling = bracket.ceiling
    exact = ExactScenario(ceiling.scenario)
    lower, primal = _attained(bracket.floor, exact) if bracket.attained else (None, {})
    for dual in _dual_candidates(ceiling, ceiling.optimum):
        if (upper := exact.upper_bound(**dual)) <= ceiling.optimum.upper * (1 + 1e-9):
            break
    claim = {"feasible": True if primal else None, "lower": lower, "upper": _outward(upper, math.ceil)}
    _write(path, ceiling, claim, primal | dual)


def write_refutation(optimizer: Optimizer, path: PathLike) -> None:
    exact = ExactScenario(optimizer.scenario)
    for dual in _dual_candidates(optimizer, optimizer.largest_primary_rate):
        if exact.largest_primary_rate(dual["prices"]) < exact.minimum.low:
            return _write(path, optimizer, {"feasible": False}, {"prices": dual["prices"]})
    raise SolverError("no exact certificate was found: the primary minimum is within rounding of what can be carried")
