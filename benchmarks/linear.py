"""The Kalman filter and its fit, beside statsmodels and filterpy."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.harness import Row, race, same, timed
from statecast.analysis import Filter, fit, load_model, run

TICKS = 20_000
TREND = {"type": "trend", "level_variance": 0.5, "slope_variance": 0.01}
SEASON = {"type": "seasonal", "period": 12, "variance": 0.1}


def simulated(count: int) -> np.ndarray:
    random = np.random.default_rng(0)
    slope = 0.1 * random.normal(size=count).cumsum()
    level = (slope + 0.7 * random.normal(size=count)).cumsum()
    return level + 3 * np.sin(np.arange(count) * np.pi / 6) + 1.4 * random.normal(size=count)


def filtering(repeats: int, seasonal: bool, count: int, target: float | None) -> Row:
    """Both sides give predictions, states, their variances and the likelihood, for every tick.

    statsmodels is timed at its low-level filter, with the model built and no results object.
    """
    values = simulated(count)
    model = load_model("structural", components=[TREND, *[SEASON] * seasonal], noise_variance=2)
    peer = UnobservedComponents(
        values, "lltrend", seasonal=12 if seasonal else None, use_exact_diffuse=True
    )
    peer.update([2, 0.5, 0.01, 0.1][: 3 + seasonal])
    same(
        run(values, model)["state.level"][20:], peer.ssm.filter().filtered_state[0, 20:], 1e-8, 1e-7
    )
    ours, theirs = timed(lambda: run(values, model), count), timed(peer.ssm.filter, count)
    return race(
        f"Kalman filter, {peer.k_states} states, {count:,} ticks",
        "statsmodels",
        ours,
        theirs,
        repeats,
        target,
    )


def fitting(repeats: int, name: str, values: np.ndarray, model: Any, peer: Any) -> Row:
    """Both sides start from the data, and end with estimates and their standard errors."""

    def theirs() -> Any:
        with warnings.catch_warnings(action="ignore"):
            return peer(values).fit(disp=False)

    if fit(values, model).log_likelihood < theirs().llf - 1e-6:
        raise AssertionError(f"our optimum for {name} is lower")
    ours = timed(lambda: fit(values, model))
    return race(f"Fit, {name}", "statsmodels", ours, timed(theirs), repeats, 5)


def one_tick(repeats: int) -> Row:
    values = simulated(2000).tolist()
    stream = Filter({"kind": "structural", "components": [TREND], "noise_variance": 2})
    peer = KalmanFilter(2, 1)
    peer.F, peer.H = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
    peer.Q, peer.R = np.diag([0.5, 0.01]), np.array([[2.0]])

    def ours() -> float:
        return [stream.observe(value).forecast[0].mean for value in values][-1]

    def theirs() -> float:
        for value in values:
            peer.update(value)
            peer.predict()
            forecast = float(peer.x[0, 0])
        return forecast

    same(ours(), theirs())
    sides = timed(ours, len(values)), timed(theirs, len(values))
    return race("One tick in process, and its forecast", "filterpy", *sides, repeats, 3)


def rows(repeats: int) -> Iterator[Row]:
    yield filtering(repeats, False, 10 * TICKS, 10)
    yield filtering(repeats, False, TICKS, 10)
    yield filtering(repeats, False, TICKS // 10, None)  # where the cost of a call counts most
    yield filtering(repeats, True, TICKS, 4)
    yield fitting(
        repeats,
        "the Nile, 100 ticks",
        nile.load_pandas().data.volume.to_numpy(),
        "local_level",
        lambda values: UnobservedComponents(values, "llevel", use_exact_diffuse=True),
    )
    yield fitting(
        repeats,
        "local trend, 500 ticks",
        simulated(500) - 3 * np.sin(np.arange(500) * np.pi / 6),
        "local_trend",
        lambda values: UnobservedComponents(values, "lltrend", use_exact_diffuse=True),
    )
    yield fitting(
        repeats,
        "trend and season, 240 ticks",
        simulated(240),
        {"kind": "structural", "components": ["trend", {"type": "seasonal", "period": 12}]},
        lambda values: UnobservedComponents(values, "lltrend", seasonal=12, use_exact_diffuse=True),
    )
    orders = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    yield fitting(
        repeats,
        "the airline model, 144 ticks",
        simulated(144),
        {"kind": "arima", **orders},
        lambda values: SARIMAX(values, **orders, use_exact_diffuse=True),
    )
    yield one_tick(repeats)
