"""A chart of impulse responses: a column for each shock, and a row for each variable."""

import os
from typing import TYPE_CHECKING

import pandas as pd

from statecast.analysis.plots.canvas import INK, PALETTE, canvas
from statecast.analysis.responses import QUARTERLY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 150


def plot_responses(
    table: pd.DataFrame, path: str | os.PathLike[str] | None = None, *, title: str | None = None
) -> "Figure":
    """Draw a result of `impulse_responses`, with a colour for each date, and save it to `path`."""
    if list(table.index.names) != ["time", "shock", "variable", "step"] or table.empty:
        raise ValueError("there is nothing to draw: expected a result of impulse_responses")
    dates, shocks, variables = (list(table.index.unique(level)) for level in range(3))
    if len(shocks) * len(variables) > _MOST_PANELS:
        raise ValueError(
            f"{len(shocks)} shocks and {len(variables)} variables are too many to draw; choose some"
        )
    bands = sorted(table.columns.drop("response"), key=lambda name: float(name[1:]))
    if title is None:
        title = "Responses to a shock of one standard deviation"
        if len(bands) > 1:
            title += f", with {100 * (float(bands[-1][1:]) - float(bands[0][1:])):.4g}% bands"
    size = max(2.6 * len(shocks), 7.0), 1.7 * len(variables) + 1.1
    with canvas(size, title, path) as figure:
        grid = figure.subplots(len(variables), len(shocks), sharex=True, squeeze=False)
        for (date, shock, variable), rows in table.groupby(level=[0, 1, 2], sort=False):
            colour = PALETTE[1 + dates.index(date) % (len(PALETTE) - 1)]
            _draw(grid[variables.index(variable), shocks.index(shock)], rows, bands, colour)
        for top, bottom, shock in zip(grid[0], grid[-1], shocks, strict=True):
            top.set_title(f"{shock} shock")
            bottom.set_xlabel("steps after the shock")
            bottom.xaxis.get_major_locator().set_params(integer=True)
        for axes, variable in zip(grid[:, 0], variables, strict=True):
            axes.set_ylabel(variable)
        labels = [str(date).removesuffix(" 00:00:00") for date in dates]
        if table.attrs.get(QUARTERLY):
            labels = [str(pd.Period(date, "Q")) for date in labels]
        figure.legend(grid[0, 0].lines[1::2], labels, loc="outside lower center", ncols=len(dates))
    return figure


def _draw(axes: "Axes", rows: pd.DataFrame, bands: list[str], colour: str) -> None:
    steps = rows.index.get_level_values("step")
    axes.axhline(0, color=INK, linewidth=0.6)
    for low, high in zip(bands[: len(bands) // 2], bands[::-1], strict=False):
        axes.fill_between(steps, rows[low], rows[high], color=colour, alpha=0.16, linewidth=0)
    axes.plot(steps, rows["response"], color=colour, linewidth=1.5)
