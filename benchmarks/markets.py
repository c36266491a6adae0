"""Returns of shares, real and simulated, and how forecasts of their covariance are scored."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, special

from statecast.filters.arrays import Floats

DEGREES, FIRST_SCORED = 7.0, 500
SHARES = Path(__file__).parents[2] / "shared" / "data" / "us_20_stocks_daily.csv"


def real_market() -> pd.DataFrame:
    """The daily log returns of twenty large US shares, from 1990 to 2022."""
    prices = pd.read_csv(SHARES, index_col=0, parse_dates=True)
    return prices.apply(np.log).diff().dropna()


def t_score(returns: Floats, covariance: Floats) -> float:
    """The log density of a day's returns under a t with that covariance, for each asset."""
    count, root = len(returns), np.linalg.cholesky(covariance)
    distance = np.square(linalg.solve_triangular(root, returns, lower=True)).sum()
    density = special.gammaln((DEGREES + count) / 2) - special.gammaln(DEGREES / 2)
    density -= count / 2 * np.log(np.pi * (DEGREES - 2)) + np.log(root.diagonal()).sum()
    return float(density - (DEGREES + count) / 2 * np.log1p(distance / (DEGREES - 2))) / count


def simulated_market(assets: int, days: int, seed: int = 0) -> Floats:
    """A market with leverage, sectors, close pairs, drifting betas and fat tails."""
    random = np.random.default_rng(seed)

    def drifting(count: int, persistence: float, spread: float) -> Floats:
        path = random.normal(0, spread, (days, count))
        for day in range(1, days):
            path[day] = persistence * path[day - 1] + np.sqrt(1 - persistence**2) * path[day]
        return path

    def shocks(count: int, degrees: float) -> Floats:
        return random.standard_t(degrees, (days, count)) * np.sqrt(1 - 2 / degrees)

    market, logs = shocks(1, 10), drifting(1, 0.98, 0.25)
    falls = 0.0
    for day in range(days):
        logs[day] += falls
        falls = 0.94 * falls - 0.07 * market[day, 0]
    returns = 0.009 * np.exp(logs) * market
    returns = returns * (random.uniform(0.6, 1.4, assets) + drifting(assets, 0.998, 0.2))
    common = np.exp(0.5 * logs + drifting(1, 0.7, 0.12))
    for groups, size, chance in ((10, 0.005, 1.0), (assets // 3, 0.005, 0.5), (3, 0.002, 1.0)):
        factors = size * common * np.exp(drifting(groups, 0.985, 0.3)) * shocks(groups, 7)
        loadings = random.uniform(0.5, 1.5, assets) * (random.random(assets) < chance)
        returns += factors[:, random.integers(groups, size=assets)] * loadings
    own = np.exp(drifting(assets, 0.995, 0.2) + drifting(assets, 0.8, 0.15))
    return np.asarray(
        returns + random.uniform(0.007, 0.015, assets) * common * own * shocks(assets, 5)
    )
