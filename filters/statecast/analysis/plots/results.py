"""A chart of what `run`, `smooth` and `forecast` give."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statecast.analysis.plots.canvas import BLUE, INK, NINETY, PALETTE, RED, canvas, frame_around
from statecast.analysis.plots.featured import plot_featured
from statecast.models.reading import ModelLike, load_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 10
_ANOMALY = 3.0  # once in 1,000 ticks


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
    table = table.set_axis(_axis(table.index))
    if (model := None if model is None else load_model(model)) and model.featured:
        return plot_featured(table, names, model, title, path)
    overlays = {} if model is None else model.states_beside_values
    panels: list[Callable[[Axes], None]] = [partial(_values, table, name) for name in names]
    if any(_varies(table[column]) for column in table.filter(regex=r"\.volatility$")):
        panels.append(partial(_volatility, table, names))
    if table.filter(regex=r"^regime\.").shape[1] > 1:
        panels.append(partial(_regimes, table))
    beside = {f"state.{state}": names[value] for state, value in overlays.items()}
    for name in table.filter(regex=r"^(state|parameter)\."):
        if f"{name}.stddev" in table and table[name].notna().any():
            panels.append(partial(_estimate, table, str(name), beside.get(str(name))))
    panels = panels[: max(_MOST_PANELS, len(names))]
    heights = [2.6 if len(names) < 3 else 1.7] * len(names) + [1.5] * (len(panels) - len(names))
    with canvas((10, sum(heights) + 0.6), title, path) as figure:
        grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)
        for panel, axes in zip(panels, grid[:, 0], strict=True):
            panel(axes)
            if len(axes.get_legend_handles_labels()[1]) > 1:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=8, borderpad=0)
    return figure


def _axis(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    usable = isinstance(index, pd.DatetimeIndex) or pd.api.types.is_numeric_dtype(index)
    return index if usable and index.is_monotonic_increasing else pd.RangeIndex(len(index))


def _varies(volatility: pd.Series) -> bool:
    """Whether it does more than settle."""
    late = volatility.dropna()[len(volatility) // 2 :]
    return bool(len(late) and (late.diff() < -0.01 * late).any() and late.max() > 1.2 * late.min())


def _frame_by_the_bulk(axes: "Axes", shown: Any, *bands: Any) -> None:
    """Keep the very wide bands of the first ticks from flattening the rest."""
    frame_around(axes, shown, *(np.asarray(band)[len(band) // 10 :] for band in bands))


def _values(table: pd.DataFrame, name: str, axes: "Axes") -> None:
    values = table[name] if name in table else table[f"{name}.predicted"] * np.nan
    bands: Mapping[float, pd.Series] = {
        float(str(column)[len(name) + 2 :]): table[column]
        for column in table
        if str(column).startswith(f"{name}.q0.")
    }
    levels = sorted(bands)
    for low, high in zip(levels[: len(levels) // 2], levels[::-1], strict=False):
        label = f"{100 * (high - low):.4g}% band"
        axes.fill_between(
            table.index, bands[low], bands[high], color=BLUE, alpha=0.2, lw=0, label=label
        )
    axes.plot(table[f"{name}.predicted"], color=BLUE, lw=1, label="predicted")
    axes.plot(values.dropna(), color=INK, lw=0.8, label="observed")
    if "anomaly_score" in table and len(odd := values[table.anomaly_score > _ANOMALY]):
        axes.plot(odd, "o", color=RED, ms=3, label="rarer than 1 in 1,000")
    _frame_by_the_bulk(axes, values, table[f"{name}.predicted"], *bands.values())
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
