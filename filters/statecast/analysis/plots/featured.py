"""A chart for a reader: a model's main states, each over the values that it explains."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statecast.analysis.plots.canvas import BLUE, GREY, NINETY, frame_around
from statecast.analysis.plots.series import draw_series
from statecast.models.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BANDS = (("90% band", NINETY, "#dce6f2"), ("68% band", 0.9944578832097531, "#b5cae3"))


def featured_heights(table: pd.DataFrame, names: list[str], model: Model) -> list[float]:
    return [3.2, *[1.7] * (len(names) + len(_others(table, model)) - 1)]


def draw_featured(figure: "Figure", table: pd.DataFrame, names: list[str], model: Model) -> None:
    """`names` are those of the values. Each has a panel, and so has each other featured column."""
    beside = {value: f"state.{state}" for state, value in model.states_beside_values.items()}
    heights = featured_heights(table, names, model)
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    for position, (name, axes) in enumerate(zip(names, grid[:, 0], strict=False)):
        shown = draw_series(axes, table, name, names)
        if column := beside.get(position):
            _estimate(axes, table, column, model.featured[column], shown)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=7, borderaxespad=0)
    for column, axes in zip(_others(table, model), grid[len(names) :, 0], strict=True):
        axes.axhline(0, color=GREY, lw=0.7)
        _estimate(axes, table, column, model.featured[column], [0.0])
        axes.set_title(model.featured[column])
    figure.supxlabel(model.footnote or "", x=0.01, ha="left", fontsize=8, color=GREY)


def _others(table: pd.DataFrame, model: Model) -> list[str]:
    beside = {f"state.{state}" for state in model.states_beside_values}
    return [column for column in model.featured if column in table and column not in beside]


def _band(mean: pd.Series, stddev: pd.Series, reach: float, signed: bool) -> tuple[Any, Any]:
    """Normal, or lognormal with the same moments for a parameter, which keeps its sign."""
    if not signed:
        return mean - reach * stddev, mean + reach * stddev
    spread = np.sqrt(np.log1p((stddev / mean) ** 2))
    median = mean * np.exp(-(spread**2) / 2)
    return median * np.exp(-reach * spread), median * np.exp(reach * spread)


def _estimate(axes: "Axes", table: pd.DataFrame, column: str, label: str, shown: Any) -> None:
    mean, stddev = table[column], table[f"{column}.stddev"]
    axes.plot(mean, color=BLUE, lw=1.8, label=label, zorder=4)
    for name, reach, shade in _BANDS:
        low, high = _band(mean, stddev, reach, signed=column.startswith("parameter."))
        axes.fill_between(table.index, low, high, color=shade, lw=0, label=name)
    # A filter's first estimates are wild, and must not flatten the rest.
    settled = stddev <= 4 * stddev.median()
    widest = _band(mean[settled], stddev[settled], _BANDS[0][1], column.startswith("parameter."))
    frame_around(axes, shown, *widest)
