"""More views of a linear model's states: one row's as the data come in, and whole paths."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.columns import figure_parts
from statecast.analysis.data import Data, Sample, sample_of
from statecast.analysis.running import located
from statecast.figures.columns import shared_columns
from statecast.figures.table import Names
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.linear.smoothing import Smoother
from statecast.filters.stepper import Stepper
from statecast.filters.wide.engine import WideEngine
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.model import Model
from statecast.models.reading import ModelLike


def smooth_point(
    data: Data,
    model: ModelLike,
    at: Hashable,
    *,
    inputs: Data | None = None,
    times: ArrayLike | None = None,
) -> pd.DataFrame:
    """The fixed-point smoother: the states at the row `at`, as of it and each later row."""
    sample = sample_of(data, model, inputs, times)
    point = row_of(sample.index, at)
    with located(sample):
        smoother, names = _smoother(sample, sample.model.stepper())
        states = smoother.fixed_point(point)
    columns = shared_columns(figure_parts(Names(states=names), {"states": states}))
    return pd.DataFrame(columns, sample.index[point:])


def draw_states(
    data: Data,
    model: ModelLike,
    draws: int,
    *,
    seed: int = 0,
    inputs: Data | None = None,
    times: ArrayLike | None = None,
) -> pd.DataFrame:
    """Random paths of the states, given all of the data. `result["level"]` has a column a draw."""
    if draws < 1:
        raise ValueError(f"draws must be 1 or more, got {draws}")
    sample = sample_of(data, model, inputs, times)
    with located(sample):
        smoother, names = _smoother(sample, _drawing_stepper(sample.model))
        paths = smoother.draws(draws, np.random.default_rng(seed))
    columns = pd.MultiIndex.from_product([list(names), range(draws)], names=["state", "draw"])
    return pd.DataFrame(paths.transpose(1, 2, 0).reshape(-1, len(columns)), sample.index, columns)


def row_of(index: pd.Index, label: Hashable) -> int:
    try:
        [row] = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, ValueError):
        raise ValueError(f"`at` must be the label of one row, got {label!r}") from None
    return int(row)


def _drawing_stepper(model: Model) -> Stepper:
    if isinstance(model, KalmanModel):
        return Stepper(model.frame(), model.drawing_engine(), model.kind)
    return model.stepper()


def _smoother(sample: Sample, stepper: Stepper) -> tuple[Smoother, tuple[str, ...]]:
    if not isinstance(engine := stepper.engine, LinearEngine | WideEngine):
        raise ValueError("this needs a linear Gaussian model with a number for every parameter")
    series = stepper.series(state := stepper.start(), sample.ticks)
    return engine.smoother(stepper.header(state).rest, series), engine.names.states
