"""Impulse responses with bands, and forecasts of all values together."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.columns import DEFAULT_QUANTILES
from statecast.analysis.data import Data, sample_of
from statecast.analysis.future import future_index
from statecast.analysis.running import located
from statecast.filters.arrays import Floats
from statecast.filters.economies import Economies, EconomyEngine
from statecast.filters.frame import Frame
from statecast.filters.report import Query
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Series, Ticks
from statecast.models.grammar import suggestion
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model

_MOST_STEPS, _MOST_DRAWS = 1000, 20_000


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
    rows = [_row_of(sample.index, label) for label in labels] or [len(sample.index) - 1]
    dates = {sample.index[row] if row >= 0 else "steady state": row for row in rows}
    with located(sample):
        return response_table(
            sample.model, sample.ticks, dates, steps, shocks, variables, smooth, quantiles
        )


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
    _, engine, series = _prepared(model, ticks, steps)
    causes = _places("shock", shocks, engine.shock_names)
    effects = _places("variable", variables, engine.variable_names)
    blocks = []
    for row in dates.values():
        random = np.random.default_rng(getattr(model, "seed", 0))
        economies = engine.economies(series, row, smooth, _draws(model, None), random)
        for cause in causes.values():
            paths = _responses(economies, cause, list(effects.values()), steps)
            centre = paths[0] if economies.has_centre else np.median(paths, axis=0)
            bands = np.quantile(paths[int(economies.has_centre) :], levels, axis=0)
            blocks.append(np.vstack([centre[np.newaxis], bands]).T.reshape(-1, 1 + len(levels)))
    index = pd.MultiIndex.from_product(
        [list(dates), list(causes), list(effects), list(range(steps + 1))],
        names=["time", "shock", "variable", "step"],
    )
    return pd.DataFrame(np.vstack(blocks), index, ["response", *(f"q{it!r}" for it in levels)])


def joint_forecast(
    data: Data,
    model: ModelLike,
    steps: int = 1,
    *,
    draws: int | None = None,
    times: ArrayLike | None = None,
) -> pd.DataFrame:
    """Random paths of all values together, on the scale sent. `result["a"]` has a column a draw."""
    sample = sample_of(data, model, None, times)
    with located(sample):
        paths = joint_paths(sample.model, sample.ticks, steps, draws)
    index = future_index(sample.index, steps, sample.model.step)
    columns = pd.MultiIndex.from_product(
        [list(sample.names), list(range(paths.shape[1]))], names=["value", "draw"]
    )
    return pd.DataFrame(paths.swapaxes(1, 2).reshape(steps, -1), index, columns)


def joint_paths(model: Model, ticks: Ticks, steps: int, draws: int | None) -> Floats:
    """An array of (steps, draws, values)."""
    if not len(ticks.values) or steps < 1:
        raise ValueError("a joint forecast needs some data, and 1 step or more")
    stepper, engine, series = _prepared(model, ticks, steps)
    random = np.random.default_rng(getattr(model, "seed", 0))
    paths = engine.joint_forecast(series, steps, _draws(model, draws), random)
    stepper.step_all(state := stepper.start(), ticks)
    return _on_scale_sent(stepper.frame, stepper.header(state).anchors, paths)


def _prepared(model: Model, ticks: Ticks, steps: int) -> tuple[Stepper, EconomyEngine, Series]:
    stepper = model.stepper()
    if not isinstance(stepper.engine, EconomyEngine):
        raise ValueError(f"this needs a tvp_var or a dsge model, got {model.kind}")
    if not 0 <= steps <= _MOST_STEPS:
        raise ValueError(f"steps must be 0 to {_MOST_STEPS}, got {steps}")
    return stepper, stepper.engine, stepper.series(stepper.start(), ticks)


def _draws(model: Model, draws: int | None) -> int:
    if draws is not None and not 1 <= draws <= _MOST_DRAWS:
        raise ValueError(f"draws must be 1 to {_MOST_DRAWS:,}, got {draws}")
    return draws or min(getattr(model, "particles", _MOST_DRAWS), _MOST_DRAWS)


def _row_of(index: pd.Index, label: Hashable) -> int:
    try:
        [row] = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, ValueError):
        raise ValueError(f"`at` must be the label of one row, got {label!r}") from None
    return int(row)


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


def _on_scale_sent(frame: Frame, anchors: Floats, paths: Floats) -> Floats:
    if frame.resets:
        paths = paths.clip(0)
    if frame.differences:
        paths = anchors + paths.cumsum(axis=0)
    if frame.logs:
        paths = np.exp(paths.clip(max=700))
    return paths.clip(frame.lower, frame.upper)
