"""The covariance kind beside DCC: a tick's time, and with `python -m`, its accuracy."""

import argparse
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import covariance_peers as peers
from benchmarks.harness import Row, race, timed
from benchmarks.markets import DEGREES, FIRST_SCORED, real_market, simulated_market, t_score
from statecast.analysis import Filter
from statecast.filters.arrays import Floats
from statecast.filters.report import Query
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.models import Model, load_model

DAYS, LEVEL = 3_000, 0.01


def _model(assets: int) -> Model:
    return load_model("covariance", observed=[f"share{number}" for number in range(assets)])


def _ours(stepper: Stepper, state: Floats, ticks: Ticks) -> None:
    """The likelihood, and every asset's prediction, forecast, tail probability and surprise."""
    stepper.step_all(state.copy(), ticks, Query())


def rows(repeats: int) -> Iterator[Row]:
    for assets in (5, 20, 100, 200, 500):
        returns, stepper = simulated_market(assets, 2_000), _model(assets).stepper()
        stepper.step_all(state := stepper.start(), Ticks.of_one_stream(returns[:1_000]))
        ours = timed(partial(_ours, stepper, state, Ticks.of_one_stream(returns[1_000:])), 1_000)
        days, target = 30_000 // assets, np.corrcoef(returns.T)
        theirs = timed(partial(peers.dcc_steps, returns[:days], target), days)
        work, wanted = f"A tick of {assets} assets", 5 if assets == 100 else None
        yield race(work, "a DCC step in numpy", ours, theirs, repeats, wanted)


def _portfolios(assets: int) -> Floats:
    """Equal weights, and long the first half against the second."""
    return np.array([np.ones(assets), np.where(np.arange(assets) < assets // 2, 1, -1)]) / assets


def _with_t_tails(matrices: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
    score = stats.t.ppf(LEVEL, DEGREES) * np.sqrt(1 - 2 / DEGREES)
    for matrix in matrices:
        weights = _portfolios(len(matrix))
        yield matrix, score * np.sqrt(np.vecdot(weights @ matrix, weights))


def forecasts(returns: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each scored day's covariance, and the value at risk of each portfolio."""
    live, portfolios = Filter(_model(returns.shape[1])), _portfolios(returns.shape[1])
    for day, today in enumerate(returns):
        if day >= FIRST_SCORED:
            limits = [live.portfolio(one, [LEVEL]).value_at_risk[0] for one in portfolios]
            yield live.covariance(), np.array(limits)
        live.observe(today)


def scores(returns: Floats, made: Iterable[tuple[Floats, Floats]]) -> dict[str, float]:
    days, portfolios = [], _portfolios(returns.shape[1])
    for today, (matrix, limits) in zip(returns[FIRST_SCORED:], made, strict=True):
        safest = np.linalg.solve(matrix, np.ones(len(today)))
        breaches = portfolios @ today < limits
        days.append((t_score(today, matrix), safest @ today / safest.sum(), *breaches))
    score, safest, equal, long_short = np.transpose(days)
    return {
        "log score": score.mean(),
        "least volatility, %": 100 * np.sqrt(252) * safest.std(),
        "equal, % breached": 100 * equal.mean(),
        "long-short, % breached": 100 * long_short.mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.covariance", description=__doc__)
    parser.add_argument("--simulated", type=int, metavar="ASSETS", help="in place of real shares")
    assets = parser.parse_args().simulated
    returns = simulated_market(assets, DAYS, 1) if assets else real_market()[-DAYS:].to_numpy()
    made = {
        "covariance": forecasts(returns),
        "DCC with hindsight": _with_t_tails(peers.dcc(returns)),
        "Ledoit-Wolf": _with_t_tails(peers.shrunk(returns)),
    }
    table = pd.DataFrame({name: scores(returns, one) for name, one in made.items()})
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
