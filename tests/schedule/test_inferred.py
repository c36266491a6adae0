"""With no calendar, a stream's next times are those that pandas would give its series."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from statecast.filters.schedule.days import civil, first_day, weekday
from statecast.filters.schedule.moments import habits_of, times_after
from statecast.models.reading import parse_model

BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"


def ahead(past, steps, **keys):
    schedule = parse_model({"kind": "local_level", **keys}).frame().schedule
    times = times_after(schedule, habits_of(schedule, past.as_unit("ns").asi8), steps)
    index = pd.DatetimeIndex(times.view("M8[ns]"))
    return index if past.tz is None else index.tz_localize("UTC").tz_convert(past.tz)


def assert_continues(times, seen, steps=40, **keys):
    found = ahead(times[:seen], steps, **keys)
    assert list(map(str, found)) == list(map(str, times[seen : seen + steps]))


def bars(days, *hours, freq="30min", tz=None, inclusive="left"):
    parts = [
        pd.date_range(f"{day} {start}", f"{day} {end}", freq=freq, tz=tz, inclusive=inclusive)
        for day in days.date
        for start, end in hours
    ]
    return parts[0].append(parts[1:])


def test_days_and_months_are_those_of_numpy():
    days = np.random.default_rng(0).integers(-110_000, 110_000, 3_000)
    days = np.concatenate([days, np.arange(-800, 800)])
    months = days.astype("M8[D]").astype("M8[M]")
    firsts = months.astype("M8[D]").astype(int)
    assert [first_day(month) for month in months.astype(int).tolist()] == firsts.tolist()
    expected = zip(months.astype(int), days - firsts + 1, strict=True)
    assert [civil(day) for day in days.tolist()] == list(expected)
    assert weekday(int(np.datetime64("2024-01-01").astype(int))) == 0


@pytest.mark.parametrize(
    "freq",
    [
        *("250ms", "55s", "7min", "h", "5h", "D", "B", "3D", "W-FRI", "2W-TUE", "4W", "30D"),
        *("MS", "ME", "BME", "BMS", "2MS", "QS", "QE", "BQE", "YS", "YE", "SMS", "SME"),
        *("WOM-1FRI", "WOM-3FRI"),
    ],
)
def test_a_frequency_goes_on_from_any_point(freq):
    times = pd.date_range("2011-03-07", periods=100, freq=freq)
    for seen in range(30, 60):
        assert_continues(times, seen)


@pytest.mark.parametrize(
    "freq", ["55s", "5h", "D", "2D", "3D", "10D", "W", "2W", "MS", "ME", "QE", "YS"]
)
def test_three_ticks_show_a_plain_frequency(freq):
    times = pd.date_range("2011-03-07", periods=70, freq=freq)
    for seen in range(3, 30):
        assert_continues(times, seen)


def test_hours_are_known_after_the_first_night_and_given_up_if_that_was_a_pause():
    times = bars(pd.bdate_range("2024-01-08", periods=5), ("09:30", "16:00"))
    assert_continues(times, 14)
    resumed = times[:14].append(pd.date_range("2024-01-09 10:00", periods=100, freq="30min"))
    assert_continues(resumed, 30)


@pytest.mark.parametrize("day", [15, 29, 30])
def test_a_day_of_the_month_comes_back_after_february(day):
    times = pd.DatetimeIndex(
        [pd.Timestamp(2020, 1, day) + pd.DateOffset(months=n) for n in range(80)]
    )
    for seen in range(3, 30):
        assert_continues(times, seen)


@pytest.mark.parametrize(
    "days", ["Mon Tue Wed Thu Fri Sat", "Sun Mon Tue Wed Thu", "Mon Wed Fri", "Tue Sat", "Sat Sun"]
)
@pytest.mark.parametrize("step", [None, "1d"])
def test_any_days_of_the_week(days, step):
    times = pd.bdate_range("2024-01-01", periods=100, freq="C", weekmask=days)
    for seen in range(20, 30):
        assert_continues(times, seen, step=step)


def test_holidays_and_one_odd_day_leave_the_week_alone():
    days = pd.bdate_range("2023-10-02", "2024-04-30")
    past = days[:70].difference(USFederalHolidayCalendar().holidays("2023", "2025"))
    past = past.union(pd.DatetimeIndex(["2023-12-16"]))
    assert ahead(past, 20).equals(days[70:90])


def test_a_weekly_series_goes_back_to_its_day():
    fridays = pd.date_range("2024-01-05", periods=20, freq="W-FRI")
    past = fridays[:12].append(pd.DatetimeIndex(["2024-03-28"]))
    assert ahead(past, 5).equals(fridays[13:18])


@pytest.mark.parametrize("inclusive", ["left", "right", "both"])
@pytest.mark.parametrize(
    "hours", [[("09:30", "16:00")], [("09:00", "11:30"), ("12:30", "15:00")]], ids=["one", "lunch"]
)
def test_trading_hours_across_a_clock_change(hours, inclusive):
    times = bars(pd.bdate_range("2024-02-19", periods=30), *hours, tz=NEW_YORK, inclusive=inclusive)
    for seen in range(100, 180, 7):
        assert_continues(times, seen, 120, time_zone=NEW_YORK)


def test_hours_that_cross_midnight_and_move_with_a_zone_that_is_not_named():
    days = pd.bdate_range("2024-03-18", periods=40)
    times = bars(days, ("10:00", "16:00"), tz="Australia/Sydney").tz_convert("UTC")
    assert_continues(times, 12 * 11, 36)  # from 23:00 UTC
    assert_continues(times, 12 * 30, 100)  # and from midnight, three weeks after the change


def test_a_market_that_closes_only_for_the_weekend():
    times = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    times = times[((times + pd.Timedelta("2h")).day_of_week < 5)]
    assert_continues(times, 24 * 18, 300)


def test_missing_bars_and_an_early_close_do_not_move_the_hours():
    times = bars(pd.bdate_range("2024-01-08", periods=12), ("09:30", "16:00"), freq="1min")
    past = times[: 390 * 10]
    kept = np.random.default_rng(0).random(len(past)) > 0.05
    kept[390 * 8 + 210 : 390 * 9], kept[-3:] = False, True
    assert ahead(past[kept], 780).equals(times[390 * 10 :])


def test_a_first_long_outage_closes_nothing():
    start = pd.date_range("2024-01-05 10:00", periods=300, freq="min")
    times = start.append(pd.date_range("2034-01-09 09:00", periods=20_000, freq="min"))
    assert_continues(times, 310, 15_000)


def test_an_outage_is_no_closing_time():
    times = pd.date_range("2024-01-01", periods=288 * 12, freq="5min")
    past = times[: 288 * 9].delete(slice(288 * 7 + 20, 288 * 8 + 100))
    assert ahead(past, 288 * 3).equals(times[288 * 9 :])


@pytest.mark.parametrize("step", [None, "1d"])
@pytest.mark.parametrize("start", ["2024-09-20", "2024-02-25 08:30"])
def test_daily_ticks_keep_their_time_of_day_as_clocks_change(start, step):
    times = pd.date_range(start, periods=80, tz=BERLIN)
    for seen in (30, 36, 37, 38, 39):
        assert_continues(times, seen, time_zone=BERLIN, step=step)


def test_a_new_spacing_is_taken_up():
    minutes = pd.date_range("2024-01-01", periods=500, freq="min")
    times = minutes.append(pd.date_range(minutes[-1], periods=120, freq="5min")[1:])
    assert_continues(times, 560)
    assert_continues(times[450:], 75)  # a young stream is quicker
    assert ahead(times[:530], 1)[0] - times[529] == pd.Timedelta("1min")  # only a slow spell


def test_times_far_apart_or_at_the_end_of_the_range_give_no_wrong_time():
    random = np.random.default_rng(1)
    for keys in ({}, {"calendar": "XNYS"}, {"step": "1mo"}, {"time_zone": BERLIN, "step": "1h"}):
        schedule = parse_model({"kind": "local_level", **keys}).frame().schedule
        for _ in range(100):
            scale = 2 ** int(random.integers(1, 64)) - 1
            past = np.sort(random.integers(-scale, scale, random.integers(1, 12)))
            times = times_after(schedule, habits_of(schedule, past), 5)
            known = np.append(past[-1], times[times != -(2**63)])
            assert (known[1:] > known[:-1]).all()
