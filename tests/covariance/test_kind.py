"""The covariance kind, against dense algebra and markets whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from benchmarks.covariance import DAYS, forecasts, scores
from benchmarks.markets import simulated_market
from statecast.analysis import Filter, ModelError, run, smooth
from statecast.filters.covariance import tails
from statecast.filters.covariance.layout import memory_in
from tests.covariance.books import (
    correlation_of,
    even,
    fed,
    model,
    names,
    normal_returns,
    prices_of,
)


def dense_density(live, values, covariance):
    state = live._stepper.header(live._table.state).rest
    weights = special.softmax(memory_in(live._stepper.engine.system, state).joint_scores)
    each = [
        stats.multivariate_t(shape=covariance * (1 - 2 / degrees), df=degrees).logpdf(values)
        for degrees in tails.JOINT_DEGREES
    ]
    return special.logsumexp(each, b=weights)


@pytest.mark.parametrize("count", [2, 7, 13])
@pytest.mark.parametrize("missing", [0, 1, 4])
def test_a_tick_is_scored_as_the_whole_matrix_would_score_it(count, missing):
    returns = simulated_market(max(count, 3), 301)[:, :count]
    live, today = fed(returns[:-1]), returns[-1].copy()
    today[: min(missing, count - 1)] = np.nan
    present = ~np.isnan(today)
    covariance = live.covariance()[np.ix_(present, present)]
    expected, inverse = dense_density(live, today[present], covariance), np.linalg.inv(covariance)
    row = live.observe_many([today]).iloc[0]
    assert row.log_likelihood == pytest.approx(expected, rel=1e-9)
    surprises = inverse @ today[present] / np.sqrt(inverse.diagonal())
    assert_allclose(row.filter(like=".surprise")[present], surprises, rtol=1e-8)
    assert row.filter(like=".surprise")[~present].isna().all()
    matrix = live.covariance()
    assert_allclose(row.filter(like=".volatility") ** 2, matrix.diagonal())
    pairs = correlation_of(matrix)[np.triu_indices(count, 1)]
    assert row.mean_correlation == pytest.approx(pairs.mean(), abs=0.01)


def test_a_price_after_a_blank_holds_the_variance_of_both_days():
    prices = prices_of(simulated_market(5, 302))
    live = fed(prices[:300], transform="log_return")
    skipped = live.covariance()[0, 0]
    live.observe([np.nan, *prices[300, 1:]])
    covariance = live.covariance() + np.diag([skipped, 0, 0, 0, 0])
    changes = np.log(prices[301] / [prices[299, 0], *prices[300, 1:]])
    expected = dense_density(live, changes, covariance) - np.log(prices[301]).sum()
    assert live.observe(prices[301]).log_likelihood == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("degrees", [4, 6, 30])
def test_the_tails_are_students(degrees):
    law = stats.t(degrees, scale=np.sqrt(1 - 2 / degrees))
    for score in (0.0, 0.3, -2.5, 40.0, 1e8):
        expected = np.log(2) + law.logsf(abs(score))
        assert tails.log_two_sided_tail(degrees, score) == pytest.approx(expected, abs=1e-9)
    for level in (1e-12, 0.01, 0.4, 0.95):
        found = tails.quantile(degrees, level, stats.norm.ppf(level))
        assert found == pytest.approx(law.ppf(level), rel=1e-7)


def test_it_finds_a_steady_covariance_with_sectors_and_a_hedge():
    truth = even(8, 0.2) + np.kron(np.eye(2), even(4, 0.5) - np.eye(4))
    signs = np.array([1, 1, 1, 1, 1, 1, 1, -1])
    truth, units = truth * np.outer(signs, signs), 10.0 ** np.arange(-4, 4)
    returns = normal_returns(truth, 3000) * units
    live, found = fed(returns[:2000]), []
    for days in np.split(returns[2000:], 50):
        live.observe_many(days)
        found.append(live.covariance() / np.outer(units, units) / 1e-4)
    assert_allclose(np.mean(found, axis=0), truth, atol=0.13)


@pytest.mark.parametrize("correlation", [-0.6, 0.95])
def test_each_of_a_pair_finds_its_own_volatility(correlation):
    table = run(normal_returns(even(2, correlation), 1500), model(2))[500:]
    assert_allclose(table.filter(like=".volatility").mean(), 0.01, rtol=0.1)


def test_missing_half_of_the_prices_biases_nothing():
    prices = prices_of(normal_returns(even(6, 0.5), 3000))
    prices[np.random.default_rng(0).random(prices.shape) < 0.5] = np.nan
    table = run(prices, model(6, transform="log_return"))[1000:]
    assert_allclose(table.filter(like=".volatility").mean(), 0.01, rtol=0.1)
    assert table.mean_correlation.mean() == pytest.approx(0.5, abs=0.05)


def test_correlations_follow_a_change():
    live = fed(normal_returns(even(4, 0.1), 1000))
    assert correlation_of(live.covariance())[0, 1] < 0.3
    live.observe_many(normal_returns(even(4, 0.8), 150, seed=1))
    assert correlation_of(live.covariance())[0, 1] > 0.6


@pytest.mark.parametrize("days", [6, 30, 120])
def test_the_matrix_is_well_conditioned_with_fewer_days_than_assets(days):
    sizes = np.linalg.eigvalsh(correlation_of(fed(simulated_market(150, days)).covariance()))
    assert sizes[0] > 0.02


def test_a_fall_raises_volatility_more_than_a_rise():
    returns = simulated_market(6, 600)
    after = [fed(np.vstack([returns, np.full(6, move)])).covariance() for move in (-0.03, 0.03)]
    assert (after[0].diagonal() > 1.05 * after[1].diagonal()).all()


def test_awkward_assets_leave_the_matrix_positive_definite_and_the_others_alone():
    returns = normal_returns(even(8, 0.5), 1400)
    returns[:, 1] = returns[:, 0]  # a duplicate
    returns[600:700, 2] = 0  # a halt
    prices = prices_of(returns)
    prices[:500, 3] = prices[400:, 4] = np.nan  # a late listing, and a delisting
    prices[np.random.default_rng(1).random(1400) < 0.2, 5] = np.nan
    prices[800, 6] *= 100  # a wrong price
    live, tables = Filter(model(8, transform="log_return")), []
    for days in np.split(prices, 70):
        tables.append(live.observe_many(days))
        assert np.linalg.eigvalsh(correlation_of(live.covariance()))[0] > 1e-6
    table, found = pd.concat(tables, ignore_index=True), correlation_of(live.covariance())
    assert np.isfinite(table.log_likelihood[10:]).all()
    assert found[0, 1] > 0.97
    assert_allclose(found[7, [0, 2, 3, 5, 6]], 0.5, atol=0.17)
    volatilities = table.filter(like=".volatility")
    assert_allclose(volatilities.iloc[[699, 900, -1]], 0.01, rtol=0.55)
    assert table.filter(like=".surprise").iloc[800].abs().idxmax() == "s6.surprise"


def test_a_value_that_is_odd_only_beside_the_others_is_the_surprise():
    live = fed(normal_returns(even(5, 0.9), 500))
    surprise = live.observe([0.015, 0.015, -0.005, 0.015, 0.015]).surprise
    assert surprise[2] < -4
    assert np.abs(np.delete(surprise, 2)).max() < 2.5


def test_a_change_of_units_is_soon_followed():
    returns = normal_returns(even(4, 0.3), 900)
    returns[600:, 0] *= 100
    returns[600:, 1] /= 100
    assert_allclose(np.sqrt(fed(returns).covariance().diagonal()), [1, 1e-4, 0.01, 0.01], rtol=0.5)


def test_a_stretch_of_large_moves_is_turbulent_and_hindsight_sees_it_sooner():
    returns = normal_returns(even(6, 0.4), 900)
    returns[600:680] *= 2.5
    filtered, smoothed = (one(returns, model(6))["regime.turbulent"] for one in (run, smooth))
    assert filtered[610:680].mean() > 0.9
    assert max(filtered[100:600].mean(), filtered[720:].mean()) < 0.1
    assert smoothed[598:603].mean() > filtered[598:603].mean()


def test_a_blank_price_is_filled_in_from_the_other_assets_and_the_next_price():
    prices = prices_of(normal_returns(even(4, 0.8), 900))
    blank = np.zeros(prices.shape, bool)
    blank[300:-1:3, 0] = True
    table = smooth(np.where(blank, np.nan, prices), model(4, transform="log_return"))[blank[:, 0]]
    errors = table["s0.smoothed"] - prices[blank]
    assert np.std(errors / prices[blank]) < 0.0065  # the best that either alone gives is 0.005
    assert 0.6 < np.std(errors / table["s0.smoothed_stddev"]) < 1.3


def test_a_tables_columns_are_the_assets_and_prices_draw_a_warning():
    prices = pd.DataFrame(prices_of(normal_returns(even(3, 0.5), 50)), columns=["x", "y", "z"])
    with pytest.warns(UserWarning, match="set `transform: log_return`"):
        assert "z.surprise" in run(prices, "covariance")


@pytest.mark.parametrize("count", [1, 501])
def test_it_takes_2_to_500_assets(count):
    with pytest.raises(ModelError, match="observed"):
        Filter({"kind": "covariance", "observed": names(count)})


def test_on_real_shares_it_beats_the_peers_and_its_value_at_risk_holds(shared_data):
    """The peers' figures are those that `python -m benchmarks.covariance` prints."""
    prices = pd.read_csv(shared_data / "us_20_stocks_daily.csv", index_col=0).to_numpy()
    returns = np.diff(np.log(prices), axis=0)[-DAYS:]
    score, volatility, *breached = scores(returns, forecasts(returns)).values()
    assert score > 3.072
    assert volatility < 14.8
    assert all(0.6 <= share <= 1.5 for share in breached)
