"""The network with its optimal flows and prices, and the conflict graph."""

import math

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from scipy.sparse.csgraph import reverse_cuthill_mckee

from crnopt.models.cognitive.solution import Solution
from crnopt.optimum.solution import BaseSolution
from crnopt.plots.style import BLUE, GREY, ORANGE, RED, axes, legend, literal
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.scenario.scenario import Scenario

_MOST_LABELS = 30


def _layout(graph: networkx.Graph) -> dict[str, np.ndarray]:
    """A drawing with its long side lying down."""
    drawn = networkx.spring_layout(graph, seed=0)
    if 1 < len(graph) <= 400 and networkx.is_connected(graph):
        drawn = networkx.kamada_kawai_layout(graph, pos=drawn if len(graph) < 20 else None)
    points = np.array(list(drawn.values()))
    points -= points.mean(axis=0)
    if len(points) < 2:
        return dict(zip(drawn, points, strict=True))
    return dict(zip(drawn, points @ np.linalg.svd(points, full_matrices=False)[2].T, strict=True))


def _places(scenario: Scenario) -> dict[str, np.ndarray]:
    network = scenario.internal.network
    if not all(node in network.positions for node in network.nodes):
        graph, uses = networkx.Graph(network.pairs), scenario.internal.uses
        if not networkx.is_connected(graph):  # then links that conflict are drawn near each other
            pairs = zip(*scenario.internal.conflicts.nonzero(), strict=True)
            graph.add_edges_from((uses[a].sender, uses[b].sender) for a, b in pairs if a < b)
        return _layout(graph)
    points = np.array([(*network.positions[node], 0.0)[:3] for node in network.nodes])
    if network.geographic:
        points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))
    else:
        points[:, :2] += points[:, 2:] * [0.3, 0.2]  # an oblique view keeps stacked nodes apart
    return dict(zip(network.nodes, points[:, :2], strict=True))


def _axes_of(points: list[np.ndarray]) -> tuple[list[float], list[float]]:
    return [point[0] for point in points], [point[1] for point in points]


def _label(ax: Axes, text: str, point: np.ndarray, lift: float) -> None:
    box = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 0.5}
    ax.annotate(
        literal(text, 20),
        tuple(point),
        (0, lift),
        textcoords="offset points",
        ha="center",
        fontsize=8,
        bbox=box,
        zorder=6,
    )


def _draw_relays(ax: Axes, solution: Solution, at: dict[str, np.ndarray], area: float) -> None:
    relays, rates = solution.scenario.relays, np.array(list(solution.secondary_rates.values()))
    prices, sizes = [solution.prices[f"{a}->{a}'"] for a in relays], area * (0.1 + 0.9 * rates / (rates.max() or 1))
    points = _axes_of([at[relay] for relay in relays])
    dots = ax.scatter(
        *points, s=sizes, c=prices, vmin=0, vmax=max(prices) or 1, edgecolors="#333333", linewidths=0.4, zorder=4
    )
    ax.scatter([], [], s=50, color="white", edgecolors="#333333", label=f"rate (up to {rates.max():.3g})")
    ax.figure.colorbar(dots, ax=ax, shrink=0.7, label="price of the relay's own link")


