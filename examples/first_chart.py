"""Draw the README's picture: the default model on a simulated metric with a spike and a shift."""

import sys

import numpy as np
import pandas as pd

from statecast.analysis import forecast, plot, run

hours = np.arange(24 * 35)
load = (
    100 + 30 * np.sin(2 * np.pi * hours / 24) + 4 * np.random.default_rng(1).normal(size=len(hours))
)
load[-190] += 60
load[-110:] += 50
series = pd.Series(load, pd.date_range("2026-01-01", periods=len(hours), freq="h"), name="requests")

table = pd.concat([run(series).tail(24 * 10), forecast(series, steps=48)])
shown = table.filter(regex=r"^(requests(?!\.usual|\.volatility)|regime|anomaly)")
plot(shown, sys.argv[1] if len(sys.argv) > 1 else "first_chart.png")
