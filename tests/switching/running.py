"""Short ways to run a model over a series."""

import numpy as np

from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models import load_model


def ticks_of(values, inputs=None, seconds=None):
    values = np.asarray(values, float)
    times = None if seconds is None else np.round(np.multiply(seconds, 1e9))
    return Ticks.of_one_stream(values[:, None] if values.ndim == 1 else values, inputs, times)


def run(model, values, levels=(), **columns):
    stepper = load_model(model).stepper()
    query = Query(levels, states=True)
    return stepper.step_all(stepper.start(), ticks_of(values, **columns), query).figures()


def smooth(model, values, lag=None, **columns):
    stepper = load_model(model).stepper()
    return stepper.smooth(stepper.start(), ticks_of(values, **columns), lag)
