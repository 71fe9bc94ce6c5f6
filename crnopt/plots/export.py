"""Pictures as bytes, without touching pyplot or the user's backend."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crnopt._errors import one_of
from crnopt._files import atomic_writer
from crnopt.plots.style import SIZE


def rendered(draw: Callable[[Axes], object], kind: str) -> bytes:
    figure, stream = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream, format=one_of("picture format", kind, ("png", "svg", "pdf")), dpi=150)
    return stream.getvalue()


def save_picture(plot: Callable[..., object], result: object, path: Path) -> None:
    picture = rendered(lambda ax: plot(result, ax=ax), path.suffix.removeprefix("."))
    with atomic_writer(path) as stream:
        stream.buffer.write(picture)
