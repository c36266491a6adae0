"""Measure the accuracy of `auto` on real series, and print the tables of docs/accuracy.md."""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import detection, rivals
from benchmarks.real_series import REAL_SERIES, RealSeries
from statecast.analysis import backtest, run
from statecast.analysis.scoring import PINBALL_LEVELS, coverage, pinball_loss

_LOWER, _UPPER = PINBALL_LEVELS.index(0.05), PINBALL_LEVELS.index(0.95)
_HORIZON = 12
_ALARM_SCORE = 3.0  # once in 1,000 ticks


def _one_series(about: RealSeries, folder: Path) -> dict[str, float]:
    """Pinball losses over the hindsight rival's, and how often the 90% band covers."""
    series, start = about.read(folder), about.first_scored
    values = series.to_numpy()
    result = run(series, "auto", quantiles=PINBALL_LEVELS)
    quantiles = {
        "auto": result[[f"{series.name}.q{level}" for level in PINBALL_LEVELS]].to_numpy(),
        "Holt-Winters": rivals.river_holt_winters(values, about.seasons),
        "SNARIMAX": rivals.river_snarimax(values, about.seasons),
    }
    actual, ours = values[start:], quantiles["auto"][start:]
    rival = pinball_loss(actual, rivals.hindsight_garch(values, about.seasons)[start:])
    ahead = backtest(series, "auto", horizons=[_HORIZON], start=start).set_index("model")
    losses = ahead["pinball_loss"]
    return {
        **{name: pinball_loss(actual, one[start:]) / rival for name, one in quantiles.items()},
        "coverage": coverage(actual, ours[:, _LOWER], ours[:, _UPPER]),
        f"{_HORIZON} ahead": losses["auto"] / losses.drop("auto").min(),
        f"coverage {_HORIZON} ahead": float(ahead["coverage"]["auto"]),
    }


def forecasts(chosen: Iterable[RealSeries], folder: Path) -> pd.DataFrame:
    table = pd.DataFrame({about.name: _one_series(about, folder) for about in chosen}).T
    means = table.apply(lambda column: np.exp(np.log(column).mean()))
    return pd.concat([table, means.to_frame("geometric mean").T])


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n\n| | {' | '.join(table.columns)} |\n|---{'|--:' * table.shape[1]}|")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(f'{cell:.3g}' for cell in row)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("folder", type=Path, help="of the real series")
    folder = parser.parse_args().folder
    if not (folder / "nab").is_dir():
        parser.error(f"{folder} does not hold the files that docs/accuracy.md lists")
    show("Real series", forecasts(REAL_SERIES, folder))
    show("Labelled anomalies", detection.anomalies(folder, _ALARM_SCORE))
    show("Labelled change points: F1", detection.change_points(folder))


if __name__ == "__main__":
    main()
