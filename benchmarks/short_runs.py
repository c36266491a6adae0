"""Time `run` on 100 rows, in whichever release is on the path. Each line of input names a case."""

import json
import sys
import timeit

import numpy as np
import pandas as pd

from statecast.analysis import run

VALUES = 100 + np.random.default_rng(0).normal(size=100).cumsum()
DAYS = pd.date_range("2024-01-01", periods=100)
DATA = {
    "array": VALUES,
    "Series": pd.Series(VALUES, DAYS),
    "frame": pd.DataFrame({"y": VALUES}, DAYS),
}
MODELS = {
    "auto": "auto",
    "local_level": {"kind": "local_level", "level_variance": 1, "noise_variance": 1},
}


def seconds(case: str) -> float:
    model, data = case.split(", ")
    times = timeit.repeat(lambda: run(DATA[data], MODELS[model]), number=10, repeat=15)
    return min(times) / 10


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps({"seconds": seconds(line.strip())}), flush=True)
