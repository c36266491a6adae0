"""Estimating a model's parameters from one stream's ticks."""

from typing import Any

import numpy as np

from statecast.filters.stepper import modelled_series
from statecast.filters.ticks import Ticks
from statecast.models.fitting.results import Fit
from statecast.models.model import Model


def fit_ticks(model: Model, ticks: Ticks, method: str | None = None, **options: Any) -> Fit:
    """Raises `TickError` for a tick that is not valid, and ValueError if no fit is possible."""
    series = modelled_series(model.frame(), ticks)
    if np.isnan(series.values).all():
        raise ValueError("there are no values to fit the model to")
    return model.estimate(series, method, **options)
