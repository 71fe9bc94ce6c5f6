"""Pictures of one run: convergence, queues, the schedule and delay."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from crnopt._errors import InputError
from crnopt.checks.verdict import BaseVerdict
from crnopt.models.cognitive.results import Simulation
from crnopt.models.interface import model_of
from crnopt.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    axes,
    caption,
    keep_rounding_flat,
    legend,
    literal,
)
from crnopt.simulation.caveats import in_brief
from crnopt.simulation.result import BaseSimulation
from crnopt.verbs.simulate import OPTIMUM_SECONDS

Run = BaseSimulation | BaseVerdict
_MOST_ROWS = 28


def simulation_in(run: Run) -> BaseSimulation:
    simulation = run.simulation if isinstance(run, BaseVerdict) else run
    if not isinstance(simulation, BaseSimulation):
        raise InputError("expected the result of simulate or verify")
    return simulation


def finished(ax: Axes, run: Run) -> Axes:
    """With its legend, and with whatever keeps the run from showing long-run values."""
    legend(ax)
    caption(ax, f"Not informative: {in_brief(run.internal.caveats)}" if run.internal.caveats else "")
    return ax


def _backlog_bound(run: Run) -> float | None:
    checks = run.checks if isinstance(run, BaseVerdict) else []
    return next((check.bound for check in checks if check.id.endswith(".backlog") and check.bound is not None), None)


def _over_slots(ax: Axes, run: Run, ylabel: str) -> Axes:
    ax.set(xlabel="slot", ylabel=ylabel)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.margins(x=0)
    return finished(ax, run)


def plot_convergence(run: Run, *, ax: Axes | None = None) -> Axes:
    """The objective against the optimum and, for a verdict, against the theorem's bound."""
    simulation, ax = simulation_in(run), axes(ax)
    series = simulation.internal.series
    if isinstance(run, BaseVerdict):
        targets = run.internal.targets
    else:
        targets = model_of(simulation.scenario, time_limit=OPTIMUM_SECONDS).targets()
    ax.plot(series["slot"], series["recent_objective"], color=SKY, lw=1, label="recent mean")
    ax.plot(series["slot"], series["objective"], color=BLUE, label="mean since the start")
    for label, level in targets.items():
        ax.axhline(level, color=GREEN, ls=":" if "bound" in label else "--", lw=1.2, label=f"{label} {level:.4g}")
    if isinstance(run, BaseVerdict) and (promise := run.internal.promise) and promise.bound is not None:
        if promise.vacuous:
            ax.plot([], [], " ", label=f"bound {promise.bound:.3g} (vacuous)")
        else:
            ax.axhline(promise.bound, color=RED, ls=":", label=f"bound {promise.bound:.4g}")
    keep_rounding_flat(ax)
    return _over_slots(ax, run, simulation.scenario.internal.goal_label)


def plot_queues(run: Run, *, ax: Axes | None = None) -> Axes:
    """The largest queue, against the buffer bound if there is one; and the backlog whose mean the theorem bounds."""
    simulation, ax = simulation_in(run), axes(ax)
    series, limit = simulation.internal.series, 1.0
    if isinstance(simulation, Simulation):
        limit, others = simulation.buffer_bound, "secondary and virtual queues"
        ax.plot(series["slot"], series["largest_primary_queue"], color=BLUE, label="largest primary queue")
        ax.axhline(limit, color=BLUE, ls=":", label=f"its limit, {literal(limit)}")
    else:
        others = "all queues"
        ax.plot(series["slot"], series["largest_queue"], color=BLUE, label="largest queue")
    ax.plot(series["slot"], series["theorem_backlog"], color=ORANGE, label=others)
    if (bound := _backlog_bound(run)) is not None and 0 < bound < np.inf:
        ax.axhline(bound, color=ORANGE, ls=":", label=f"bound on their mean, {bound:,.0f}")
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.set_ylim(0, 2 * max(ax.dataLim.y1, limit, bound if bound and bound < np.inf else 0))
    return _over_slots(ax, run, "packets")


def plot_schedule(run: Run, *, ax: Axes | None = None) -> Axes:
    """What was sent in each of the run's last slots. In a large network, the busiest links of each kind."""
    simulation, ax = simulation_in(run), axes(ax)
    recent, uses = (
        simulation.internal.recent,
        Counter(name for names in simulation.internal.recent.values() for name in names),
    )
    instance = simulation.scenario.internal
    kinds = list(dict.fromkeys(instance.use_kinds()))
    own = {use.name for use, kind in zip(instance.uses, instance.use_kinds(), strict=True) if kind != kinds[0]}
    busiest = [[name for name, _ in uses.most_common() if (name in own) == kind] for kind in (False, True)]
    leading = busiest[0][: max(_MOST_ROWS // 2, _MOST_ROWS - len(busiest[1]))]
    kept = {*leading, *busiest[1][: _MOST_ROWS - len(leading)]}
    rows, first = [name for name in simulation.flows if name in kept], min(recent)
    for row, name in enumerate(rows):
        spans = [(slot - first, 0.9) for slot, names in recent.items() if name in names]
        ax.broken_barh(spans, (row - 0.4, 0.8), color=ORANGE if name in own else BLUE, linewidth=0)
    for colour, label in zip((BLUE, ORANGE), filter(None, kinds), strict=False):
        ax.scatter([], [], marker="s", color=colour, label=label)
    ax.set_yticks(range(len(rows)), [literal(name, 30) for name in rows], fontsize=7 if len(rows) > 14 else 9)
    ax.set(xlabel=f"slots after {first:,}", xlim=(0, len(recent)), ylim=(max(len(rows), 1) - 0.4, -0.6))
    ax.set_ylabel(f"the {len(rows)} busiest of {len(uses)} links used" if len(rows) < len(uses) else "")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finished(ax, run)


def plot_delay(run: Run, *, ax: Axes | None = None) -> Axes:
    """The share of packets delivered within each end-to-end delay: in the last half, if the run has settled."""
    simulation, ax = simulation_in(run), axes(ax)
    delay, rates = simulation.delay, simulation.settled if simulation.has_settled else simulation.whole_run
    ax.set(xlabel="end-to-end delay (slots)", ylabel="share of delivered packets", ylim=(0, 1.03))
    if delay is None or delay.mean is None or rates.mean_delay is None or rates.delay_is_estimated:
        text = "no packet's delay was measured"
        if rates.mean_delay is not None:
            text = f"The mean is {rates.mean_delay:,.0f} slots by Little's law.\n"
            text += "Packets from before the start are still arriving,\nso the distribution needs a longer run."
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return finished(ax, run)
    (delays, counts), mean, percentiles = simulation.internal.delays, delay.mean, delay.percentiles
    if simulation.has_settled and simulation.settled_percentiles:
        (delays, counts), mean = simulation.internal.settled_delays, rates.mean_delay
        percentiles = simulation.settled_percentiles
    label = f"{counts.sum():,.0f} packets, " + ("whole run" if counts is simulation.internal.delays[1] else "last half")
    ax.step([delays[0], *delays], [0, *np.cumsum(counts) / counts.sum()], where="post", color=BLUE, label=label)
    ax.axvline(mean, color=GREY, ls="--", lw=1, label=f"mean {mean:,.1f}")
    for share, colour in ((50, GREEN), (99, RED)):
        if share in percentiles:
            ax.plot(percentiles[share], share / 100, "o", color=colour, label=f"{share}%: {percentiles[share]:,}")
    if delays[-1] > 20 * delays[0]:
        ax.set_xscale("log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    return finished(ax, run)
