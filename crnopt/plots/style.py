"""What all pictures share."""

import textwrap
from typing import Any

from matplotlib.axes import Axes

from crnopt._display import shown

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#8A8A8A"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK, GREY)
SIZE = (6.4, 4.2)


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any, longest: int = 40) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    text = shown(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def keep_rounding_flat(ax: Axes) -> None:
    """Show at least a few percent of the y axis, so that equal values do not look like a trend."""
    low, high = ax.get_ylim()
    if high - low < 0.04 * abs(high):
        ax.set_ylim((low + high) / 2 - 0.02 * abs(high), (low + high) / 2 + 0.02 * abs(high))


def _letters_across(ax: Axes) -> float:
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * 16


def legend(ax: Axes) -> None:
    """Above the axes, where it hides no data."""
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    columns = max(1, int(_letters_across(ax) // (max(map(len, labels)) + 6)))
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        frameon=False,
        fontsize=8,
        borderaxespad=0,
        columnspacing=1.2,
    )


def caption(ax: Axes, text: str) -> None:
    """A warning under the x axis's label. Empty text draws nothing."""
    if text:
        lines = textwrap.fill(literal(text, 400), int(_letters_across(ax)))
        placing: dict[str, Any] = {
            "xycoords": ax.xaxis.label,
            "textcoords": "offset points",
            "ha": "center",
            "va": "top",
        }
        ax.annotate(lines, (0.5, 0), (0, -4), fontsize=8, color=RED, **placing)
