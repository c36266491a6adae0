"""Showing where a forecast was held to a path, and that the rows before it do not know that."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from statecast.analysis.plots.canvas import GREY, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTE = (
    "Estimates after the dotted line also use the given path. Those before it use the data alone, "
    "so the two need not meet."
)


def end_of_data(table: pd.DataFrame, names: list[str]) -> int:
    """The place of the first row after the last value."""
    present = np.flatnonzero(table.reindex(columns=names).notna().any(axis=1))
    return int(present.max(initial=-1)) + 1


def given_path(table: pd.DataFrame, name: str, names: list[str]) -> pd.Series:
    """The steps ahead at which a value was held, which are those with no spread."""
    ahead = table.iloc[end_of_data(table, names) :]
    spread = ahead.reindex(columns=[f"{name}.predicted_stddev"]).iloc[:, 0]
    return ahead[f"{name}.predicted"][spread == 0]


def draw_given(axes: "Axes", table: pd.DataFrame, name: str, names: list[str]) -> None:
    if len(path := given_path(table, name, names)):
        axes.plot(path, "s", color=RED, ms=3, label="given", zorder=6)


def with_break(table: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, int | None]:
    """With a blank row, at which lines break, before a conditional forecast; and its place."""
    end = end_of_data(table, names)
    if not (end and any(len(given_path(table, name, names)) for name in names)):
        return table, None
    last, first = table.index[end - 1], table.index[end]
    blank = pd.DataFrame(np.nan, [last + (first - last) / 2], table.select_dtypes("number").columns)
    return pd.concat([table.iloc[:end], blank, table.iloc[end:]]), end


def explain_break(figure: "Figure", table: pd.DataFrame, place: int) -> None:
    for axes in figure.axes:
        for line in axes.lines if place == len(table) - 2 else ():
            if len(np.asarray(line.get_ydata())) == len(table):  # One step alone makes no line.
                line.set(marker="o", markersize=3, markevery=[-1])
        axes.axvline(table.index[place], color=GREY, lw=0.8, ls=":")
    note = f"{figure.get_supxlabel()}\n{_NOTE}".strip()
    figure.supxlabel(note, x=0.01, ha="left", fontsize=8, color=GREY)
