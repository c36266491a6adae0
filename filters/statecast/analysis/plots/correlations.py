"""Charts of many assets together: their correlations, volatilities and surprises over time."""

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from statecast.analysis.correlating import SUMMARY
from statecast.analysis.plots.canvas import BLUE, GREY, INK, PALETTE, RED, canvas, frame_around
from statecast.analysis.plots.time_axis import label_quarters, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _NAMED_SURPRISES = 6, 8


def plot_correlations(
    table: pd.DataFrame, path: str | os.PathLike[str] | None = None, *, title: str | None = None
) -> "Figure":
    """Draw a result of `correlations`, and save it to `path`. Returns matplotlib's figure."""
    if table.empty or not set(SUMMARY) <= set(table):
        raise ValueError("there is nothing to draw: expected a result of correlations")
    shown = table.set_axis(positions(table.index))
    with canvas((10, 4.5), title, path) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=GREY, lw=0.7)
        if (shown["q0.1"] < shown["q0.9"]).any():
            low, high, label = shown["q0.1"], shown["q0.9"], "the middle 80% of all pairs"
            axes.fill_between(shown.index, low, high, color=BLUE, alpha=0.15, lw=0, label=label)
        axes.plot(shown["mean"], color=INK, label="the mean of all pairs")
        for place, name in enumerate(shown.columns.drop(list(SUMMARY))):
            axes.plot(shown[name], color=PALETTE[1 + place % 7], lw=1, label=name)
        axes.set_title("correlation of the next tick")
        figure.legend(loc="outside lower center", ncols=5)
        label_quarters(figure, table.index)
    return figure


def is_market(table: pd.DataFrame, names: list[str]) -> bool:
    """Whether a result has correlations, and too many values to give each a panel."""
    return "mean_correlation" in table and len(names) > _MOST_PANELS


def _draw_volatilities(table: pd.DataFrame, names: list[str], axes: "Axes") -> None:
    volatilities = table[[f"{name}.volatility" for name in names]]
    low, middle, high = volatilities.quantile([0.1, 0.5, 0.9], axis=1).to_numpy()
    axes.fill_between(table.index, low, high, color=BLUE, alpha=0.2, lw=0, label="the middle 80%")
    axes.plot(table.index, middle, color=BLUE, lw=1, label="median")
    frame_around(axes, [0], middle, high[len(high) // 10 :])
    axes.set_title(f"volatility of the {len(names)} values")


def draw_mean_correlation(table: pd.DataFrame, names: list[str], axes: "Axes") -> None:
    axes.plot(table["mean_correlation"], color=BLUE, lw=1)
    frame_around(axes, [0], table["mean_correlation"])
    axes.set_title("mean correlation of all pairs")


def _draw_surprises(table: pd.DataFrame, names: list[str], axes: "Axes") -> None:
    surprises = table[[f"{name}.surprise" for name in names]].fillna(0).to_numpy()
    places = abs(surprises).argmax(axis=1)
    largest = surprises[np.arange(len(places)), places]
    axes.vlines(table.index, 0, largest, color=GREY, lw=0.5)
    sizes, apart = abs(largest), len(largest) // 15 + 1
    for _ in range(_NAMED_SURPRISES):
        if not sizes[row := sizes.argmax()]:
            break
        sizes[max(row - apart, 0) : row + apart] = 0  # so that no two names overlap
        point = table.index[row], largest[row]
        axes.plot(*point, "o", color=RED, ms=3)
        axes.annotate(names[places[row]], point, (4, -3), textcoords="offset points", fontsize=8)
    axes.set_title("each tick's largest surprise, in standard deviations")


MARKET_PANELS = (_draw_volatilities, draw_mean_correlation, _draw_surprises)
