"""Blank cells, blank starts, and ticks that count for less."""

import numpy as np
import pandas as pd
import pytest

from statecast import analysis
from tests.switching.paths import over_all_paths
from tests.switching.running import run, smooth
from tests.switching.test_markov_ar import STICKY, simulate

LONG_RUN = np.array([0.375, 0.625])


def pair(state_transition):
    regimes = [
        {
            "state_transition": state_transition,
            "state_covariance": [[shock]],
            "design": [[1], [0.5]],
            "observation_intercept": [mean, 0],
            "observation_covariance": [[1, 0.6], [0.6, 1]],
        }
        for mean, shock in ((0, 0.3), (3, 1.5))
    ]
    model = {
        "kind": "switching",
        "observed": ["a", "b"],
        "regimes": [{"name": f"r{j}", **regime} for j, regime in enumerate(regimes)],
        "transition": STICKY.tolist(),
        "initial_covariance": 1,
    }
    return model, regimes


@pytest.mark.parametrize(("persistence", "error"), [(0.0, 1e-8), (0.7, 0.1)])
@pytest.mark.parametrize("lag", [None, 0, 1])
def test_blank_cells_are_those_of_the_sum_over_all_paths(persistence, error, lag):
    """With a state that persists, the collapse makes them right to a tenth of their spread."""
    model, regimes = pair([[persistence]])
    values = np.array([[0.2, 0.1], [np.nan, 0.9], [3.5, 0.4], [np.nan] * 2, [2.8, np.nan], [0, 1]])
    found = smooth(model, values, lag).values
    for tick, column in np.argwhere(np.isnan(values)):
        seen = values if lag is None else values[: tick + lag + 1]
        truth = over_all_paths(regimes, STICKY, LONG_RUN, [0.0], np.eye(1), seen).values
        assert found[tick, column] == pytest.approx(
            truth[tick, column], abs=error * truth[tick, column, 1]
        )


@pytest.mark.parametrize(("ar", "error"), [([0.0], 1e-4), ([0.6], 0.03), ([0.6, -0.3], 0.03)])
@pytest.mark.parametrize("means", [(-1.0, 2.0), (-1.0, 40.0)])
def test_a_blank_in_an_autoregression_is_that_of_the_sum_over_all_paths(ar, error, means):
    order, regimes_seen = len(ar), np.array([0, 0, 0, 0, 1, 1, 1, 1])
    values = np.take(means, regimes_seen) + np.random.default_rng(0).normal(size=8)
    values[3] = np.nan
    model = {"kind": "markov_ar", "order": order, "means": means, "ar": ar, "variance": 1.0}
    found = smooth({**model, "transition": STICKY.tolist()}, values).values[3, 0]
    # The first values are taken as given, which a very wide shock at those ticks also does.
    lags = {
        "state_transition": np.vstack([ar, np.eye(order)[:-1]]),
        "state_covariance": np.diag(np.eye(order)[0]),
        "design": np.eye(1, order),
        "observation_covariance": [[0.0]],
    }
    regimes = [{**lags, "observation_intercept": mean} for mean in means]
    if not any(ar):
        values[0] = np.nan
    start = np.zeros(order), 1e11 * np.eye(order)
    truth = over_all_paths(regimes, STICKY, LONG_RUN, *start, values).values[3, 0]
    assert found == pytest.approx(truth, abs=error * truth[1])


def test_blanks_far_apart_in_a_long_series_are_each_estimated():
    values, model = simulate(700, 0), {"kind": "markov_ar", "order": 2}
    blanks = [0, 100, 101, 290, 450, 699]
    truth, values[blanks] = values[blanks], np.nan
    means, stddevs = smooth(model, values).values[blanks, 0].T
    assert np.isnan(means[0])
    assert (abs(means - truth)[1:] < 3 * stddevs[1:]).all() and (stddevs[1:] < 2).all()


@pytest.mark.parametrize("blanks", [1, 20_000])
def test_blank_rows_at_the_start_change_nothing(blanks):
    values = simulate(60, 0)
    plain = run("harrison_stevens", values)
    late = run("harrison_stevens", np.r_[np.full(blanks, np.nan), values])
    np.testing.assert_allclose(late.forecast[blanks:], plain.forecast, rtol=1e-7)


@pytest.mark.parametrize("columns", [slice(None), 1])
def test_blanks_at_the_start_do_not_drive_a_persistence_to_zero(columns):
    values = np.c_[simulate(120, 0).cumsum(), simulate(120, 1, means=(0, 0), ar=(0.7, 0.7))]
    model = {
        "kind": "switching",
        "observed": ["a", "b"],
        "states": ["level", "cycle"],
        "state_transition": [[1, 0], [0, {"lower": 0, "upper": 1}]],
        "state_covariance": [1, 1],
        "regimes": [{"name": "down"}, {"name": "up", "state_intercept": [2, 0]}],
        "transition": STICKY.tolist(),
    }
    cycle = values[10:, 1]
    least_squares = cycle[1:] @ cycle[:-1] / (cycle[:-1] @ cycle[:-1])
    values[:10, columns] = np.nan
    [estimate] = analysis.fit(values, model).parameters.values()
    assert estimate == pytest.approx(least_squares, abs=1e-3)


def quarters(values):
    return pd.Series(values, pd.period_range("2000Q1", periods=len(values), freq="Q"), name="y")


@pytest.mark.parametrize("kind", ["markov_ar", "harrison_stevens"])
def test_ticks_of_no_weight_are_blank(kind):
    data = quarters(simulate(100, 0))
    blank = data.mask(data.index.year == 2020)
    ignored = analysis.run(blank.fillna(1e6), {"kind": kind, "downweight": 2020})
    pd.testing.assert_frame_equal(ignored.iloc[:, 1:], analysis.run(blank, kind).iloc[:, 1:])


def test_a_weight_widens_a_ticks_own_shocks():
    data, weight = quarters(simulate(12, 0)), 0.1
    model = {
        "kind": "switching",
        "state_covariance": 0.5,
        "observation_covariance": 2.0,
        "initial_covariance": 1,
        "regimes": [{"name": "one"}, {"name": "same"}],
        "downweight": {"first": 2001, "weight": weight},
    }
    table, mean, variance = analysis.run(data, model), 0.0, 1.0
    for date, value in data.items():
        variance += 0.5
        assert table.loc[date, "y.predicted_stddev"] == pytest.approx((variance + 2) ** 0.5)
        gain = variance / (variance + 2 + 2.5 * (1 / weight - 1) * (date.year == 2001))
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        assert table.loc[date, "state.level"] == pytest.approx(mean)


def test_a_tick_of_little_weight_favours_no_regime():
    data, keys = quarters([0.1, -3.0, 2.0, 0.0]), {"means": [0, 0], "variance": [1, 9]}
    model = {"kind": "markov_ar", "order": 0, "transition": STICKY.tolist(), **keys}
    table = analysis.run(data, {**model, "downweight": {"first": "2000Q4", "weight": 1e-9}})
    regimes = table.filter(regex=r"^regime\.").to_numpy()
    assert regimes[3] == pytest.approx(regimes[2] @ STICKY)
