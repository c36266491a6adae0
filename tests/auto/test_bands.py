import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from statecast.analysis import Filter, backtest, forecast, run
from statecast.filters.report import Query
from statecast.models import load_model
from tests.auto.series import clock, figures, noise, ticks_of

COUNT = 6000


def simulated(sort):
    random, shocks = np.random.default_rng(3), noise(COUNT, 4)
    volatility = np.exp(lfilter([0.1], [1, -0.98], random.normal(size=COUNT)))
    return {
        "noise": lambda: shocks,
        "walk": lambda: np.cumsum(shocks),
        "autoregression": lambda: lfilter([1], [1, -0.8], shocks),
        "returns": lambda: volatility * random.standard_t(5, COUNT),
        "prices": lambda: 100 * np.exp(np.cumsum(0.01 * volatility * shocks)),
        "skewed": lambda: np.exp(0.7 * shocks),
        "smooth trend": lambda: np.cumsum(lfilter([1], [1, -0.9], shocks)),
    }[sort]()


@pytest.mark.parametrize(
    "sort", ["noise", "walk", "autoregression", "returns", "prices", "skewed", "smooth trend"]
)
def test_the_band_covers_what_it_claims_at_every_horizon(sort):
    scores = backtest(simulated(sort), "auto", horizons=[1, 3, 20], origins=400)
    one, *many = scores[scores["model"] == "auto"]["coverage"]
    assert one == pytest.approx(0.9, abs=0.012)  # three standard errors
    assert many == pytest.approx([0.9, 0.9], abs=0.045)


@pytest.mark.parametrize("sort", ["noise", "walk", "autoregression"])
def test_the_log_score_is_close_to_that_of_the_true_model(sort):
    best = stats.norm.logpdf(noise(COUNT, 4))[500:].mean()
    assert best - 0.03 < figures(simulated(sort)).log_likelihood[500:].mean() < best


@pytest.mark.parametrize(
    ("transform", "values", "stddev"),
    [
        ("none", noise(COUNT), lambda steps: 1),
        ("none", np.cumsum(noise(COUNT)), np.sqrt),
        ("difference", np.cumsum(noise(COUNT)), np.sqrt),
        ("rate", np.cumsum(50 + noise(COUNT)), None),
    ],
)
def test_a_band_widens_as_the_true_one_does(transform, values, stddev):
    ahead = forecast(values, {"kind": "auto", "transform": transform}, 25)
    steps = np.arange(1, 26)
    np.testing.assert_allclose(ahead["y.predicted_stddev"], (stddev or np.sqrt)(steps), rtol=0.35)
    if transform == "rate":
        np.testing.assert_allclose(ahead["y.predicted"] - values[-1], 50 * steps, rtol=0.01)


@pytest.mark.parametrize("last", [0.3, 5.0])
def test_the_quantiles_the_tails_and_the_density_are_of_one_distribution(last):
    stepper = load_model("auto").stepper()
    state = stepper.start()
    stepper.step_all(state, ticks_of([*lfilter([1], [1, -0.5], noise(400)), last]))
    levels = np.array([1e-6, 0.003, 0.03, 0.2, 0.45, 0.6, 0.9, 0.97, 0.9999])

    def quantiles(at):
        return stepper.forecast(state, 1, None, Query(tuple(at))).figures().predicted[0, 0, 2:]

    tails = np.minimum(levels, 1 - levels)
    densities = 2e-3 * tails / (quantiles(levels + 1e-3 * tails) - quantiles(levels - 1e-3 * tails))
    for value, tail, density in zip(quantiles(levels), tails, densities, strict=True):
        seen = stepper.step_all(state.copy(), ticks_of([value])).figures()
        assert seen.anomaly_score[0] == pytest.approx(-np.log10(2 * tail), abs=1e-5)
        assert seen.log_likelihood[0] == pytest.approx(np.log(density), abs=1e-3)


@pytest.mark.parametrize("spacing", [None, "5min", "1h", "B", "MS"])
def test_a_forecast_is_what_the_next_tick_is_judged_by(spacing):
    values = 50 + 5 * np.sin(np.arange(700) * np.pi / 6) + noise(700)
    values[[100, 101, 300]], values[400] = np.nan, 90
    result = figures(values, spacing and clock(700, spacing, "1980"))
    np.testing.assert_allclose(result.forecast[10:-1], result.predicted[11:], rtol=1e-9)


