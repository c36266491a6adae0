"""A chart of a factor model with quarterly values: their nowcasts, and then the factors."""

from typing import TYPE_CHECKING

import pandas as pd

from statecast.analysis.plots.canvas import BLUE, GREY, INK, NINETY, RED
from statecast.analysis.plots.series import observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OF_EACH = 4


def nowcast_names(table: pd.DataFrame, names: list[str]) -> list[str]:
    return [name for name in names if f"state.{name}.nowcast" in table][:_MOST_OF_EACH]


def nowcast_heights(table: pd.DataFrame, names: list[str]) -> list[float]:
    return [2.8] * len(nowcast_names(table, names)) + [1.6] * len(_factors(table))


def draw_nowcasts(figure: "Figure", table: pd.DataFrame, names: list[str]) -> None:
    heights, quarterly = nowcast_heights(table, names), nowcast_names(table, names)
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    seen = pd.concat([observed(table, name) for name in names], axis=1).notna().any(axis=1)
    for name, axes in zip(quarterly, grid[:, 0], strict=False):
        column, values = f"state.{name}.nowcast", observed(table, name).dropna()
        if len(values) and abs(table[column][values.index] / values - 1).median() > 1e-6:
            values = table[column][values.index]  # The states are changes, and the values levels.
        unknown = table[f"{column}.stddev"] > 1e-6 * table[column].std()
        _draw_state(axes, table[unknown] if unknown.mean() > 0.5 else table, column, "nowcast")
        axes.plot(values, "o", color=INK, ms=2.5, label="published")
        if len(last := table[seen][-1:]) and (reach := NINETY * last[f"{column}.stddev"].item()):
            label = f"latest: {last[column].item():.3g} ± {reach:.2g}"
            axes.errorbar(last.index, last[column], reach, fmt="o", color=RED, ms=4, label=label)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
        axes.set_title(name)
    for column, axes in zip(_factors(table), grid[len(quarterly) :, 0], strict=True):
        axes.axhline(0, color=GREY, lw=0.7)
        _draw_state(axes, table, column, "_")
        axes.set_title(column.removeprefix("state."))


def _factors(table: pd.DataFrame) -> list[str]:
    states = [str(name) for name in table.filter(regex=r"^state\.") if f"{name}.stddev" in table]
    return [name for name in states if not name.endswith((".nowcast", ".backcast"))][:_MOST_OF_EACH]


def _draw_state(axes: "Axes", table: pd.DataFrame, column: str, label: str) -> None:
    mean, reach = table[column], NINETY * table[f"{column}.stddev"]
    axes.plot(mean, color=BLUE, lw=1.2, label=label)
    low, high = mean - reach, mean + reach
    axes.fill_between(table.index, low, high, color=BLUE, alpha=0.2, lw=0, label="90% band")
