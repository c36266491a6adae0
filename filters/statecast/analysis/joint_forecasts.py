"""Forecasts of all values together, as random paths."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.cells import on_scale_sent
from statecast.analysis.data import Data, sample_of
from statecast.analysis.economies import draw_count, economy_of
from statecast.analysis.future import rows_ahead
from statecast.analysis.running import located
from statecast.filters.arrays import Floats
from statecast.filters.ticks import Ticks
from statecast.models.model import Model
from statecast.models.reading import ModelLike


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
    stepper = sample.model.stepper()
    stepper.step_all(state := stepper.start(), sample.ticks)
    index, _ = rows_ahead(sample, stepper, state, steps)
    columns = pd.MultiIndex.from_product(
        [list(sample.names), list(range(paths.shape[1]))], names=["value", "draw"]
    )
    return pd.DataFrame(paths.swapaxes(1, 2).reshape(steps, -1), index, columns)


def joint_paths(model: Model, ticks: Ticks, steps: int, draws: int | None) -> Floats:
    """An array of (steps, draws, values)."""
    if not len(ticks.values) or steps < 1:
        raise ValueError("a joint forecast needs some data, and 1 step or more")
    stepper, engine, series = economy_of(model, ticks, steps)
    random = np.random.default_rng(getattr(model, "seed", 0))
    paths = engine.joint_forecast(series, steps, draw_count(model, draws), random)
    stepper.step_all(state := stepper.start(), ticks)
    if stepper.frame.differences:
        paths = (paths.clip(0) if stepper.frame.resets else paths).cumsum(axis=0)
    return on_scale_sent(stepper.frame, stepper.header(state).anchors, paths)
