"""A chart for a reader: a model's main states, each over the values that it explains."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statecast.analysis.plots.canvas import BLUE, INK, NINETY, RED, canvas, frame_around
from statecast.models.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BANDS = (("90% band", NINETY, "#dce6f2"), ("68% band", 0.9944578832097531, "#b5cae3"))
_GREY = "#666666"


def plot_featured(
    table: pd.DataFrame,
    names: list[str],
    model: Model,
    title: str | None,
    path: str | os.PathLike[str] | None,
) -> "Figure":
    """`names` are those of the values. Each has a panel, and so has each other featured column."""
    beside = {value: f"state.{state}" for state, value in model.states_beside_values.items()}
    others = [one for one in model.featured if one in table and one not in beside.values()]
    heights = [3.2, *[1.7] * (len(names) + len(others) - 1)]
    with canvas((9, sum(heights) + 0.8), title, path) as figure:
        grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        for position, (name, axes) in enumerate(zip(names, grid[:, 0], strict=False)):
            values = table[name] if name in table else table[f"{name}.predicted"] * np.nan
            axes.plot(values.dropna(), color=INK, lw=0.9, label="observed", zorder=3)
            if column := beside.get(position):
                _estimate(axes, table, column, model.featured[column], values)
            _forecast(axes, table, name, names)
            axes.set_title(name)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0)
        for column, axes in zip(others, grid[len(names) :, 0], strict=True):
            axes.axhline(0, color=_GREY, lw=0.7)
            _estimate(axes, table, column, model.featured[column], [0.0])
            axes.set_title(model.featured[column])
        figure.supxlabel(model.footnote or "", x=0.01, ha="left", fontsize=8, color=_GREY)
    return figure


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


def _forecast(axes: "Axes", table: pd.DataFrame, name: str, names: list[str]) -> None:
    """Draw the predictions of the rows that follow the last value."""
    present = np.flatnonzero(table.reindex(columns=names).notna().any(axis=1))
    ahead = table.iloc[present.max(initial=-1) + 1 :]
    if len(ahead):
        axes.plot(ahead[f"{name}.predicted"], color=RED, ls="--", label="forecast", zorder=3)
