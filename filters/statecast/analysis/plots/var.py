"""A chart of a VAR: each value with its forecast, the size of its shocks, and its persistence."""

from typing import TYPE_CHECKING

import pandas as pd

from statecast.analysis.plots.canvas import BLUE, GREY, NINETY, frame_around
from statecast.analysis.plots.series import draw_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTE = (
    "Bands on the shocks hold 90%. A shock is the value's own, given the values above it. "
    'The command "statecast responses" draws what it does to them all.'
)


def is_var(table: pd.DataFrame, names: list[str]) -> bool:
    return all(
        f"state.{name}.{state}" in table for name in names for state in ("shock", f"{name}[-1]")
    )


def var_size(names: list[str]) -> tuple[float, float]:
    return 13, 2.2 * len(names) + 1


def draw_var(figure: "Figure", table: pd.DataFrame, names: list[str]) -> None:
    grid = figure.add_gridspec(len(names), 3, width_ratios=[1.7, 1, 1])
    for row, name in enumerate(names):
        axes = figure.add_subplot(grid[row, 0])
        frame_around(axes, draw_series(axes, table, name, names))
        if len(axes.get_legend_handles_labels()[1]) > 1:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    for row, name in enumerate(names):
        size, reach = table[f"state.{name}.shock"], NINETY * table[f"state.{name}.shock.stddev"]
        axes = figure.add_subplot(grid[row, 1])
        axes.fill_between(table.index, size - reach, size + reach, color=BLUE, alpha=0.2, lw=0)
        axes.plot(size, color=BLUE)
        frame_around(axes, [0], size, (size + reach)[len(size) // 10 :])
        axes.set_title("standard deviation of its shocks")

        own = [one for one in table if str(one).startswith(f"state.{name}.{name}[-")]
        total = table[[one for one in own if str(one).endswith("]")]].sum(axis=1, skipna=False)
        axes = figure.add_subplot(grid[row, 2])
        axes.axhline(1, color=GREY, lw=0.7)
        axes.plot(total, color=BLUE)
        frame_around(axes, [0.5, 1], total[len(total) // 10 :])
        axes.set_title("persistence: the sum of its own lags")
    for axes in figure.axes:
        axes.set_xlim(figure.axes[0].get_xlim())
    figure.supxlabel(_NOTE, x=0.01, ha="left", fontsize=8, color=GREY)
