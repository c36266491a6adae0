"""A chart of what `run`, `smooth` and `forecast` give."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statecast.analysis.anomalies import blamed
from statecast.analysis.plots.canvas import BLUE, INK, NINETY, PALETTE, RED, canvas, frame_around
from statecast.analysis.plots.conditions import draw_given, explain_break, with_break
from statecast.analysis.plots.correlations import MARKET_PANELS, draw_mean_correlation, is_market
from statecast.analysis.plots.featured import draw_featured, featured_heights
from statecast.analysis.plots.nowcasts import draw_nowcasts, nowcast_heights, nowcast_names
from statecast.analysis.plots.series import bands, draw_incidents, observed
from statecast.analysis.plots.time_axis import label_quarters, positions
from statecast.analysis.plots.var import draw_var, is_var, var_size
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Panel = Callable[["Axes"], None]

_MOST_PANELS = 10


def plot(
    table: pd.DataFrame,
    path: str | os.PathLike[str] | None = None,
    *,
    model: ModelLike = None,
    title: str | None = None,
) -> "Figure":
    """Draw a result, and save it to `path` as PNG, SVG or PDF. Returns matplotlib's figure.

    To show a forecast after the data, pass `pandas.concat([run(...), forecast(...)])`. Given the
    `model`, a state such as the level is drawn over the values that it explains.
    """
    names = [str(name)[: -len(".predicted")] for name in table.filter(regex=r"\.predicted$")]
    if not names or table.empty:
        raise ValueError("there is nothing to draw: expected a result of run, smooth or forecast")
    index, table = table.index, table.set_axis(positions(table.index))
    table, break_at = with_break(table, names)
    draw: Callable[[Figure], None]
    if is_var(table, names):
        size, draw = var_size(names), partial(draw_var, table=table, names=names)
    elif nowcast_names(table, names):
        size = 10, sum(nowcast_heights(table, names)) + 0.6
        draw = partial(draw_nowcasts, table=table, names=names)
    elif is_market(table, names):
        panels: list[_Panel] = [partial(one, table, names) for one in MARKET_PANELS]
        panels.append(partial(_regimes, table))
        size, draw = (10.0, 8.5), partial(_stack, panels, [2.2, 2.2, 2.2, 1.2])
    elif (model := None if model is None else load_model(model)) and model.featured:
        size = 9, sum(featured_heights(table, names, model)) + 0.8
        draw = partial(draw_featured, table=table, names=names, model=model)
    else:
        panels = _panels(table, names, model)
        heights = [2.6 if len(names) < 3 else 1.7] * len(names) + [1.5] * (len(panels) - len(names))
        size, draw = (10, sum(heights) + 0.6), partial(_stack, panels, heights)
    with canvas(size, title, path) as figure:
        draw(figure)
        if break_at is not None:
            explain_break(figure, table, break_at)
        label_quarters(figure, index)
    return figure


def _panels(table: pd.DataFrame, names: list[str], model: Model | None) -> list[_Panel]:
    overlays = {} if model is None else model.states_beside_values
    odd = _anomalies(table, names)
    panels: list[_Panel] = [partial(_values, table, name, names, odd[name]) for name in names]
    if any(_varies(table[column]) for column in table.filter(regex=r"\.volatility$")):
        panels.append(partial(_volatility, table, names))
    if "mean_correlation" in table:
        panels.append(partial(draw_mean_correlation, table, names))
    if table.filter(regex=r"^regime\.").shape[1] > 1:
        panels.append(partial(_regimes, table))
    beside = {f"state.{state}": names[value] for state, value in overlays.items()}
    for name in table.filter(regex=r"^(state|parameter)\."):
        if f"{name}.stddev" in table and table[name].notna().any():
            panels.append(partial(_estimate, table, str(name), beside.get(str(name))))
    return panels[: max(_MOST_PANELS, len(names))]


def _stack(panels: list[_Panel], heights: list[float], figure: "Figure") -> None:
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)
    for panel, axes in zip(panels, grid[:, 0], strict=True):
        panel(axes)
        if len(axes.get_legend_handles_labels()[1]) > 1:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=8, borderpad=0)


def _varies(volatility: pd.Series) -> bool:
    """Whether it does more than settle."""
    late = volatility.dropna()[len(volatility) // 2 :]
    return bool(len(late) and (late.diff() < -0.01 * late).any() and late.max() > 1.2 * late.min())


def _frame_by_the_bulk(axes: "Axes", shown: Any, *edges: Any) -> None:
    """Keep the very wide bands of the first ticks from flattening the rest."""
    frame_around(axes, shown, *(np.asarray(edge)[len(edge) // 10 :] for edge in edges))


def _anomalies(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Whether each value made its tick an anomaly."""

    def distance(name: str) -> pd.Series:
        if f"{name}.surprise" in table:
            return table[f"{name}.surprise"]
        error = observed(table, name) - table[f"{name}.predicted"]
        if len(names) == 1:  # it is to blame, even if its spread has no standard deviation
            return error
        return error / table.get(f"{name}.predicted_stddev", 1.0)

    scores = table.reindex(columns=["anomaly_score"]).to_numpy(float)[:, 0]
    distances = np.column_stack([distance(name).to_numpy(float) for name in names])
    return pd.DataFrame(blamed(scores, distances), columns=names)


def _values(table: pd.DataFrame, name: str, names: list[str], odd: pd.Series, axes: "Axes") -> None:
    values, edges = observed(table, name), []
    draw_incidents(axes, table, name)
    for label, low, high in bands(table, name):
        axes.fill_between(table.index, low, high, color=BLUE, alpha=0.2, lw=0, label=label)
        edges += [low, high]
    axes.plot(table[f"{name}.predicted"], color=BLUE, lw=1, label="predicted")
    axes.plot(values.dropna(), color=INK, lw=0.8, label="observed")
    draw_given(axes, table, name, names)
    if odd.any():
        axes.plot(values[odd.to_numpy()], "o", color=RED, ms=3, label="rarer than 1 in 1,000")
    _frame_by_the_bulk(axes, values, table[f"{name}.predicted"], *edges)
    axes.set_title(name)


def _volatility(table: pd.DataFrame, names: list[str], axes: "Axes") -> None:
    columns = [table[f"{name}.volatility"] for name in names]
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        axes.plot(column, color=PALETTE[(1 + place) % len(PALETTE)], label=name)
    _frame_by_the_bulk(axes, [0], *columns)
    axes.set_title("volatility")


def _regimes(table: pd.DataFrame, axes: "Axes") -> None:
    regimes = table.filter(regex=r"^regime\.").fillna(0)
    labels = [str(name).removeprefix("regime.").replace("_", " ") for name in regimes]
    axes.stackplot(table.index, regimes.to_numpy().T, labels=labels, colors=PALETTE, lw=0)
    axes.set(ylim=(0, 1), title="regime probabilities")


def _estimate(table: pd.DataFrame, name: str, beside: str | None, axes: "Axes") -> None:
    mean, spread = table[name], NINETY * table[f"{name}.stddev"]
    axes.fill_between(table.index, mean - spread, mean + spread, color=BLUE, alpha=0.2, lw=0)
    sort, _, label = name.partition(".")
    shown = table[beside].dropna() if beside in table else mean[:0]
    if len(shown):
        axes.plot(shown, color=INK, lw=0.6, alpha=0.7, label=beside)
    axes.plot(mean, color=BLUE, lw=1.5, label=label)
    _frame_by_the_bulk(axes, shown, mean - spread, mean + spread)
    axes.set_title(f"{label} ({sort}, ±1.64 standard deviations)")
