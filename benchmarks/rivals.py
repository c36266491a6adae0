"""Other libraries' one-step quantiles of a series: a row for each tick, a column for each level."""

import warnings

import numpy as np
from arch import arch_model
from river import linear_model, optim, preprocessing, time_series
from scipy import stats

from statecast.analysis.scoring import PINBALL_LEVELS
from statecast.filters.arrays import Floats


def hindsight_garch(values: Floats, seasons: tuple[int, ...]) -> Floats:
    """An autoregression on lags 1-3, m and m + 1, with GARCH-t errors, fitted to all the values."""
    lags = sorted({1, 2, 3, *seasons, *(season + 1 for season in seasons)})
    centre, unit = values.mean(), np.diff(values).std()
    scaled = (values - centre) / unit
    model = arch_model(scaled, mean="AR", lags=lags, dist="t", rescale=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model.fit(disp="off", show_warning=False, options={"maxiter": 1000})
    shape = model.distribution.ppf(np.array(PINBALL_LEVELS), [fit.params["nu"]])
    mean, spread = np.asarray(scaled - fit.resid), np.asarray(fit.conditional_volatility)
    return np.asarray(centre + unit * (mean[:, None] + spread[:, None] * shape))


def _with_normal_band(model: time_series.base.Forecaster, values: Floats, start: int) -> Floats:
    """river forecasts a point, so the band is a normal with a moving average of squared errors."""
    centre, unit = values[:start].mean(), np.diff(values[:start]).std()
    quantiles, variance = np.full((len(values), len(PINBALL_LEVELS)), np.nan), 1.0
    scores = stats.norm.ppf(PINBALL_LEVELS)
    for tick, value in enumerate(((values - centre) / unit).tolist()):
        if tick >= start:
            mean = model.forecast(1)[0]
            quantiles[tick] = mean + np.sqrt(variance) * scores
            variance += 0.06 * (min(abs(value - mean), 1e100) ** 2 - variance)
        model.learn_one(value)
    return np.asarray(centre + unit * quantiles)


def river_holt_winters(values: Floats, seasons: tuple[int, ...]) -> Floats:
    season = seasons[0] if seasons else 0
    model = time_series.HoltWinters(0.5, 0.02, 0.2 if season else None, seasonality=season)
    return _with_normal_band(model, values, max(2 * season, 20))


def river_snarimax(values: Floats, seasons: tuple[int, ...]) -> Floats:
    """With Huber's loss, because the default, squared error, diverges on long series."""
    season = seasons[0] if seasons else 1
    robust = linear_model.LinearRegression(loss=optim.losses.Huber(1.0))
    regressor = preprocessing.StandardScaler() | robust
    model = time_series.SNARIMAX(p=3, d=1, q=0, m=season, sp=int(season > 1), regressor=regressor)
    return _with_normal_band(model, values, max(2 * season, 20))
