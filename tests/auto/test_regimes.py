import numpy as np
import pytest
from scipy.signal import lfilter

from statecast.analysis import run, smooth
from tests.auto.series import clock, figures, noise, rms

LEVEL_SHIFT = 1


@pytest.mark.parametrize("before", [30, 100, 1000])
def test_a_spike_does_not_blind(before):
    values = 100 + 2 * noise(before + 20)
    values[before], values[before + 10] = 5000, 150
    result = run(values, "auto")
    assert (result["anomaly_score"][[before, before + 10]] > 4).all()
    assert (result["regime.outlier"][[before, before + 10]] > 0.9).all()
    assert result["revised_regime.outlier"][before + 1] > 0.99
    assert (result["y.predicted"][before + 1 : before + 11] - 100).abs().max() < 5


@pytest.mark.parametrize("size", [-12, 16, 50, 5000])
def test_a_lasting_shift_becomes_the_level_within_a_few_ticks(size):
    values = 100 + 2 * noise(530)
    values[500:] += size
    result = run(values, "auto")
    assert result["regime.level_shift"][500:504].max() > 0.9
    assert (result["y.predicted"][504:] - 100 - size).abs().max() < 4
    assert result["anomaly_score"][504:].max() < 3


def test_one_tick_later_a_jump_is_known_to_be_a_shift():
    values = 100 + 2 * noise(502)
    values[500:] += 60
    result = run(values, "auto")
    assert result["regime.level_shift"][500] < 0.1
    assert result["revised_regime.level_shift"][501] > 0.9


def test_a_random_walks_jump_is_believed_at_once():
    values = np.cumsum(noise(502))
    values[500:] -= 30
    result = run(values, "auto")
    assert result["regime.level_shift"][500] > 0.9
    assert result["y.predicted"][501] == pytest.approx(values[500], abs=1)


def test_a_new_slope_is_reported_and_followed():
    values = noise(700) + 0.25 * np.maximum(np.arange(700) - 500, 0)
    result = run(values, "auto")
    assert result["regime.slope_change"][:500].max() < 0.5
    assert result["regime.slope_change"][500:560].max() > 0.5
    assert result["state.slope"].iloc[-1] == pytest.approx(0.25, abs=0.1)


def healthy(sort, days, seed=1):
    count, random = days * 1440, np.random.default_rng(seed)
    minutes = np.arange(count)
    wave = np.sin(2 * np.pi * minutes / 1440)
    return {
        "normal": lambda: 100 + 20 * wave + random.normal(size=count),
        "fat tails": lambda: 100 + 20 * wave + random.standard_t(4, count),
        "correlated": lambda: 100 + 20 * wave + lfilter([1], [1, -0.8], random.normal(size=count)),
        "counts": lambda: random.poisson(20 * np.exp(wave)).astype(float),
        "office hours": lambda: 100 + 20 * (np.roll(wave, 482) > 0.5) + random.normal(size=count),
        "hourly job": lambda: 100 + 30 * (minutes % 60 == 7) + random.normal(size=count),
    }[sort]()


@pytest.mark.parametrize(
    "sort", ["normal", "fat tails", "correlated", "counts", "office hours", "hourly job"]
)
def test_a_healthy_stream_raises_at_most_one_alarm_in_100_days(sort):
    values = healthy(sort, 103)
    result = figures(values, clock(len(values), "1min"), levels=())
    scores, shifts = result.anomaly_score[3 * 1440 :], result.regimes[3 * 1440 :, LEVEL_SHIFT] > 0.9
    assert (shifts[1:] & ~shifts[:-1]).sum() + ((scores[1:] > 4) & (scores[:-1] > 4)).sum() <= 1
    assert 0.007 < (scores > 2).mean() < 0.013
    assert 0.0003 < (scores > 3).mean() < 0.002


@pytest.mark.parametrize("seed", range(5))
def test_a_shift_of_six_deviations_in_a_seasonal_stream_is_reported(seed):
    values = healthy("normal", 4, seed)
    values[5000:] += 6
    result = figures(values, clock(len(values), "1min"), levels=())
    assert result.regimes[5000:5006, LEVEL_SHIFT].max() > 0.9


def test_smoothing_dates_a_shift_back_and_leaves_out_a_spike():
    level = np.where(np.arange(600) < 400, 100.0, 114.0)
    values = level + 2 * noise(600)
    values[200] = 300
    result = smooth(values, "auto")
    assert result["regime.level_shift"].idxmax() == 400
    assert result["regime.outlier"][200] > 0.99
    assert (result["state.level"] - level)[20:].abs().max() < 1.5


def test_smoothing_a_wandering_level_is_closer_than_filtering():
    level = np.cumsum(0.3 * noise(3000, 1))
    values = level + noise(3000, 2)
    filtered, smoothed = (way(values, "auto")["state.level"] - level for way in (run, smooth))
    assert rms(smoothed) < 0.9 * rms(filtered)


def test_a_smoother_with_a_lag_is_the_whole_smoother_on_a_shorter_series():
    values = 100 + noise(120) + 9 * (np.arange(120) > 80)
    lagged = smooth(values, "auto", lag=3)
    for row in (10, 79, 81, 83, 116):
        np.testing.assert_allclose(lagged.iloc[row], smooth(values[: row + 4], "auto").iloc[row])
