"""The look that all charts share, and saving them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, GREY, BLUE, RED = "#222222", "#666666", "#1f5fa8", "#c23b22"
PALETTE = ("#b9c6d2", BLUE, RED, "#e8a33d", "#3c8d5a", "#7b52a1", "#8a6a4f", "#d977b0")
NINETY = 1.6448536269514722  # a 90% band, in standard deviations

_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.xmargin": 0.005,
    "date.converter": "concise",
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # a column's name stays text
}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError("a chart needs matplotlib: run `pip install matplotlib`") from None


def frame_around(axes: "Axes", *series: Any) -> None:
    """Fit the vertical axis to these numbers, whatever else is drawn."""
    numbers = np.concatenate([np.asarray(one, float) for one in series])
    if len(numbers := numbers[np.isfinite(numbers)]) and (span := np.ptp(numbers)):
        axes.set_ylim(numbers.min() - 0.05 * span, numbers.max() + 0.05 * span)


@contextmanager
def canvas(
    size: tuple[float, float], title: str | None, path: str | os.PathLike[str] | None
) -> Iterator["Figure"]:
    """A figure of this size in inches, which is saved to `path` once it is drawn."""
    require_matplotlib()
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, dpi=120, layout="constrained")
        if title:
            figure.suptitle(title, x=0.01, ha="left", fontsize=12, fontweight="bold")
        yield figure
        if path is not None:
            figure.savefig(path)
