"""Simulated series, and the engine's figures for them."""

import numpy as np
import pandas as pd

from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models import load_model


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def clock(count, spacing, start="2024-01-01", zone="UTC"):
    return pd.date_range(start, periods=count, freq=spacing, tz=zone)


def ticks_of(values, times=None):
    nanos = None if times is None else times.as_unit("ns").asi8
    return Ticks.of_one_stream(np.asarray(values, float)[:, np.newaxis], times=nanos)


def figures(values, times=None, levels=(0.05, 0.95), **options):
    stepper = load_model("auto", **options).stepper()
    return stepper.step_all(stepper.start(), ticks_of(values, times), Query(levels)).figures()


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
