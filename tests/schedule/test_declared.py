"""The keys `calendar` and `time_zone`: their forms, their times, and what they do to a filter."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import Filter, ModelError, fit, forecast, load_model, run, smooth
from statecast.models import schedules
from statecast.models.holidays import EXCHANGES, dates_of
from tests.schedule.test_inferred import NEW_YORK, ahead, assert_continues, bars

WALK = {"kind": "local_level", "level_variance": 1, "noise_variance": 0.01}
SESSION = {"days": "Mon-Fri", "hours": "09:30-16:00"}


def test_an_exchange_sets_all_four_keys():
    for kind in ("auto", "local_level"):
        model = load_model(kind, calendar="nyse")
        assert model.time_zone == NEW_YORK
        assert model.to_dict()["calendar"] == {**SESSION, "holidays": "XNYS"}
        assert load_model(model.to_dict()) == model
        assert model.matches_stored(model.to_dict())
    assert {"calendar", "time_zone"}.isdisjoint(load_model("local_level").to_dict())


def test_every_exchange_has_holidays():
    for code in EXCHANGES:
        assert load_model(calendar=code).calendar.holidays == code
        assert schedules.is_market(code)
    assert sum(day.year == 2024 for day in dates_of("XPAR")) >= 5


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ("XNSY", 'unknown exchange .XNSY.; did you mean "XNYS"'),
        ("DE", "is a country"),
        ("XCME", "the hours of XCME are not known"),
        ({"holidays": "Germny"}, 'did you mean "GERMANY"'),
        ({"holidays": "GER"}, 'did you mean "GERMANY"'),
        ({"holidays": "DE-BYY"}, 'did you mean "DE-BY"'),
        ({"holidays": ["2024-13-01"]}, "dates such as 2024-12-25"),
        ({"days": "Mon-Fry"}, "days such as Mon-Fri"),
        ({"hours": "9-17"}, "hours such as"),
        ({"hours": "09:00-12:00,11:00-15:00"}, "overlap"),
        ({"hours": [f"{hour}:00-{hour}:30" for hour in range(9)]}, "at most 8 ranges"),
        ({"hour": "09:00-12:00"}, 'did you mean "hours"'),
    ],
)
def test_a_bad_calendar_is_named(calendar, message):
    with pytest.raises(ModelError, match=message):
        load_model(calendar=calendar)


def test_forms_that_mean_the_same_are_one_model():
    one = {"days": ["sunday", "Mon-Thu"], "hours": "9:00 - 17:00", "holidays": "germany-bayern"}
    other = {"days": "Sun-Thu", "hours": "09:00-17:00", "holidays": "DE-BY"}
    assert load_model(calendar=one) == load_model(calendar=other)


def test_the_days_of_the_new_york_exchange_in_2024():
    """As the exchange published them: 252 days, of which three close at 13:00."""
    days = ahead(pd.DatetimeIndex(["2023-12-28", "2023-12-29"]), 253, calendar="XNYS")
    closed = "01-01 01-15 02-19 03-29 05-27 06-19 07-04 09-02 11-28 12-25"
    missing = pd.bdate_range("2024-01-01", "2024-12-31").difference(days)
    assert " ".join(missing.strftime("%m-%d")) == closed
    assert days[-1] == pd.Timestamp("2025-01-02")
    past = bars(pd.DatetimeIndex(["2024-11-27"]), ("09:30", "16:00"), tz=NEW_YORK)
    found = ahead(past, 8, calendar="XNYS").strftime("%d %H:%M")
    assert [found[0], found[6], found[7]] == ["29 09:30", "29 12:30", "02 09:30"]


@pytest.mark.parametrize("inclusive", ["left", "right", "both"])
@pytest.mark.parametrize("step", [None, "30m"])
def test_bars_keep_their_way_of_stamping(inclusive, step):
    days = pd.bdate_range("2024-03-04", periods=10)
    times = bars(days, ("09:30", "16:00"), tz=NEW_YORK, inclusive=inclusive)
    for seen in range(15, 60):
        assert_continues(times, seen, calendar="XNYS", step=step)


def test_hours_that_run_past_midnight_belong_to_the_day_that_opens():
    times = pd.date_range("2024-01-01", periods=24 * 21, freq="h")
    times = times[((times + pd.Timedelta("6h")).day_of_week < 5) & (times.hour != 17)]
    assert_continues(times, 5, 300, calendar={"days": "Sun-Thu", "hours": "18:00-17:00"})


def elapsed(times, **keys):
    from statecast.filters.ticks import Ticks

    stepper = load_model(WALK, **keys).stepper()
    nanos = pd.DatetimeIndex(times).as_unit("ns").asi8
    ticks = Ticks.of_one_stream(np.ones((len(times), 1)), None, nanos)
    return stepper.series(stepper.start(), ticks).elapsed[1:].tolist()


def test_closed_time_is_not_elapsed_time():
    times = ["05 15:57", "05 15:59", "08 09:30", "08 15:58", "09 09:33", "09 18:00", "09 19:00"]
    times = [f"2024-01-{time}" for time in times]
    assert elapsed(times, step="1m", calendar=SESSION) == [2, 1, 388, 5, 387, 1]
    assert elapsed(times, step="1m")[1] == 2 * 1440 + 1051
    days = ["2024-07-02", "2024-07-03", "2024-07-05", "2024-07-09", "2024-07-13", "2024-07-15"]
    assert elapsed(days, step="1d", calendar="XNYS") == [1, 1, 2, 4, 1]


def prices(days=60, gap=8.0, seed=0):
    times = bars(pd.bdate_range("2024-01-01", periods=days), ("09:30", "16:00"))
    opens = (times.hour == 9) & (times.minute == 30)
    moves = np.random.default_rng(seed).normal(size=len(times)) * np.where(opens, gap, 1)
    return pd.Series(moves.cumsum(), times, name="y"), opens


@pytest.mark.parametrize(
    "model", [WALK, {"kind": "local_level"}, {"kind": "harrison_stevens"}], ids=lambda m: m["kind"]
)
def test_an_opening_has_a_spread_of_its_own(model):
    series, opens = prices(160)
    result = run(series, {**model, "step": "30m", "calendar": SESSION})[130:]
    inside, opens = result.y.between(result["y.q0.05"], result["y.q0.95"]), opens[130:]
    assert 0.83 < inside[opens].mean() < 0.97
    assert 0.83 < inside[~opens].mean() < 0.97
    assert (result.anomaly_score[opens] > 3).sum() <= 1


def test_a_forecast_carries_each_opening_once():
    series, _ = prices(200)
    found = forecast(series, {**WALK, "calendar": SESSION}, 26)
    assert found.index[0] == pd.Timestamp("2024-10-07 09:30")
    steps = np.diff(found["y.predicted_stddev"] ** 2, prepend=0)
    assert steps[[0, 13]] == pytest.approx([64, 64], rel=0.35)
    assert steps[2:13] == pytest.approx(1)


def test_fitting_and_smoothing_know_of_openings():
    series, _ = prices()
    model = {"kind": "local_level", "noise_variance": 0.01, "calendar": SESSION}
    found = fit(series, model)
    assert found.parameters["level_variance"] == pytest.approx(1, rel=0.25)  # and 5.8 without
    whole, filtered = smooth(series, found.model), run(series, found.model)
    assert whole["state.level"].iloc[-1] == pytest.approx(filtered["state.level"].iloc[-1])


def sales():
    days = pd.date_range("2019-01-01", "2024-12-20")
    off = days.isin(pd.DatetimeIndex(dates_of("DE")))
    noise = np.random.default_rng(0).normal(size=len(days))
    return pd.Series(100 - 40 * off + noise, days, name="y"), off


def test_holidays_are_learned_and_teach_the_ordinary_days_nothing():
    series, off = sales()
    model = {"kind": "local_level", "level_variance": 0.01, "noise_variance": 1}
    found = forecast(series, {**model, "calendar": {"holidays": "DE"}}, 8)["y.predicted"]
    assert found.to_numpy() == pytest.approx([100] * 4 + [60] * 2 + [100] * 2, abs=1)
    result = run(series, {**model, "calendar": {"holidays": "DE"}})
    assert result["state.level"].equals(run(series.mask(off), model)["state.level"])
    assert result.anomaly_score[400:].max() < 4.5


def test_a_shop_that_never_ticks_on_holidays_is_not_forecast_on_them():
    series, off = sales()
    found = forecast(series[~off], {**WALK, "calendar": {"holidays": "DE"}}, 6)
    assert found.index.day.tolist() == [21, 22, 23, 24, 27, 28]


def test_a_newer_list_of_holidays_changes_only_what_a_stream_has_not_stored(monkeypatch):
    series, _ = sales()
    model = {**WALK, "step": "1d", "calendar": {"holidays": "DE"}}
    stream = Filter(model)
    stream.observe_many(series[:"2022-12-01"])
    older, expected = stream._table.state.copy(), stream.observe_many(series["2022-12-02":])
    saved, before = stream.to_bytes(), stream.forecast(400)["y.predicted"]

    monkeypatch.setattr(schedules, "dates_of", lambda code: dates_of("US"))
    monkeypatch.setattr(schedules, "_day_kinds", schedules._day_kinds.__wrapped__)
    stream = Filter.from_bytes(saved)
    after = stream.forecast(400)["y.predicted"]
    assert after[:180].equals(before[:180]) and not after.equals(before)
    stream._stepper.share_past(stream._table.state, older)
    stream._table.state[:] = older
    assert stream.observe_many(series["2022-12-02":]).equals(expected)


def test_times_with_no_zone_are_read_on_the_clock_that_fits_the_hours():
    local, _ = prices(8)
    aware = local.tz_localize(NEW_YORK)
    model = {**WALK, "step": "30m", "calendar": "XNYS"}
    expected = forecast(aware, model, 20)
    for series, zone in ((local, NEW_YORK), (aware.tz_convert(None), "UTC")):
        found = forecast(series, model, 20)
        assert found.tz_localize(zone).tz_convert(NEW_YORK).equals(expected)
