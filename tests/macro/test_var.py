import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

from statecast.analysis import (
    Filter,
    ModelError,
    forecast,
    impulse_responses,
    joint_forecast,
    load_model,
    run,
    smooth,
)
from statecast.filters.ticks import Ticks

FIXED = {"kind": "tvp_var", "coefficient_drift": 0, "volatility_drift": 0, "prior_stddev": "inf"}


def steady(count, values=3, seed=0):
    random = np.random.default_rng(seed)
    data = random.normal(size=(count, values)) @ (np.eye(values) + 0.4)
    slopes = 0.5 * np.eye(values) + random.normal(0, 0.1, (values, values))
    for tick in range(1, count):
        data[tick] += slopes @ data[tick - 1]
    return pd.DataFrame(10 + data * 3.0 ** np.arange(values), columns=list("abcde")[:values])


def drifting(seed, count=240):
    """A VAR(1) whose coefficients and log volatilities are random walks, and those paths."""
    random = np.random.default_rng(seed)
    while True:
        steps = random.normal(0, 0.015, (count, 2, 3))
        truth = random.normal(0.5 * np.eye(2, 3, 1), 0.3) + steps.cumsum(axis=0)
        if abs(np.linalg.eigvals(truth[:, :, 1:])).max() < 0.97:
            break
    sizes, data = np.exp(random.normal(0, 0.05, (count, 2)).cumsum(axis=0)), np.zeros((count, 2))
    for tick in range(1, count):
        shocks = [[1, 0], [0.5, 1]] @ (sizes[tick] * random.normal(size=2))
        data[tick] = truth[tick] @ [1, *data[tick - 1]] + shocks
    return pd.DataFrame(data, columns=["a", "b"]), np.dstack([truth, sizes]).reshape(count, -1)


def means(table):
    return table.filter(regex=r"^state\..*(?<!stddev)$").to_numpy()


def spreads(table):
    return table.filter(regex=r"^state\..*stddev$").to_numpy()


@pytest.mark.parametrize(("values", "lags"), [(1, 1), (3, 2), (5, 4)])
def test_with_no_drift_and_no_prior_it_is_least_squares(values, lags):
    data, model = steady(150, values), FIXED | {"lags": lags, "particles": 10}
    lagged = np.column_stack([np.ones(150), *(data.shift(k + 1) for k in range(lags))])[lags:]
    expected = np.linalg.lstsq(lagged, data[lags:], rcond=None)[0].T
    for row in (means(run(data, model))[-1], means(smooth(data, model))[0]):
        assert_allclose(row.reshape(values, -1)[:, :-1], expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("values", "lags"), [(3, 2), (5, 4)])
def test_with_no_drift_its_forecasts_and_responses_are_those_of_statsmodels(values, lags):
    data, model = steady(150, values), FIXED | {"lags": lags, "particles": 10}
    fitted = VAR(data.to_numpy()).fit(lags)
    ahead = forecast(data, model, 8).filter(regex="predicted$")
    assert_allclose(ahead, fitted.forecast(data.to_numpy(), 8), rtol=1e-9)
    found = impulse_responses(data, model, 12).response.to_numpy().reshape(values, values, 13)
    assert_allclose(found.T, fitted.irf(12).orth_irfs, rtol=1e-7, atol=1e-9)


def test_a_fixed_autoregression_predicts_with_the_textbook_t():
    data = steady(60, 1)
    series, last = data.a.to_numpy(), run(data, FIXED | {"lags": 1}).iloc[-1]
    design, regressors = np.column_stack([np.ones(58), series[:-2]]), np.array([1, series[-2]])
    slopes, [squares], *_ = np.linalg.lstsq(design, series[1:-1], rcond=None)
    leverage = regressors @ np.linalg.solve(design.T @ design, regressors)
    law = stats.t(56, regressors @ slopes, np.sqrt(squares / 56 * (1 + leverage)))
    assert last.log_likelihood == pytest.approx(law.logpdf(series[-1]), rel=1e-9)
    assert last["a.q0.95"] == pytest.approx(law.ppf(0.95), abs=1e-3 * law.std())


def test_the_bands_of_a_fixed_var_have_the_width_of_the_delta_method():
    data = steady(800)
    table = impulse_responses(data, FIXED, 4, quantiles=stats.norm.cdf([-1, 1]))
    widths = (table.iloc[:, 2] - table.iloc[:, 1]).to_numpy().reshape(3, 3, 5).T / 2
    assert_allclose(
        widths,
        VAR(data.to_numpy()).fit(2).irf(4).stderr(orth=True).reshape(5, 3, 3),
        rtol=0.12,
        atol=1e-12,
    )


def test_responses_at_a_date_use_no_later_row_unless_smoothed():
    data, model = drifting(0)[0], {"kind": "tvp_var", "particles": 200}
    then = impulse_responses(data, model, 4, at=100)
    assert_allclose(then, impulse_responses(data[:101], model, 4), rtol=1e-7, atol=1e-9)
    assert not np.allclose(then, impulse_responses(data, model, 4, at=100, smooth=True), rtol=0.01)


