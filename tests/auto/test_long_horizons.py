"""What a person would see at a glance: peaks that come every time, and trends that last."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import forecast, run
from statecast.filters.ensemble.layout import STATE
from statecast.filters.report import Query
from statecast.models import load_model
from tests.auto.series import clock, noise, rms, ticks_of

DAY = 1440


def held(ahead, truth):
    return np.mean((ahead["y.q0.05"] <= truth) & (truth <= ahead["y.q0.95"]))


@pytest.mark.parametrize(("years", "month"), [(5, 12), (3, 12), (3, 1), (3, 4), (2, 8)])
def test_a_peak_in_one_month_is_forecast(years, month):
    times = clock(12 * years + 12, "MS", "2020")
    truth = np.where(times.month == month, 180.0, 100.0)
    ahead = forecast(pd.Series(truth + 2 * noise(len(times)), times)[:-12], "auto", 12)
    assert np.abs(ahead["y.predicted"] - truth[-12:]).max() < 12


@pytest.mark.parametrize("spacing", ["1min", "5min"])
def test_a_nightly_job_is_expected_from_its_fourth_night(spacing):
    times = pd.date_range("2024-01-01", "2024-01-10", freq=spacing)
    truth = 20.0 + 70 * ((times.hour == 3) & (times.minute < 30))
    result = run(pd.Series(truth + noise(len(times)), times))
    later = times >= "2024-01-04"
    assert np.abs(result["y.predicted"] - truth)[later].max() < 6
    assert result["regime.level_shift"][later].max() < 0.9


@pytest.mark.parametrize(
    ("spacing", "days", "is_peak"),
    [
        ("D", 130, lambda times: times.day == 1),
        ("D", 130, lambda times: times.is_month_end),
        ("h", 130, lambda times: times.day == 15),
        ("D", 1090, lambda times: (times.month == 12) & (times.day == 24)),
    ],
    ids=["first", "last", "fifteenth by the hour", "christmas eve"],
)
def test_a_date_that_stands_out_is_forecast(spacing, days, is_peak):
    times = pd.date_range(
        pd.Timestamp("2022"), pd.Timestamp("2022") + pd.Timedelta(days=days + 25), freq=spacing
    )
    truth = 100.0 + 20 * (times.day_of_week < 5) + 200 * is_peak(times)
    steps = int((times > times[-1] - pd.Timedelta(days=35)).sum())
    ahead = forecast(pd.Series(truth + 3 * noise(len(times)), times)[:-steps], "auto", steps)
    assert truth[-steps:].max() > 250
    assert np.abs(ahead["y.predicted"] - truth[-steps:]).max() < 25


def test_ten_years_of_a_plain_trend_go_on():
    series = pd.Series(100 + 10 * np.arange(10) + 0.7 * noise(10), clock(10, "YS", "2014"))
    ahead = forecast(series, "auto", 5)
    np.testing.assert_allclose(ahead["y.predicted"], [200, 210, 220, 230, 240], rtol=0.025)


@pytest.mark.parametrize(("height", "tooth"), [(0, DAY), (3, DAY), (3, 200), (3, 611)])
def test_a_disk_that_fills_by_a_point_a_day_is_forecast_a_week_ahead(height, tooth):
    minutes = np.arange(35 * DAY)
    values = 50 + minutes / DAY + height * (minutes / tooth % 1) + 0.03 * noise(len(minutes))
    ahead = forecast(pd.Series(values, clock(len(values), "1min"))[:-9999], "auto", 9999)
    assert ahead["y.predicted"][-tooth:].mean() == pytest.approx(values[-tooth:].mean(), abs=0.3)
    assert held(ahead, values[-9999:]) > 0.75
    assert (ahead["y.q0.95"] - ahead["y.q0.05"]).iloc[-1] < 1.5 + 2 * height


def test_a_leap_gives_what_its_steps_give():
    stepper = load_model("auto", step="1m").stepper()
    state, times = stepper.start(), clock(3500, "1min")
    stepper.step_all(state, ticks_of(np.cumsum(0.1 + noise(3000)), times[:3000]))
    by_steps, by_leap = (
        stepper.step_all(state.copy(), ticks_of(np.full(len(some), np.nan), some), Query((0.05,)))
        for some in (times[3000:], times[-1:])
    )
    np.testing.assert_allclose(by_leap.figures().predicted[0], by_steps.figures().predicted[-1])


def test_two_months_in_the_wrong_unit_do_not_come_back():
    times = pd.date_range("2020-01-01", "2024-04-30")
    series = pd.Series(
        100 * np.exp(0.3 * noise(len(times))) * (1 - 0.4 * (times.day_of_week > 4)), times
    )
    series["2022-03-01":"2022-04-30"] *= 10_000
    tops = run(series)["y.q0.95"]["2022-11":].resample("MS").median()
    assert tops.between(120, 200).all()  # the true top is 164 on a weekday


@pytest.mark.parametrize("value", [1e6, 3.4e38, -1e100])
@pytest.mark.parametrize("row", [0, 2, 1000])
def test_one_absurd_value_does_no_lasting_harm(value, row):
    values = 10 + noise(1300)
    values[row], values[row + 200] = value * (1000 if value == 1e6 else 1), 30
    result = run(values)[row + 40 : row + 201]
    assert (result["y.q0.95"] - result["y.q0.05"]).max() < 6.6  # twice the true width
    assert (result["y.predicted"] - 10).abs().max() < 1.5
    assert result["anomaly_score"].iloc[-1] > 3.5


def test_ticks_marked_unusual_teach_the_seasons_nothing():
    stepper, times = load_model("auto").stepper(), clock(24 * 22, "1h")
    truth = 100 + 30 * np.sin(np.arange(len(times)) * np.pi / 12)
    values, state, start = truth + noise(len(times)), stepper.start(), 24 * 20
    values[start - 1 :] -= 40  # which opens an incident
    stepper.step_all(state, ticks_of(values[:start], times[:start]))
    record = stepper.header(state).rest.view(STATE)
    knots = record["knots"].copy()
    stepper.step_all(state, ticks_of(values[start : start + 9], times[start : start + 9]))
    assert rms((record["knots"] - knots) * record["unit"]) < 1e-3
