"""Impulse responses with bands."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.columns import DEFAULT_QUANTILES
from statecast.analysis.data import Data, sample_of
from statecast.analysis.economies import draw_count, economy_of
from statecast.analysis.paths import row_of
from statecast.analysis.plots.time_axis import quarters_of
from statecast.analysis.running import located
from statecast.filters.arrays import Floats
from statecast.filters.economies import Economies
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models.grammar import suggestion
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model

QUARTERLY = "quarterly"  # in a result's `attrs`: its dates stand for quarters
STEADY_STATE = "steady state"  # the date of a model that has seen no data


def impulse_responses(
    data: Data | None,
    model: ModelLike,
    steps: int = 20,
    *,
    at: Hashable | list[Hashable] | None = None,
    shocks: Sequence[str] | None = None,
    variables: Sequence[str] | None = None,
    smooth: bool = False,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    times: ArrayLike | None = None,
) -> pd.DataFrame:
    """How each variable responds to each shock of one standard deviation, for `steps` after it.

    The model is taken as it stood at the row or rows `at`, by default the last: as known then, or
    with `smooth` from later rows too. A `dsge` model needs no `data`. The result has the columns
    `response` and the quantiles, by time, shock, variable and step.
    """
    if data is None:
        model = load_model(model)
        data = np.empty((0, len(model.value_names)))
    sample = sample_of(data, model, None, times)
    labels = at if isinstance(at, list) else [] if at is None else [at]
    rows = [row_of(sample.index, label) for label in labels] or [len(sample.index) - 1]
    dates = {sample.index[row] if row >= 0 else STEADY_STATE: row for row in rows}
    with located(sample):
        table = response_table(
            sample.model, sample.ticks, dates, steps, shocks, variables, smooth, quantiles
        )
    named = isinstance(sample.index, pd.PeriodIndex)
    table.attrs[QUARTERLY] = not named and quarters_of(sample.index) is not None
    return table


def response_table(
    model: Model,
    ticks: Ticks,
    dates: dict[Hashable, int],
    steps: int,
    shocks: Sequence[str] | None,
    variables: Sequence[str] | None,
    smooth: bool,
    quantiles: Sequence[float],
) -> pd.DataFrame:
    """`dates` gives the row of each label."""
    levels = Query(tuple(map(float, quantiles))).levels
    _, engine, series = economy_of(model, ticks, steps)
    causes = _places("shock", shocks, engine.shock_names)
    effects = _places("variable", variables, engine.variable_names)
    blocks = []
    for row in dates.values():
        random = np.random.default_rng(getattr(model, "seed", 0))
        economies = engine.economies(series, row, smooth, draw_count(model, None), random)
        for cause in causes.values():
            paths = _responses(economies, cause, list(effects.values()), steps)
            centre = paths[0] if economies.has_centre else np.median(paths, axis=0)
            bands = np.quantile(paths[int(economies.has_centre) :], levels, axis=0)
            blocks.append(np.vstack([centre[np.newaxis], bands]).T.reshape(-1, 1 + len(levels)))
    index = pd.MultiIndex.from_product(
        [list(dates), list(causes), list(effects), list(range(steps + 1))],
        names=["time", "shock", "variable", "step"],
    )
    names = [f"q{np.format_float_positional(level)}" for level in levels]
    return pd.DataFrame(np.vstack(blocks), index, ["response", *names])


def _places(noun: str, chosen: Sequence[str] | None, names: Sequence[str]) -> dict[str, int]:
    chosen = [chosen] if isinstance(chosen, str) else chosen or names
    for name in chosen:
        if name not in names:
            raise ValueError(f"no {noun} is named {name!r}; {suggestion(name, names)}")
    return {name: names.index(name) for name in chosen}


def _responses(economies: Economies, shock: int, variables: list[int], steps: int) -> Floats:
    """The path with the shock less the path without it, as (draws, steps, variables)."""
    draws, _, shocks = economies.impact.shape
    if not economies.relief.any():  # Then the state does not matter, and would only add rounding.
        economies = economies._replace(start=0 * economies.start, constant=0 * economies.constant)
    calm = np.zeros((steps + 1, draws, shocks))
    hit = calm.copy()
    hit[0, :, shock] = 1.0
    pairs = zip(economies.paths(hit), economies.paths(calm), strict=True)
    return np.stack([(first - second)[:, variables] for first, second in pairs], axis=1)