def test_joint_paths_have_the_forecasts_moments_and_the_shocks_correlation():
    data = steady(200)
    paths, ahead = joint_forecast(data, FIXED, 6, draws=6000), forecast(data, FIXED, 6)
    for name in data:
        spread = ahead[f"{name}.predicted_stddev"]
        assert (abs(paths[name].mean(axis=1) - ahead[f"{name}.predicted"]) < 0.05 * spread).all()
        assert_allclose(paths[name].std(axis=1), spread, rtol=0.04)
    first = np.corrcoef([paths[name].iloc[0] for name in data])
    assert_allclose(first, VAR(data.to_numpy()).fit(2).resid_corr, atol=0.03)


def test_joint_paths_are_on_the_scale_sent_even_after_a_missing_price():
    prices, model = (
        50 * np.exp((steady(120, 2) - 9).cumsum() / 100),
        FIXED | {"transform": "log_return"},
    )
    prices.iloc[-1, 0] = np.nan
    paths, ahead = joint_forecast(prices, model, 3, draws=4000), forecast(prices, model, 3)
    for name in prices:
        miss = paths[name].quantile(0.95, axis=1) - ahead[f"{name}.q0.95"]
        assert (abs(miss) < 0.15 * ahead[f"{name}.predicted_stddev"]).all()


def test_bands_cover_the_true_paths_over_many_seeds():
    covered, errors, predicted = [], [], []
    for seed in range(30):
        data, truth = drifting(seed)
        model = {"kind": "tvp_var", "lags": 1}
        tables = run(data, model), smooth(data, model), smooth(data, FIXED | {"lags": 1})
        misses = [abs(means(table) - truth)[40:] for table in tables]
        covered.append([m < 1.645 * spreads(t)[40:] for m, t in zip(misses, tables, strict=True)])
        errors.append([np.sqrt(np.mean(miss**2)) for miss in misses])
        predicted.append(
            [
                data[it].between(tables[0][f"{it}.q0.05"], tables[0][f"{it}.q0.95"])[40:]
                for it in data
            ]
        )
    coverage, (filtered, smoothed, fixed) = np.mean(covered, axis=(0, 2)), np.mean(errors, axis=0)
    assert 0.9 < coverage[0].mean() < 0.97  # Forgetting makes the filter err on the wide side.
    assert coverage[1].mean() == pytest.approx(0.9, abs=0.05)
    assert coverage[:2].min() > 0.8
    assert np.mean(predicted) == pytest.approx(0.9, abs=0.02)
    assert smoothed < min(filtered, 0.7 * fixed)


def test_drift_scores_better_than_a_fixed_var_on_us_data(us):
    fixed_with_prior = FIXED | {"prior_stddev": None}
    for last in ("2019", "2023"):
        scores = [
            run(us, it).log_likelihood["1970":last].mean()
            for it in ("tvp_var", FIXED, fixed_with_prior)
        ]
        assert scores[0] > max(scores[1:]) + 0.5


def test_the_smoother_with_no_lag_is_the_filter_and_resumes_from_a_saved_state():
    data = drifting(1, 80)[0]
    data.iloc[[20, 50], 0] = data.iloc[:5, 1] = np.nan
    filtered = run(data, "tvp_var")
    assert_allclose(smooth(data, "tvp_var", lag=0)[list(filtered)], filtered, rtol=1e-6, atol=1e-9)
    stepper = load_model("tvp_var", observed=["a", "b"]).stepper()
    stepper.step_all(state := stepper.start(), Ticks.of_one_stream(data[:40]))
    later = stepper.smooth(state, Ticks.of_one_stream(data[40:]), 5).states
    assert_allclose(later[..., 0], means(smooth(data, "tvp_var", lag=5))[40:], rtol=1e-6, atol=1e-9)


def test_series_may_start_late_and_end_early():
    whole = steady(300)
    ragged = whole.copy()
    ragged.iloc[:100, 0] = ragged.iloc[250:, 1] = np.nan
    table, best = run(ragged, "tvp_var"), run(whole, "tvp_var")
    for rows in (slice(30, 100), slice(130, 250), slice(250, 300)):
        errors = [(it.c - it["c.predicted"])[rows].to_numpy().std() for it in (table, best)]
        assert errors[0] < 1.15 * errors[1]
    assert np.isfinite(means(smooth(ragged, "tvp_var"))).all()


def test_a_gap_in_time_is_that_many_missing_ticks():
    data, model = steady(60), {"kind": "tvp_var", "step": "1s"}
    data[40:43] = np.nan
    kept = data.dropna()
    assert_allclose(
        run(kept, model, times=kept.index), run(data, model).loc[kept.index], rtol=1e-12
    )


def test_each_value_may_have_its_own_unit():
    data, units = steady(100), np.array([1e-5, 1, 1e7])
    scores = [run(it, "tvp_var").anomaly_score for it in (data, data * units + 100 * units)]
    assert_allclose(*scores, atol=1e-4)


def test_it_recovers_from_a_wild_value():
    data = steady(260)
    usual = run(data, "tvp_var").log_likelihood[-100:].mean()
    data.iloc[100, 1] = 1e12
    assert run(data, "tvp_var").log_likelihood[-100:].mean() > usual - 0.15


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observed": None}, "observed: this key is needed"),
        ({"lags": 0}, "lags"),
        ({"lags": 49}, "at most 48 with 2 values"),
        ({"prior_stddev": [0.1, "inf"]}, "give it alone"),
        ({"coefficient_drift": 0.9}, "coefficient_drift"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(ModelError, match=message):
        Filter({"kind": "tvp_var", "observed": ["a", "b"]} | keys)
