"""statsforecast's side of `benchmarks.panels`. Each line of input names a table to forecast."""

import json
import sys
import time

import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS


def main() -> None:
    for line in sys.stdin:
        table = pd.read_csv(line.strip(), parse_dates=["ds"])
        peer = StatsForecast([AutoETS(season_length=12)], freq="MS", n_jobs=-1)
        started = time.perf_counter()
        ahead = peer.forecast(df=table, h=12, level=[90])
        seconds = time.perf_counter() - started
        means = np.asarray(ahead.sort_values(["unique_id", "ds"])["AutoETS"]).tolist()
        print(json.dumps({"seconds": seconds, "means": means}), flush=True)


if __name__ == "__main__":
    main()
