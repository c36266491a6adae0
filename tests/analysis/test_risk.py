"""Risk over a horizon, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from statecast.analysis import Filter, forecast
from statecast.client import Client, RefusedError

WALK = {"kind": "local_level", "level_variance": 0.0004, "noise_variance": 0}
STEADY = {"kind": "stochastic_volatility", "mu": 0, "phi": 0, "sigma": 1e-6, "rho": 0}
LEVELS = [1e-6, 0.01, 0.025, 0.5, 0.99]
SPREADS = 0.02 * np.sqrt(np.arange(1, 11))


def figures(table, level):
    return table[f"y.value_at_risk{level}"], table[f"y.expected_shortfall{level}"]


def tail_of(level):
    return (level, -1) if level <= 0.5 else (1 - level, 1)


@pytest.mark.parametrize("level", LEVELS)
def test_a_random_walk_has_the_normal_s_figures(level):
    table = forecast([1, 3, 2], WALK, 10, risk=LEVELS)
    (tail, side), score = tail_of(level), stats.norm.ppf(level)
    at_risk, shortfall = figures(table, level)
    np.testing.assert_allclose(table["y.horizon_volatility"], SPREADS, rtol=1e-7)
    np.testing.assert_allclose(at_risk - 2, score * SPREADS, rtol=1e-7, atol=1e-12)
    expected = side * SPREADS * stats.norm.pdf(score) / tail
    np.testing.assert_allclose(shortfall - 2, expected, rtol=1e-4 if level == 0.5 else 1e-6)


@pytest.mark.parametrize("level", LEVELS)
def test_a_price_has_the_lognormal_s_figures(level):
    live = Filter({**WALK, "transform": "log"})
    live.observe_many([99, 101, 100])
    table = live.forecast(10, risk=[level])
    (tail, side), score = tail_of(level), stats.norm.ppf(level)
    at_risk, shortfall = figures(table, level)
    np.testing.assert_allclose(table["y.horizon_volatility"], SPREADS, rtol=1e-7)
    np.testing.assert_allclose(at_risk, 100 * np.exp(score * SPREADS), rtol=1e-8)
    beyond = stats.norm.cdf(side * (SPREADS - score))
    np.testing.assert_allclose(shortfall, 100 * np.exp(SPREADS**2 / 2) * beyond / tail, rtol=1e-6)


@pytest.mark.parametrize("nu", [3, 5, 12])
@pytest.mark.parametrize("level", [0.001, 0.025, 0.99])
def test_a_steady_volatility_has_the_t_s_figures(nu, level):
    table = forecast(np.sin(np.arange(40)), {**STEADY, "nu": nu}, risk=[level])
    (tail, side), score = tail_of(level), stats.t.ppf(level, nu)
    # The model's t has unit variance, and a small floor under the variance widens it.
    scale = table["y.predicted_stddev"].item() * np.sqrt((nu - 2) / nu)
    expected = side * stats.t.pdf(score, nu) / tail * (nu + score**2) / (nu - 1)
    np.testing.assert_allclose(
        np.ravel(figures(table, level)), [scale * score, scale * expected], rtol=1e-3
    )


def test_the_service_gives_the_library_s_figures(server):
    prices = 100 * np.exp(0.01 * np.random.default_rng(0).standard_t(5, 200).cumsum())
    model = {"kind": "stochastic_volatility", "transform": "log_return", "particles": 500}
    table = forecast(prices, model, 10, risk=[0.01, 0.99])
    with Client(server.address) as client:
        client.create_stream("p", model)
        client.observe_batch("p", prices)
        steps = client.forecast("p", 10, risk=[0.01, 0.99]).steps
        assert client.forecast("p").steps[0].value_at_risk == [{}]
        for bad in ([0], [float("nan")], [0.01] * 9):
            with pytest.raises(RefusedError, match=r"levels? of risk"):
                client.forecast("p", risk=bad)
    for level in (0.01, 0.99):
        at_risk, shortfall = figures(table, level)
        assert [step.value_at_risk[0][level] for step in steps] == list(at_risk)
        assert [step.expected_shortfall[0][level] for step in steps] == list(shortfall)
        assert (np.sign(shortfall - at_risk) == tail_of(level)[1]).all()
    assert [step.horizon_volatility[0] for step in steps] == list(table["y.horizon_volatility"])
    assert steps[0].horizon_volatility == pytest.approx(steps[0].volatility)
    assert steps[9].horizon_volatility[0] == pytest.approx(10**0.5 * steps[4].volatility[0], 0.1)