def test_no_quantile_crosses_a_bound():
    result = run([0, 0, 1, 0, 3, 0] * 3, {"lower": 0, "upper": 3}, quantiles=[0.001, 0.999])
    assert result["y.q0.001"].min() == 0
    assert result["y.q0.999"].max() == 3


def test_counts_that_are_mostly_zero_have_a_median_of_zero_and_no_negative_quantile():
    counts = np.random.default_rng(0).poisson(0.15, 3000)
    result = run(counts, "auto", quantiles=[0.01, 0.5, 0.99])[200:]
    assert result["y.q0.01"].min() == 0
    assert (result["y.q0.5"] == 0).mean() > 0.99
    assert result["y.predicted"].mean() == pytest.approx(0.15, abs=0.03)
    assert (result["y"] > result["y.q0.99"]).mean() < 0.02


def test_a_band_is_never_narrower_than_asked_and_small_changes_are_then_no_anomaly():
    values = np.r_[np.full(500, 7.0), 7.2]
    result = run(values, {"min_band_width": 2})[2:]
    assert (result["y.q0.95"] - result["y.q0.05"]).min() == pytest.approx(2)
    assert result["anomaly_score"].max() < 1
    assert result["regime.steady"].min() > 0.9


def test_three_ticks_give_a_wide_forecast_and_a_backfill_ends_the_warm_up():
    stream = Filter()
    estimate = [stream.observe(value) for value in (10, 11, 9)][-1]
    assert estimate.warming_up
    assert estimate.forecast[0].quantiles[0.05] < 7 < 13 < estimate.forecast[0].quantiles[0.95]
    stream.observe_many(10 + noise(30))
    assert not stream.observe(10).warming_up


@pytest.mark.parametrize("transform", ["none", "difference"])
def test_a_gap_of_ten_years_at_a_step_of_a_second_leaves_the_stream_usable(transform):
    times = clock(300, "1s").append(clock(300, "1s", "2034-01-01"))
    values = np.cumsum(noise(600)) + 5000 * (np.arange(600) >= 300)
    result = figures(values, times, step="1s", transform=transform)
    assert result.anomaly_score[300] < 2
    assert np.abs(result.predicted[305:, 0, 0] - values[305:]).max() < 5
    assert result.volatility[305:].max() < 2


def test_a_step_much_shorter_than_the_spacing_still_calibrates():
    series = pd.Series(np.cumsum(noise(3000)), clock(3000, "1min"))
    result = run(series, {"step": "1s"})[500:]
    assert result["y"].between(result["y.q0.05"], result["y.q0.95"]).mean() == pytest.approx(
        0.9, abs=0.03
    )
    assert result["y.predicted_stddev"].median() < 1.2


@pytest.mark.parametrize("seed", range(40))
def test_wild_series_give_ordered_finite_figures(seed):
    random = np.random.default_rng(seed)
    pieces = []
    for _ in range(12):
        count = random.integers(1, 80)
        size = 10.0 ** random.choice([0, 0, 3, -9, 30, -200, 95])
        shapes = (np.zeros(count), np.ones(count), np.arange(count), random.standard_t(2, count))
        pieces.append(size * shapes[random.integers(4)])
    values = np.concatenate(pieces)
    values = np.abs(values) if seed % 2 else values
    values[5:][random.random(len(values) - 5) < 0.05] = np.nan
    gaps = random.choice([0, 1, 3600, 3600, 3600, 3600, 3600, 10**6], len(values))
    options = [{}, {"step": "1h"}, {"transform": "difference", "step": "1h"}, {"periods": [2, 3]}]
    result = run(values, options[seed // 2 % 4], times=np.cumsum(gaps))[5:]
    unscored = ["y", "log_likelihood", "anomaly_score", "incident_score"]
    assert np.isfinite(result.drop(columns=unscored)).all(axis=None)
    assert np.isfinite(result.dropna(subset="y")).all(axis=None)
    assert (result["y.q0.05"] <= result["y.q0.95"]).all()
    assert (result.filter(like="regime.") >= 0).all(axis=None)
    for prefix in ("regime", "revised"):
        np.testing.assert_allclose(result.filter(regex=f"^{prefix}").sum(axis=1), 1)
