"""What Python users estimate a covariance with today. Each gives a matrix for every scored day."""

from collections.abc import Iterator

import numpy as np
from arch import arch_model
from scipy import linalg, optimize
from sklearn.covariance import ledoit_wolf

from benchmarks.markets import FIRST_SCORED, t_score
from statecast.filters.arrays import Floats


def garch_volatilities(returns: Floats) -> Floats:
    """GARCH(1, 1) with t errors, fitted to each asset on all of the days."""
    models = (arch_model(100 * one, mean="Zero", dist="t", rescale=False) for one in returns.T)
    return np.column_stack([one.fit(disp="off").conditional_volatility / 100 for one in models])


def _correlations(shocks: Floats, gain: float, fade: float) -> Iterator[Floats]:
    products = target = np.corrcoef(shocks.T)
    for day, shock in enumerate(shocks):
        if day >= FIRST_SCORED:
            units = products.diagonal() ** -0.5
            yield products * np.outer(units, units)
        products = fade * target + (1 - gain - fade) * products + gain * np.outer(shock, shock)


def dcc(returns: Floats) -> Iterator[Floats]:
    """Engle's (2002) DCC with hindsight: its target and its two rates are those of all the days."""
    volatilities = garch_volatilities(returns)
    shocks = returns / volatilities

    def loss(logs: Floats) -> float:
        matrices = _correlations(shocks, *np.exp(logs))
        return -sum(map(t_score, shocks[FIRST_SCORED:], matrices))

    start = np.log([0.02 / np.sqrt(returns.shape[1]), 0.01])
    options = {"maxfev": 25, "initial_simplex": start + 0.7 * np.eye(3, 2)}
    found = optimize.minimize(loss, start, method="Nelder-Mead", options=options)  # type: ignore[call-overload]
    matrices = _correlations(shocks, *np.exp(found.x))
    for matrix, units in zip(matrices, volatilities[FIRST_SCORED:], strict=True):
        yield matrix * np.outer(units, units)


def shrunk(returns: Floats) -> Iterator[Floats]:
    """Ledoit and Wolf's (2004) estimate, from the last 500 days."""
    for day in range(FIRST_SCORED, len(returns)):
        yield ledoit_wolf(returns[day - 500 : day])[0]


def dcc_steps(returns: Floats, target: Floats) -> float:
    """A GARCH and a DCC step for each day, with given parameters. Returns the log likelihood."""
    long_run = returns.var(axis=0)
    variances, products, total, intercept = long_run, target, 0.0, 0.01 * target
    for today in returns:
        shock = today / np.sqrt(variances)
        units = np.sqrt(products.diagonal())
        root = linalg.cholesky(products, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(root, shock * units, lower=True, check_finite=False)
        log_determinant = np.log(variances * (root.diagonal() / units) ** 2).sum()
        total -= 0.5 * (whitened @ whitened + log_determinant + len(today) * np.log(2 * np.pi))
        products = intercept + 0.987 * products + np.outer(0.003 * shock, shock)
        variances = 0.02 * long_run + 0.9 * variances + 0.08 * today**2
    return float(total)
