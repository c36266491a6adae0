import numpy as np
import pandas as pd
import pytest

from benchmarks.healthy_streams import healthy_stream
from statecast.analysis import forecast, run
from statecast.models import ModelError, load_model
from statecast.models.zones import offset_table
from tests.auto.series import clock, figures, noise, rms


def test_a_named_zone_keeps_a_morning_peak_through_a_clock_change():
    times = pd.date_range("2024-02-20", "2024-04-05", freq="1h", tz="Europe/Berlin")
    values = 100 + 50 * (times.hour == 9) + noise(len(times))
    after = times >= "2024-03-31"
    assert figures(values, times, time_zone="Europe/Berlin").anomaly_score[after].max() < 3
    assert figures(values, times).anomaly_score[after].max() > 5


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kolkata"])
def test_a_zones_table_gives_the_offsets_that_pandas_gives(zone):
    times = pd.date_range("1990", "2037", freq="173min", tz="UTC")
    expected = (times.tz_convert(zone).tz_localize(None) - times.tz_localize(None)).total_seconds()
    changes, offsets = offset_table(zone)
    found = np.take(offsets, np.searchsorted(changes, times.as_unit("s").asi8, side="right"))
    np.testing.assert_array_equal(found, expected)


def test_a_daily_and_a_weekly_season_are_found_and_forecast_at_five_minute_steps():
    times = clock(7 * 2016, "5min")
    wave = np.sin(np.pi * (times.hour + times.minute / 60) / 24) ** 2
    truth = np.asarray(100 + 40 * wave * np.where(times.day_of_week < 5, 1, 0.3))
    series = pd.Series(truth + noise(len(times)), times)[:-2016]
    assert rms(forecast(series, "auto", 2016)["y.predicted"] - truth[-2016:]) < 1.2


def test_the_state_is_small_whatever_the_period():
    sizes = {load_model("auto", periods=p).stepper().start().nbytes for p in ([], ["1w"], [1e6])}
    assert len(sizes) == 1
    assert sizes.pop() < 32_000


@pytest.mark.parametrize(("spacing", "period"), [("MS", 12), ("ME", 12), ("QS", 4)])
def test_growth_with_a_multiplicative_season_is_forecast(spacing, period):
    steps = np.arange(21 * period)
    truth = 100 * np.exp(0.08 * steps / period + 0.25 * np.sin(2 * np.pi * steps / period + 1))
    series = pd.Series(truth * (1 + 0.01 * noise(len(steps))), clock(len(steps), spacing, "1990"))
    ahead = forecast(series[:-period], "auto", period)["y.predicted"]
    assert np.abs(ahead / truth[-period:] - 1).mean() < 0.04  # half a year's growth


def test_a_short_series_keeps_its_season_and_its_growth_years_ahead():
    steps = np.arange(156)
    truth = 100 + steps + 20 * np.sin(2 * np.pi * steps / 12)
    series = pd.Series(truth + 2 * noise(156), clock(156, "MS", "1990"))
    ahead = forecast(series[:96], "auto", 60)["y.predicted"]
    assert np.abs(ahead - truth[96:]).max() < 12  # a year's growth


def test_a_forecast_of_business_days_skips_the_weekend():
    times = clock(200, "B", "2024-01-05")
    truth = np.array([10.0, 20, 30, 40, 90])[times.day_of_week]
    ahead = forecast(pd.Series(truth + noise(200), times)[:-15], "auto", 15)["y.predicted"]
    assert np.abs(ahead - truth[-15:]).max() < 2


def test_a_forecast_of_opening_hours_skips_the_night():
    times = clock(24 * 40, "1h")
    times = times[(times.hour >= 9) & (times.hour < 17)]
    truth = 10.0 * np.asarray(times.hour)
    ahead = forecast(pd.Series(truth + noise(len(times)), times)[:-20], "auto", 20)["y.predicted"]
    assert np.abs(ahead - truth[-20:]).max() < 2


@pytest.mark.parametrize(
    ("period", "options", "spacing"),
    [
        (12, {}, None),
        (7, {}, None),
        (17, {"periods": [17]}, None),
        (17, {"periods": [17]}, "1h"),
        (90, {"periods": ["90m"]}, "1min"),
        (24, {"step": "1h"}, "1h"),
    ],
)
def test_a_season_is_learned_nearly_to_the_noise(period, options, spacing):
    values = np.tile(10 * noise(period, 1), 40) + noise(40 * period)
    result = figures(values, spacing and clock(len(values), spacing), **options)
    errors = values - result.predicted[:, 0, 0]
    assert rms(errors[-10 * period :]) < 1.2 * rms(noise(40 * period)[-10 * period :])


def test_absent_rows_and_jitter_do_not_move_the_phase():
    random = np.random.default_rng(0)
    times = clock(24 * 60, "1h") + pd.to_timedelta(random.uniform(-60, 60, 24 * 60), "s")
    values = np.tile(10 * noise(24, 1), 60) + noise(24 * 60)
    kept = random.random(len(times)) > 0.15
    result = figures(values[kept], times[kept])
    assert rms((values[kept] - result.predicted[:, 0, 0])[-300:]) < 1.2


def test_a_new_spacing_is_taken_up():
    times = clock(300, "1D").append(clock(24 * 30, "1h", "2025-01-01"))
    values = 10 * noise(24, 1)[times.hour] + noise(len(times))
    assert rms((values - figures(values, times).predicted[:, 0, 0])[-200:]) < 1.3


def test_a_shift_does_not_come_back_as_a_season():
    truth = np.tile(5 * noise(24, 1), 40) + 100 * (np.arange(960) >= 700)
    result = figures(truth + noise(960), clock(960, "1h"))
    assert result.anomaly_score[705:].max() < 3.5
    assert rms((result.predicted[:, 0, 0] - truth)[720:]) < 0.8


def test_the_states_take_a_series_apart():
    steps = np.arange(600)
    level, season = 0.2 * steps - 50, 5 * np.sin(2 * np.pi * steps / 12)
    last = run(level + season + 0.3 * noise(600), "auto")[-24:]
    assert rms(last["state.level"] - level[-24:]) < 0.4
    assert rms(last["state.season"] - season[-24:]) < 0.3
    assert rms(last["state.slope"] - 0.2) < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": [1]}, "2 steps or more"),
        ({"periods": [True]}, "2 steps or more"),
        ({"periods": ["daily"]}, "expected a duration"),
        ({"periods": [2, 3, 4, 5]}, "at most 3"),
        ({"time_zone": "Europe/Berlim"}, "Europe/Berlin"),
        ({"time_zone": "../UTC"}, "unknown time zone"),
        ({"min_band_width": -1}, "min_band_width"),
    ],
)
def test_a_bad_key_is_named(options, message):
    with pytest.raises(ModelError, match=message):
        load_model("auto", **options)


@pytest.mark.parametrize(
    ("sort", "seed"), [("normal", 28), ("normal", 4), ("heavy", 28), ("proportional", 10)]
)
def test_the_band_follows_the_noise_through_a_steep_smooth_season(sort, seed):
    values, spread = healthy_stream(sort, 10, seed)
    result = figures(values, clock(len(values), "1min", "2023-11-14 22:13:20"), levels=())
    ratio = (result.predicted[:, 0, 1] / spread)[1440:]
    assert ratio.min() > 0.6
    assert np.quantile(ratio, 0.99) < 1.5
    assert np.convolve(result.anomaly_score[1440:] > 3, np.ones(10)).max() < 3
