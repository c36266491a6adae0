"""A portfolio's risk, against closed forms and brute-force simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.markets import simulated_market
from statecast.analysis import (
    Filter,
    backtest,
    correlations,
    joint_forecast,
    plot,
    plot_correlations,
    run,
)
from statecast.analysis.probing import Probe
from statecast.analysis.scoring import shortfall_levels, shortfall_test
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from tests.covariance.books import even, fed, model, normal_returns, prices_of
from tests.kinds.cases import cases

TRANSITION, SHOCKS = np.array([[0.6, 0.2], [-0.1, 0.4]]), np.array([[1.0, -0.7], [-0.7, 2.0]])
NOISE = np.diag([0.1, 0.2])
LINEAR = {
    "kind": "linear",
    "observed": ["a", "b"],
    "states": ["x", "z"],
    "transition": TRANSITION.tolist(),
    "design": np.eye(2).tolist(),
    "state_covariance": SHOCKS.tolist(),
    "observation_covariance": NOISE.tolist(),
}


@pytest.fixture(scope="module")
def book():
    return fed(simulated_market(6, 1200))


def test_contributions_are_each_weight_times_its_marginal_volatility(book):
    weights, covariance = np.array([0.5, -0.2, 0, 0.3, 0.1, 0.3]), book.covariance()
    risk = book.portfolio(weights, [0.01, 0.05, 0.99])
    assert risk.volatility == pytest.approx(np.sqrt(weights @ covariance @ weights))
    assert_allclose(risk.contributions, weights * (covariance @ weights) / risk.volatility)
    assert risk.expected_shortfall[0] < risk.value_at_risk[0] < risk.value_at_risk[1] < 0
    assert risk.value_at_risk[2] < risk.expected_shortfall[2]
    short = book.portfolio(-1e80 * weights, [0.99])
    assert short.value_at_risk[0] == pytest.approx(-1e80 * risk.value_at_risk[0])
    assert book.portfolio(np.zeros(6)).value_at_risk.tolist() == [0]


def test_weights_may_be_given_by_name(book):
    expected = book.portfolio([0, 0.4, 0, 0, 0, 0.6]).volatility
    for weights in ({"s5": 0.6, "s1": 0.4}, pd.Series({"s5": 0.6, "s1": 0.4})):
        assert book.portfolio(weights).volatility == expected
    assert book.portfolio(pd.Series([0, 0.4, 0, 0, 0, 0.6])).volatility == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[1, 2]], "needs 6 weights, one for each value; got 2"),
        ([[1, 1, np.nan, 1, 1, 1]], "the weight of 's2' must be finite, got nan"),
        ([{"s0": np.inf}], "must be finite, got inf"),
        ([{"s9": 1}], "no value 's9'"),
        ([["a"] * 6], "must be numbers"),
        ([[1] * 6, [0]], "a level of risk"),
        ([[1] * 6, [0.01], 0], "1 to 1,000 steps"),
    ],
)
def test_a_bad_request_is_named(book, arguments, message):
    with pytest.raises(ValueError, match=message):
        book.portfolio(*arguments)


def test_a_stream_with_no_ticks_says_so():
    live = Filter(model(2))
    assert np.isnan(live.covariance()).all()
    with pytest.raises(ValueError, match="'s0' has had too few ticks"):
        live.portfolio([1, 1])


def test_the_tails_of_a_portfolio_are_learned():
    random = np.random.default_rng(0)
    own, market = random.normal(size=(3000, 8)), random.standard_t(4, (3000, 1))
    skewed = np.where(market < 0, 1.3 * market, 0.7 * market)
    risks = [
        fed(own + 2 * (one - one.mean())).portfolio(np.ones(8), [0.002, 0.998])
        for one in (random.normal(size=(3000, 1)), skewed)
    ]
    thin, fat = (risk.value_at_risk / risk.volatility for risk in risks)
    assert_allclose(thin, stats.norm.ppf([0.002, 0.998]), rtol=0.15)
    assert fat[0] < -4 < -fat[1]


def test_many_steps_match_paths_that_are_fed_back_through_the_filter(book):
    """Each path draws a tick from its own copy of the filter, which then learns from it."""
    paths, steps, random = 3000, 5, np.random.default_rng(0)
    stepper, totals = book._stepper, np.zeros((paths, 6))
    states = np.tile(book._table.state, (paths, 1))
    ahead = stepper.series(states[0], stepper.ticks_ahead(states[0], 1, None))
    matrices = np.tile(book.covariance(), (paths, 1, 1))
    for step in range(steps):
        for path in range(paths * (step > 0)):
            rest = states[path, stepper.frame.header_size :].copy()
            matrices[path] = stepper.engine.moments_ahead(rest, ahead, True)[1]
        shocks = random.normal(size=(paths, 6)) * np.sqrt(6 / random.chisquare(8, (paths, 1)))
        values = np.matvec(np.linalg.cholesky(matrices), shocks)
        ticks = Ticks.of_one_stream(values)
        ticks.streams[:] = np.arange(paths)
        stepper.step(states, ticks, Query())
        totals += values
    for weights in (np.ones(6), np.array([1, 1, 1, -1, -1, -1])):
        risk, sums = book.portfolio(weights, [0.025, 0.975], steps), totals @ weights
        assert risk.volatility == pytest.approx(sums.std(), rel=0.06)
        assert_allclose(risk.value_at_risk, np.quantile(sums, [0.025, 0.975]), rtol=0.1)
        assert risk.expected_shortfall[0] == pytest.approx(np.sort(sums)[:75].mean(), rel=0.12)


@pytest.mark.parametrize("transform", ["none", "difference"])
@pytest.mark.parametrize("steps", [1, 5])
def test_a_linear_models_risk_is_that_of_a_normal_sum(transform, steps):
    live, weights = Filter(LINEAR | {"transform": transform}), np.array([1.0, 2.0])
    mean, spread = np.zeros(2), 10 * np.eye(2)
    changes = np.random.default_rng(0).normal(size=(60, 2))
    for value in changes[1:]:  # a textbook Kalman filter
        mean, spread = TRANSITION @ mean, TRANSITION @ spread @ TRANSITION.T + SHOCKS
        gain = spread @ np.linalg.inv(spread + NOISE)
        mean, spread = mean + gain @ (value - mean), spread - gain @ spread
    live.observe_many(changes.cumsum(axis=0) if transform == "difference" else changes)
    sums = np.cumsum([np.linalg.matrix_power(TRANSITION, k) for k in range(steps)], axis=0)
    reach = sums[-1] @ TRANSITION
    total = reach @ spread @ reach.T + steps * NOISE + sum(one @ SHOCKS @ one.T for one in sums)
    law = stats.norm(weights @ reach @ mean, np.sqrt(weights @ total @ weights))
    risk = live.portfolio(weights, [0.01], steps)
    assert_allclose([risk.mean, risk.volatility], [law.mean(), law.std()], rtol=1e-5)
    assert risk.value_at_risk[0] == pytest.approx(law.ppf(0.01), rel=1e-5)
    expected = law.expect(ub=law.ppf(0.01), conditional=True)
    assert risk.expected_shortfall[0] == pytest.approx(expected, rel=1e-4)
    probed = Probe(live._stepper, live._table.state, np.arange(2)).moments(steps, True)[1]
    assert_allclose(probed, total, rtol=2e-3)


def test_levels_are_measured_from_the_last_ones():
    live = Filter(LINEAR)
    live.observe_many([[0.0, 1.0]] * 9 + [[3.0, 1.0]])
    ahead, risk = live.forecast(4).iloc[-1], live.portfolio([1, 0], [0.05], 4, from_last=True)
    assert risk.value_at_risk[0] == pytest.approx(ahead["a.q0.05"] - 3)


def test_regimes_give_a_mixtures_covariance_and_tails():
    calm, wild = even(2, -0.3), 25 * even(2, 0.8)
    regimes = [
        {"name": n, "observation_covariance": c.tolist()}
        for n, c in zip("cw", (calm, wild), strict=True)
    ]
    keys = {"kind": "switching", "observed": ["a", "b"], "states": ["x"], "regimes": regimes}
    keys |= {"state_transition": [[0]], "design": [[0], [0]], "state_covariance": [[1]]}
    live = Filter(keys | {"transition": [0.9, 0.1]})
    live.observe_many(np.zeros((3, 2)))
    assert_allclose(live.covariance(), 0.9 * calm + 0.1 * wild, rtol=0.05)
    assert live.portfolio([1, 0]).value_at_risk[0] == pytest.approx(-6.41, abs=0.01)


def test_a_vars_sum_matches_its_random_paths():
    values = np.random.default_rng(0).normal(size=(300, 2)) @ [[1, 0.6], [0, 1]]
    for row in range(1, 300):
        values[row] += TRANSITION @ values[row - 1]
    keys = {"kind": "tvp_var", "observed": ["a", "b"], "lags": 1}
    (live := Filter(keys)).observe_many(values)
    paths = joint_forecast(values, keys, 4, draws=8000)
    sums, risk = (paths["a"] - 2 * paths["b"]).sum(), live.portfolio([1, -2], [0.05], 4)
    assert risk.volatility == pytest.approx(sums.std(), rel=0.05)
    assert risk.value_at_risk[0] == pytest.approx(sums.quantile(0.05), abs=0.15 * sums.std())


@cases()
def test_every_kind_gives_a_covariance_that_fits_its_forecast(case):
    live, count = Filter(case.model()), len(case.model().value_names)
    live.observe_many(case.values(60), inputs=case.inputs(60))
    covariance, risk = live.covariance(), live.portfolio(np.ones(count), [0.01], 2)
    if live.model.transform == "none":
        spreads = live.forecast().filter(like="predicted_stddev").iloc[0]
        assert_allclose(np.sqrt(covariance.diagonal()), spreads, rtol=0.1, atol=1e-9)
    assert np.linalg.eigvalsh(covariance)[0] > -1e-9
    assert risk.expected_shortfall[0] <= risk.value_at_risk[0] < risk.mean
    assert risk.contributions.sum() == pytest.approx(risk.volatility)


@pytest.mark.parametrize(("days", "chance"), [(250, 0.025), (1000, 0.01)])
def test_the_shortfall_test_has_its_size_and_sees_a_tail_that_is_too_thin(days, chance):
    random, levels = np.random.default_rng(0), np.array(shortfall_levels(chance))[:, np.newaxis]

    def rejected(ranks):
        return np.mean(
            [shortfall_test(one < levels, chance)["shortfall_p"] < 0.05 for one in ranks]
        )

    ranks = random.random((1500, days))
    assert 0.035 < rejected(ranks) < 0.065
    # As many breaches as there should be, but all of them deep.
    assert rejected(np.where(ranks < chance, ranks / 20, ranks)[:200]) > 0.45


def test_a_backtest_counts_the_breaches_of_a_portfolio():
    returns, weights = normal_returns(even(3, 0.5), 260), [0.5, 0.7, -0.2]
    prices, keys = prices_of(returns), model(3, transform="log_return")
    found = backtest(
        prices, [keys], weights=weights, horizons=[1, 3], value_at_risk=[0.1], origins=5
    )
    assert set(found.value) == {"portfolio"}
    live, breaches = fed(prices[:100], transform="log_return"), 0
    for day in range(100, 260):
        breaches += returns[day] @ weights < live.portfolio(weights, [0.1]).value_at_risk[0]
        live.observe(prices[day])
    row = found.set_index(["horizon", "model"]).loc[1, "covariance"]
    assert (row.ticks, row["var0.1.breaches"]) == (160, breaches)
    assert row["var0.1.shortfall_p"] > 0.05


def test_correlations_are_charted_over_time():
    returns = np.vstack([normal_returns(even(8, one), 300) for one in (0.1, 0.8)])
    table = correlations(returns, model(8), pairs=[("s0", "s3")], every=50)
    assert table.index[-1] == 599
    assert table.loc[299, "mean"] < 0.25 < 0.6 < table.loc[599, "s0/s3"]
    assert "s0/s3" in [line.get_label() for line in plot_correlations(table).axes[0].lines]
    titles = [axes.get_title("left") for axes in plot(run(returns, model(8))).axes]
    assert "mean correlation of all pairs" in titles


def test_the_first_returns_give_a_matrix_of_their_mean_squares():
    returns = np.array([[0.01, -0.02, 0.04, np.nan], [0.03, 0.02, 0.0, np.nan]])
    live = fed(returns)
    assert_allclose(live.covariance(), np.diag([5e-4, 4e-4, 8e-4, 5e-4]))
    for steps in (1, 3):
        risk = live.portfolio([1, 1, 0, 0], steps=steps)
        assert risk.volatility == pytest.approx(0.03 * steps**0.5)
        assert -3 < risk.value_at_risk[0] / risk.volatility < -2.3