def plot_network(solution: BaseSolution, *, ax: Axes | None = None) -> Axes:
    """The optimal flows as arrows, coloured by their links' prices.

    In the paper's models the arrows are the primary flows. A relay's area is its own rate, and its colour that price.
    """
    ax, scenario = axes(ax), solution.scenario
    at, nodes = _places(scenario), scenario.internal.network.nodes
    area = float(np.clip(5000 / len(nodes), 10, 330))
    ax.add_collection(
        LineCollection(
            [(at[a], at[b]) for a, b in scenario.internal.network.pairs], colors="#CFCFCF", linewidths=0.7, zorder=1
        )
    )
    has_relays, instance = isinstance(solution, Solution), scenario.internal
    links = instance.links[: -len(scenario.relays)] if has_relays else instance.links
    least = 1e-7 * max(solution.flows.values())
    carrying = [link for link in links if solution.flows[link.name] > least]
    shades = ScalarMappable(Normalize(0, max((solution.prices[link.name] for link in carrying), default=0) or 1))
    most = max((solution.flows[link.name] for link in carrying), default=0.0)
    for name, sender, receiver in carrying:
        arrow = {"arrowstyle": "-|>", "color": RED, "lw": 0.5 + 2.3 * solution.flows[name] / most, "mutation_scale": 9}
        if not has_relays:  # bent, so that both directions show
            arrow |= {"color": shades.to_rgba(np.array(solution.prices[name])), "connectionstyle": "arc3,rad=0.12"}
        ax.annotate(
            "",
            tuple(at[receiver]),
            tuple(at[sender]),
            arrowprops=arrow | dict.fromkeys(("shrinkA", "shrinkB"), area**0.5 / (2 if has_relays else 4)),
            zorder=3,
        )
    ax.plot([], [], color=RED if has_relays else GREY, lw=2.8, label=f"flow (up to {most:.3g})")
    if idle := [at[node] for node in nodes if not has_relays or node not in scenario.relays]:
        ax.scatter(*_axes_of(idle), s=area / 8, color=GREY, zorder=2)
    if isinstance(solution, Solution):
        _draw_relays(ax, solution, at, area)
    else:
        ax.figure.colorbar(shades, ax=ax, shrink=0.7, label="price of the link")
    ends = list(dict.fromkeys(node for pair in scenario.internal.network.ends for node in pair))
    ax.scatter(
        *_axes_of([at[node] for node in ends]),
        s=min(max(area, 45), 110) / (1 if has_relays else 3),
        marker="s",
        color="black",
        zorder=5,
        label="source, destination",
    )
    for node in nodes if len(nodes) <= _MOST_LABELS else ends * (len(ends) <= _MOST_LABELS):
        _label(ax, node, at[node], area**0.5 / 2 + 4)
    if scenario.internal.network.positions:  # a drawing made up from the links may stretch to fill the axes
        ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    legend(ax)
    return ax


def plot_conflicts(scenario: ScenarioLike, *, ax: Axes | None = None) -> Axes:
    """The conflict graph: drawn as a graph while that can be read, and beyond 16 links as its matrix."""
    ax, scenario = axes(ax), load(scenario)
    names, of_use = [use.name for use in scenario.internal.uses], scenario.internal.use_kinds()
    count, kinds, is_other = len(names), list(filter(None, dict.fromkeys(of_use))), np.array(of_use) != of_use[0]
    if count <= 16:
        graph = networkx.from_scipy_sparse_array(scenario.internal.conflicts.astype(float))
        points = np.array([point for _, point in sorted(_layout(graph).items())])
        ax.add_collection(
            LineCollection(
                list(points[np.array(graph.edges, int).reshape(-1, 2)]), colors=GREY, linewidths=0.7, zorder=1
            )
        )
        for chosen, colour, kind in zip((~is_other, is_other), (BLUE, ORANGE), kinds or [""], strict=False):
            ax.scatter(*_axes_of(list(points[chosen])), s=90, color=colour, zorder=2, label=f"{kind} link".strip())
        for name, point in zip(names, points, strict=True):
            _label(ax, name, point, 8)
        ax.margins(0.1)
        ax.set_axis_off()
    else:
        order = reverse_cuthill_mckee(scenario.internal.conflicts, symmetric_mode=True)
        cell = np.argsort(order) * min(count, 1500) // count  # links share a cell when there are very many
        pairs, image = scenario.internal.conflicts.tocoo(), np.zeros((cell.max() + 1,) * 2)
        image[cell[pairs.row], cell[pairs.col]] = 1 + (is_other[pairs.row] | is_other[pairs.col])
        ax.imshow(
            image,
            cmap=ListedColormap(["white", BLUE, ORANGE]),
            vmin=0,
            vmax=2,
            extent=(0, count, count, 0),
            interpolation_stage="rgba",
        )
        for colour, label, kind in zip((BLUE, ORANGE), ("two {} links", "with a {} link"), kinds, strict=False):
            ax.scatter([], [], marker="s", color=colour, label=label.format(kind))
        ax.set(
            xlabel=f"link ({count:,} links, {pairs.nnz // 2:,} conflicts)",
            ylabel="link",
        )
    legend(ax)
    return ax
