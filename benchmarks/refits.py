"""Does refitting on a schedule harm a good model of returns, and does it mend a mis-set one?

Each stream is followed for some years, as a server would: at intervals its model is fitted to the
kept ticks, and the fit is applied never, always, or if it is better. Scores are of the ticks that
come after each decision.

    python -m benchmarks.refits DATA_FOLDER
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from statecast.analysis import load_model
from statecast.analysis.fitting import fit_ticks
from statecast.analysis.refitting import compare, held_out
from statecast.filters.arrays import Floats
from statecast.filters.report import QUANTILES, Query
from statecast.filters.ticks import Ticks
from statecast.models import Model
from statecast.models.changing import carry_state, shaping_keys

_FIRST, _FOLLOWED = 1_000, 1_000
_QUERY = Query((0.01,), forecast=False)
_REGIMES = {"kind": "markov_ar", "order": 0, "switching_variance": True, "transform": "log_return"}
_LEVEL = {"kind": "local_level", "transform": "log"}
# Each open model, which is to replace three live ones: itself as it learns, itself as
# fitted to the first ticks, and one with these wrong numbers.
_STREAMS = {
    "regimes": (
        _REGIMES,
        {"means": [0, 0], "variance": [0.001, 0.004], "transition": [[0.9, 0.1], [0.1, 0.9]]},
    ),
    "level": (_LEVEL, {"level_variance": 1e-5, "noise_variance": 0}),
}


class _Stream:
    def __init__(self, model: Model, prices: Floats, kept: int) -> None:
        self.model, self.stepper, self.prices, self.kept = model, model.stepper(), prices, kept
        self.state, self.count, self.applied = self.stepper.start(), 0, 0
        self.scores, self.bounds = np.full((2, len(prices)), np.nan)
        self._learns = model.learns
        self.before = self.stepper.start()  # the state before the kept ticks

    def _ticks(self, start: int, end: int) -> Ticks:
        return Ticks.of_one_stream(self.prices[max(start, 0) : max(end, 0), np.newaxis])

    def advance(self, end: int) -> None:
        figures = self.stepper.step_all(self.state, self._ticks(self.count, end), _QUERY).figures()
        self.scores[self.count : end] = figures.log_likelihood
        self.bounds[self.count : end] = figures.predicted[:, 0, QUANTILES]
        self.stepper.step_all(self.before, self._ticks(self.count - self.kept, end - self.kept))
        self.count = end

    def offer(self, fitted: Model, must_be_better: bool) -> None:
        stepper, ticks = fitted.stepper(), self._ticks(self.count - self.kept, self.count)
        in_place = not shaping_keys(self.model, fitted)
        start = carry_state(self.before, self.stepper, stepper) if in_place else stepper.start()
        ours = stepper.step_all(rerun := start.copy(), ticks, _QUERY).figures().log_likelihood
        theirs = self.stepper.step_all(self.before.copy(), ticks, _QUERY).figures().log_likelihood
        held = slice(-held_out(self.kept), None)
        found = compare(theirs[held], ours[held], live_learns=self._learns)
        if found.is_better or not must_be_better:
            self.state = carry_state(self.state, self.stepper, stepper) if in_place else rerun
            self.model, self.stepper, self.before = fitted, stepper, start
            self.applied, self._learns = self.applied + 1, False


def _follow(prices: Floats, name: str, kept: int, every: int) -> Iterator[dict[str, object]]:
    keys, numbers = _STREAMS[name]
    lives = {"learns": load_model(keys), "mis-set": load_model(keys | numbers)}
    lives["fitted"] = fit_ticks(lives["learns"], Ticks.of_one_stream(prices[:_FIRST, None])).model
    streams = {
        (live, policy): _Stream(model, prices, kept)
        for live, model in lives.items()
        for policy in ("never", "always", "if better")
    }
    for end in range(_FIRST, len(prices), every):
        fits = {
            policy: fit_ticks(lives["learns"], Ticks.of_one_stream(prices[end - kept : last, None]))
            for policy, last in (("always", end), ("if better", end - held_out(kept)))
        }
        for (_, policy), stream in streams.items():
            stream.advance(end)
            if policy in fits and fits[policy].converged:
                stream.offer(fits[policy].model, policy == "if better")
    for (live, policy), stream in streams.items():
        stream.advance(len(prices))
        yield {"model": name, "kept": kept, "live": live, "applied when": policy} | {
            "applied": stream.applied,
            "breaches": int((prices < stream.bounds)[_FIRST:].sum()),
            "log score": np.nanmean(stream.scores[_FIRST:] + np.log(prices[_FIRST:])),
        }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.refits", description=__doc__)
    parser.add_argument("folder", type=Path, help="which has the files of prices")
    parser.add_argument("--models", nargs="+", choices=_STREAMS, default=list(_STREAMS))
    parser.add_argument("--kept", nargs="+", type=int, default=[200, 1_000])
    parser.add_argument("--every", type=int, default=1, help="ticks between fits (default: 1)")
    parser.add_argument("--stocks", type=int, default=3, help="beside the S&P 500 (default: 3)")
    arguments = parser.parse_args()
    index = pd.read_csv(arguments.folder / "sp500_daily.csv")["adj_close"].to_numpy()
    stocks = pd.read_csv(arguments.folder / "us_20_stocks_daily.csv", index_col=0).to_numpy()
    length = _FIRST + _FOLLOWED
    # The index from 2003 to 2006; then the last stocks of the file, through the crisis of 2008.
    series = [index[:length], *stocks[3_200 : 3_200 + length, ::-1].T[: arguments.stocks]]
    rows = [
        row
        for name in arguments.models
        for kept in arguments.kept
        for prices in series
        for row in _follow(prices, name, kept, arguments.every)
    ]
    groups = pd.DataFrame(rows).groupby(["model", "kept", "live", "applied when"], sort=False)
    print(f"{len(series)} series; {len(series) * _FOLLOWED // 100} breaches of the 1% VaR are due.")
    print(groups.agg({"applied": "sum", "breaches": "sum", "log score": "mean"}).round(3))


if __name__ == "__main__":
    main()
