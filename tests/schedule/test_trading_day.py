"""Stochastic volatility on bars whose opening gap, time of day and bounce are known."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import forecast, run
from tests.schedule.test_declared import SESSION
from tests.schedule.test_inferred import bars

MODEL = {"kind": "stochastic_volatility", "transform": "log_return", "particles": 300}


@pytest.mark.parametrize("keys", [{}, {"step": "15m"}, {"step": "15m", "calendar": SESSION}])
def test_the_opening_and_the_time_of_day_have_their_own_spreads(keys):
    times = bars(pd.bdate_range("2024-01-01", periods=150), ("09:30", "16:00"), freq="15min")
    day = 1e-3 * np.array([8, *1 + 2 * np.exp(-np.arange(25) / 3)])
    moves = np.tile(day, 150) * np.random.default_rng(0).normal(size=len(times))
    prices = pd.Series(np.exp(moves.cumsum()), times, name="y")
    result = run(prices, {**MODEL, **keys})[26 * 10 :]
    inside = result.y.between(result["y.q0.05"], result["y.q0.95"]).to_numpy().reshape(-1, 26)
    for part in (inside[:, 0], inside[:, 1:4], inside[:, 10:]):
        assert 0.84 < part.mean() < 0.96
    found = forecast(prices, {**MODEL, **keys}, 52, risk=[0.01])["y.horizon_volatility"]
    truth = np.sqrt(np.tile(day**2, 2).cumsum())
    assert found.to_numpy() == pytest.approx(truth, rel=0.3)


@pytest.mark.parametrize("bounce", [0, 0.7, 2])
def test_a_bounce_does_not_grow_with_the_horizon(bounce):
    random = np.random.default_rng(1)
    logs = 1e-4 * (random.normal(size=4_000).cumsum() + bounce * random.choice([-1, 1], 4_000))
    prices = pd.Series(np.exp(logs), pd.date_range("2024-01-02", periods=4_000, freq="s"), name="y")
    found = forecast(prices, MODEL, 300, risk=[0.01])["y.horizon_volatility"].iloc[[0, -1]]
    first, last = np.sqrt(np.array([1, 300]) + 2 * bounce**2)
    assert found.iloc[1] / found.iloc[0] == pytest.approx(last / first, rel=0.2)
