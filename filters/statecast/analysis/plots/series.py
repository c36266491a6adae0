"""Drawing one value: what was observed, its blank cells, and its forecast."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from statecast.analysis.plots.canvas import INK, NINETY, RED
from statecast.analysis.plots.conditions import draw_given, end_of_data, given_path
from statecast.filters.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_GREEN = "#2e9e6b"


def observed(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name] if name in table else table[f"{name}.predicted"] * np.nan


def bands(table: pd.DataFrame, name: str) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """The label and the edges of each pair of quantiles, the widest first."""
    columns = {
        float(str(column)[len(name) + 2 :]): table[column]
        for column in table
        if str(column).startswith(f"{name}.q0.")
    }
    levels = sorted(columns)
    for low, high in zip(levels[: len(levels) // 2], levels[::-1], strict=False):
        yield f"{100 * (high - low):.4g}% band", columns[low], columns[high]


def draw_incidents(axes: "Axes", table: pd.DataFrame, name: str) -> None:
    """The usual band, and a shade over each incident."""
    if f"{name}.usual" not in table:
        return
    low, high = table[f"{name}.usual_lower"], table[f"{name}.usual_upper"]
    axes.fill_between(table.index, low, high, color=_GREEN, alpha=0.25, lw=0, label="usual")
    if "incident" not in table:
        return
    numbers = table["incident"].fillna(0).to_numpy()
    label = "incident"
    for number in np.unique(numbers[numbers > 0]):
        rows = np.flatnonzero(numbers == number)
        start, end = table.index[[rows[0], min(rows[-1] + 1, len(table) - 1)]]
        axes.axvspan(start, end, color=RED, alpha=0.15, lw=0.5, zorder=0, label=label)
        label = "_"


def draw_series(axes: "Axes", table: pd.DataFrame, name: str, names: list[str]) -> Floats:
    """Returns the numbers that the vertical axis must take in."""
    values = observed(table, name)
    axes.plot(values.dropna(), color=INK, lw=0.9, label="observed", zorder=3)
    end = end_of_data(table, names)
    _draw_blanks(axes, table.iloc[:end], name)
    draw_incidents(axes, table, name)
    shown = [values]
    if len(ahead := table.iloc[end:]):
        for _, low, high in bands(ahead, name):
            axes.fill_between(ahead.index, low, high, color=RED, alpha=0.18, lw=0, zorder=2)
            shown += [low, high]
        shown.append(line := ahead[f"{name}.predicted"])
        if line.count() > len(given_path(table, name, names)):
            marker = "o" if line.count() == 1 else ""
            axes.plot(line, color=RED, ls="--", marker=marker, label="forecast", zorder=5)
        draw_given(axes, table, name, names)
    axes.set_title(name)
    return np.concatenate(shown)


def _draw_blanks(axes: "Axes", table: pd.DataFrame, name: str) -> None:
    """Those that follow the first value, since the ones before it can be anywhere."""
    if f"{name}.smoothed" in table:
        seen = observed(table, name).notna()
        blank = table[~seen & seen.cummax() & table[f"{name}.smoothed"].notna()]
        if len(blank):
            mean, reach = blank[f"{name}.smoothed"], NINETY * blank[f"{name}.smoothed_stddev"]
            axes.vlines(blank.index, mean - reach, mean + reach, color=INK, lw=0.5, zorder=5)
            axes.plot(mean, "o", color=INK, mfc="white", ms=3, label="filled in", zorder=6)
