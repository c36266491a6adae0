"""Streams that release 0.1.0 saved. Run with that release's packages, this writes their file."""

from pathlib import Path

import numpy as np
import pandas as pd

from statecast.analysis import Filter

FILE = Path(__file__).with_suffix(".npz")
CASES = {  # the spacing, and the ticks before the save
    "minutes": ("1min", 20 * 1440 + 100),
    "first_week": ("15min", 5 * 96 + 50),
    "months": ("MS", 80),
}


def truth_and_values(name, more):
    spacing, count = CASES[name]
    times = pd.date_range("2016-01-01", periods=count + more, freq=spacing, tz="UTC")
    if spacing == "MS":
        truth = 100 + 0.5 * np.arange(len(times)) + 20 * np.sin(times.month * np.pi / 6)
    else:
        wave = np.sin(np.pi * (times.hour + times.minute / 60) / 24) ** 2
        truth = 100 + 40 * wave * np.where(times.day_of_week < 5, 1, 0.5)
    truth = pd.Series(np.asarray(truth), times, name="y")
    return truth, truth + np.random.default_rng(0).normal(size=len(times))


if __name__ == "__main__":
    saved = {}
    for name in CASES:
        (stream := Filter("auto")).observe_many(truth_and_values(name, 0)[1])
        saved[name] = np.frombuffer(stream.to_bytes(), np.uint8)
    np.savez_compressed(FILE, **saved)
