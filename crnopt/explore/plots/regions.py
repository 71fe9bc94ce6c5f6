"""A slice of the capacity region, with the optimum and a run's path toward it."""

import numpy as np
from matplotlib.axes import Axes

from crnopt._errors import InputError
from crnopt.explore.plots.runs import simulation_in
from crnopt.explore.plots.style import BLUE, GREY, ORANGE, RED, axes, legend, literal
from crnopt.optimum.capacity import CapacityRegion
from crnopt.optimum.solution import Solution
from crnopt.simulation.result import Simulation
from crnopt.theorems.verdict import Verdict


def plot_region(
    solution: Solution,
    run: Simulation | Verdict | None = None,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The plane of the coordinates `x` and `y` through the optimum, and the mean admitted rates of `run` as it went.

    By default they are the primary user and the relay that forwards most for it, or the two busiest routes.
    """
    scenario = solution.scenario
    region = CapacityRegion(scenario)
    if len(region.coordinates) < 2:
        raise InputError("the region of a single route is an interval, and has no slice to draw")
    if scenario._elastic:
        optimum, columns = np.array(solution.route_rates), [f"admitted[{name}]" for name in region.coordinates]
        defaults = sorted(np.argsort(-optimum, kind="stable")[:2].tolist())
    else:
        optimum = np.array([solution.primary_rate, *solution.secondary_rates.values()])
        columns = ["primary_admitted", *(f"admitted[{relay}]" for relay in scenario.relays)]
        forwarded = dict.fromkeys(scenario.relays, 0.0)
        for name, sender, _ in scenario._primary_links:
            if sender in forwarded:
                forwarded[sender] += solution.flows[name]
        defaults = [0, 1 + int(np.argmax(np.array(list(forwarded.values())) * (optimum[1:] + 1e-9)))]
    pair = [default if given is None else region._index(given) for given, default in zip((x, y), defaults, strict=True)]
    names = [region.coordinates[index] for index in pair]
    ax, corners = axes(ax), np.array(region.slice(names[0], names[1], (optimum * (1 - 1e-6)).tolist()))
    ax.fill([0, *corners[:, 0]], [0, *corners[:, 1]], color=BLUE, alpha=0.13, linewidth=0)
    ax.plot(*corners.T, color=BLUE, label="boundary" + ", others optimal" * (len(optimum) > 2))
    if run is not None:
        path = [simulation_in(run)._series[columns[index]] for index in pair]
        ax.plot(*path, color=ORANGE, lw=1.3, marker="o", markevery=[-1], ms=5, label="run's mean (dot: end)")
    if not scenario._elastic and pair[0] == 0:
        ax.axvline(scenario.min_rate, color=GREY, ls=":", lw=1, label="primary minimum")
    ax.plot(*optimum[pair], "*", color=RED, ms=13, label="optimum", clip_on=False)
    ax.set(
        xlabel=f"rate of {literal(names[0])} (packets a slot)", ylabel=f"rate of {literal(names[1])} (packets a slot)"
    )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax
