"""The network with its optimal flows and prices, and the conflict graph."""

import math

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from scipy.sparse.csgraph import reverse_cuthill_mckee

from crnopt.models.cognitive.solution import Solution
from crnopt.network.interference import Link
from crnopt.plots.style import BLUE, GREY, ORANGE, RED, axes, legend, literal
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.scenario.scenario import Scenario

_MOST_LABELS = 30


def _primary_links(scenario: Scenario) -> list[Link]:
    return scenario.internal.links[: -len(scenario.relays)]


def _layout(graph: networkx.Graph) -> dict[str, np.ndarray]:
    """A drawing with its long side lying down."""
    drawn = networkx.spring_layout(graph, seed=0)
    if len(graph) <= 400:
        drawn = networkx.kamada_kawai_layout(graph, pos=drawn if len(graph) < 20 else None)
    points = np.array(list(drawn.values()))
    points -= points.mean(axis=0)
    return dict(zip(drawn, points @ np.linalg.svd(points, full_matrices=False)[2].T, strict=True))


def _places(scenario: Scenario) -> dict[str, np.ndarray]:
    network = scenario.internal.network
    if not all(node in network.positions for node in network.nodes):
        return _layout(networkx.Graph(network.pairs))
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


def plot_network(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """The optimal primary flows as arrows. A relay's area is its own rate, and its colour that rate's price."""
    ax, scenario = axes(ax), solution.scenario
    at, nodes = _places(scenario), scenario.internal.network.nodes
    area = float(np.clip(5000 / len(nodes), 10, 330))
    ax.add_collection(
        LineCollection(
            [(at[a], at[b]) for a, b in scenario.internal.network.pairs], colors="#CFCFCF", linewidths=0.7, zorder=1
        )
    )
    carrying = [link for link in _primary_links(scenario) if solution.flows[link.name] > 1e-7]
    most = max((solution.flows[link.name] for link in carrying), default=0.0)
    for name, sender, receiver in carrying:
        arrow = {"arrowstyle": "-|>", "color": RED, "lw": 0.5 + 2.3 * solution.flows[name] / most, "mutation_scale": 9}
        ax.annotate(
            "",
            tuple(at[receiver]),
            tuple(at[sender]),
            arrowprops=arrow | dict.fromkeys(("shrinkA", "shrinkB"), area**0.5 / 2),
            zorder=3,
        )
    ax.plot([], [], color=RED, lw=2.8, label=f"flow (up to {most:.3g})")
    if idle := [at[node] for node in nodes if node not in scenario.relays]:
        ax.scatter(*_axes_of(idle), s=area / 8, color=GREY, zorder=2)
    rates = np.array(list(solution.secondary_rates.values()))
    prices = [solution.prices[f"{relay}->{relay}'"] for relay in scenario.relays]
    sizes = area * (0.1 + 0.9 * rates / (rates.max() or 1))
    points = _axes_of([at[relay] for relay in scenario.relays])
    dots = ax.scatter(
        *points, s=sizes, c=prices, vmin=0, vmax=max(prices) or 1, edgecolors="#333333", linewidths=0.4, zorder=4
    )
    ax.scatter([], [], s=50, color="white", edgecolors="#333333", label=f"rate (up to {rates.max():.3g})")
    ends = list(dict.fromkeys(node for pair in scenario.internal.network.ends for node in pair))
    ax.scatter(
        *_axes_of([at[node] for node in ends]),
        s=min(max(area, 45), 110),
        marker="s",
        color="black",
        zorder=5,
        label="source, destination",
    )
    for node in nodes if len(nodes) <= _MOST_LABELS else ends:
        _label(ax, node, at[node], area**0.5 / 2 + 4)
    ax.figure.colorbar(dots, ax=ax, shrink=0.7, label="price of the relay's own link")
    if scenario.internal.network.positions:  # a drawing made up from the links may stretch to fill the axes
        ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    legend(ax)
    return ax


def plot_conflicts(scenario: ScenarioLike, *, ax: Axes | None = None) -> Axes:
    """The conflict graph: drawn as a graph while that can be read, and beyond 16 links as its matrix."""
    ax, scenario = axes(ax), load(scenario)
    count, secondary = len(scenario.links), np.arange(len(scenario.links)) >= len(_primary_links(scenario))
    if count <= 16:
        graph = networkx.from_scipy_sparse_array(scenario.internal.conflicts.astype(float))
        points = np.array([point for _, point in sorted(_layout(graph).items())])
        ax.add_collection(LineCollection(list(points[np.array(graph.edges)]), colors=GREY, linewidths=0.7, zorder=1))
        for chosen, colour, label in ((~secondary, BLUE, "primary link"), (secondary, ORANGE, "secondary link")):
            ax.scatter(*_axes_of(list(points[chosen])), s=90, color=colour, zorder=2, label=label)
        for name, point in zip(scenario.links, points, strict=True):
            _label(ax, name, point, 8)
        ax.margins(0.1)
        ax.set_axis_off()
    else:
        order = reverse_cuthill_mckee(scenario.internal.conflicts, symmetric_mode=True)
        cell = np.argsort(order) * min(count, 1500) // count  # links share a cell when there are very many
        pairs, image = scenario.internal.conflicts.tocoo(), np.zeros((cell.max() + 1,) * 2)
        image[cell[pairs.row], cell[pairs.col]] = 1 + (secondary[pairs.row] | secondary[pairs.col])
        ax.imshow(
            image,
            cmap=ListedColormap(["white", BLUE, ORANGE]),
            vmin=0,
            vmax=2,
            extent=(0, count, count, 0),
            interpolation_stage="rgba",
        )
        for colour, label in ((BLUE, "two primary links"), (ORANGE, "with a secondary link")):
            ax.scatter([], [], marker="s", color=colour, label=label)
        ax.set(
            xlabel=f"link ({count:,} links, {pairs.nnz // 2:,} conflicts)",
            ylabel="link",
        )
    legend(ax)
    return ax
