"""Faults are planted in simulated metrics, so when each begins and ends is known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks.metric_shapes import (
    SHAPES,
    frozen,
    healthy,
    leak,
    openings,
    planted,
    scaled,
    storm,
)
from statecast.analysis import Filter, load_model, plot, run, smooth

DAY = 1440
START, LENGTH = 15 * DAY + 600, 180


@cache
def learned(shape, **keys):
    series, live = healthy(shape, 16), Filter({"kind": "auto", "incidents": keys})
    live.observe_many(series[:START])
    return live.to_bytes(), series[START : START + 400]


def after(shape, fault, ticks=LENGTH, **keys):
    saved, rest = learned(shape, **keys)
    return Filter.from_bytes(saved).observe_many(planted(rest, 0, ticks, fault))


def noise(values):
    return values * np.random.default_rng(0).normal(1, 0.3, len(values))


@pytest.mark.parametrize(
    ("shape", "fault", "within"),
    [
        ("requests", scaled(0), 5),
        ("requests", scaled(0.75), 5),
        ("requests", scaled(0.5, 30), 30),
        ("requests", frozen, 30),
        ("requests", noise, 30),
        ("delay", scaled(2), 5),
        ("failures", storm(8), 5),
        ("heap", leak, 120),
    ],
)
def test_a_fault_is_one_incident_until_it_ends(shape, fault, within):
    numbers = after(shape, fault).incident.to_numpy()
    inside = np.flatnonzero(numbers)
    assert inside[0] <= within
    assert len(set(numbers[inside[0] : LENGTH])) == 1
    assert LENGTH - 1 <= inside[-1] < LENGTH + 15


@pytest.mark.parametrize(
    ("spacing", "days", "ticks"),
    [("10s", 1.5, 360), ("15s", 0.5, 240), ("15s", 8.5, 240), ("1h", 22.5, 6), ("1D", 200, 5)],
)
@pytest.mark.parametrize("timed", [True, False])
def test_a_halving_is_one_incident_at_any_spacing(spacing, days, ticks, timed):
    start = len(healthy("white", days, spacing))
    series = healthy("requests" if timed else "growth", days * 1.1 + 0.1, spacing)
    series = planted(series, start, ticks, scaled(0.5))
    numbers = run(series if timed else series.to_numpy()).incident.to_numpy()[start:]
    if not timed:  # each counts as five minutes, and a day of them is adopted
        ticks, numbers = min(ticks, 288), numbers[: None if ticks < 288 else 288]
    assert numbers[4] > 0
    assert len(set(numbers[4:ticks])) == 1
    assert not numbers[ticks + 15 :].any()


def test_a_nightly_job_that_does_not_run_is_an_incident():
    series = 20 + healthy("white", 22.2)
    series += 50 * ((series.index.hour == 2) & (series.index.minute < 20))
    start = 22 * DAY + 120
    numbers = run(planted(series, start, 20, lambda y: y - 50)).incident.to_numpy()
    assert not numbers[14 * DAY : start].any()
    assert numbers[start + 15] > 0
    assert not numbers[start + 35 :].any()


def test_a_day_is_at_least_seven_ticks_unless_it_is_given_in_ticks():
    series = planted(100 + healthy("white", 220, "1D"), 200, 20, scaled(2))
    assert np.count_nonzero(run(series).incident) == 7
    assert np.count_nonzero(run(series, {"incidents": {"adopt_after": 1}}).incident) == 1


def test_missing_values_do_not_hold_an_incident_open():
    values = planted(100 + healthy("white", 1), 1000, 10, scaled(0))
    values.iloc[1010:] = np.nan
    assert np.count_nonzero(run(values, {"incidents": {"adopt_after": "1h"}}).incident) == 60


def test_a_counter_that_stalls_is_one_incident_until_soon_after_it_catches_up():
    numbers = after("total", frozen).incident.to_numpy()
    assert numbers[5] > 0
    assert len(set(numbers[5:LENGTH])) == 1
    assert not numbers[LENGTH + 30 :].any()


def test_the_usual_value_holds_still_while_the_forecast_follows():
    table, truth = after("requests", scaled(0))[60:LENGTH], learned("requests")[1][60:LENGTH]
    assert table["y.predicted"].median() < 0.1 * truth.min()
    assert (table["y.usual"] / truth).mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("spacing", ["1min", "5min"])
def test_healthy_streams_seldom_open_one_and_lie_in_their_band(spacing):
    opened = []
    for shape in SHAPES:
        table = run(healthy(shape, 21, spacing, seed=1))
        table = table[2 * len(table) // 3 :]
        opened.append(openings(table.incident).sum())
        assert table.y.between(table["y.usual_lower"], table["y.usual_upper"]).mean() > 0.94, shape
    assert sum(opened) <= 0.5 * len(SHAPES), opened


def test_an_outage_leaves_no_mark_on_the_next_week():
    series = healthy("requests", 22.6)[: START + 7 * DAY]
    forecasts = []
    for values in (series, planted(series, START, LENGTH, scaled(0))):
        live = Filter("auto")
        live.observe_many(values)
        forecasts.append(live.forecast(LENGTH)[["y.predicted", "y.q0.05", "y.q0.95"]].to_numpy())
    np.testing.assert_allclose(forecasts[1], forecasts[0], rtol=0.1)


def test_a_job_that_comes_every_day_ceases_to_be_an_incident():
    series = healthy("requests", 16, "5min")
    for day in range(10, 16):
        series = planted(series, 288 * day + 36, 12, scaled(3))
    days = np.flatnonzero(openings(run(series).incident)) // 288
    assert 10 in days
    assert days.max() <= 11


@pytest.mark.parametrize(
    ("keys", "opens"),
    [
        ({"direction": "below"}, True),
        ({"direction": "above"}, False),
        ({"min_change": 1000}, True),
        ({"min_change": 5000}, False),
        ({"min_relative_change": 0.3}, True),
        ({"min_relative_change": 0.7}, False),
        ({"sensitivity": 0.1}, False),
    ],
)
def test_settings_say_whether_a_halving_counts(keys, opens):
    table = after("requests", scaled(0.5), **keys)[:LENGTH]
    assert table.incident.any() == opens
    assert (table.incident_score.max() >= 1) == opens


@pytest.mark.parametrize("span", ["1h", 60])
def test_what_lasts_is_adopted(span):
    table = after("requests", scaled(0.5), 400, adopt_after=span)
    assert np.count_nonzero(table.incident) == 60
    assert (table["y.usual"] / table.y)[61:].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("model", [{"kind": "local_level"}, {"kind": "auto", "transform": "log"}])
def test_any_kind_has_a_usual_level_on_the_scale_sent(model):
    values = planted(100 + healthy("white", 1), 1000, 50, scaled(1.5)).to_numpy().copy()
    values[1020] = np.nan
    table = run(values, {**model, "incidents": True})
    assert table.incident[1003:1050].nunique() == 1
    assert table.incident[1020] > 0
    assert table.incident[1070] == 0
    assert table["y.usual"][1040] == pytest.approx(100, abs=1)


def test_the_figures_do_not_depend_on_the_unit():
    series = planted(healthy("requests", 4, "5min"), 1000, 30, scaled(0.2))
    small, large = run(series * 2.0**-60), run(series * 2.0**200)
    assert small.incident.any()
    pd.testing.assert_series_equal(small.incident, large.incident)


def test_a_smooth_with_no_lag_is_the_filter_through_an_incident():
    series = planted(healthy("requests", 10, "5min"), 2400, 30, scaled(0.2))
    np.testing.assert_allclose(smooth(series, lag=0)["state.level"], run(series)["state.level"])


def test_only_auto_has_them_unasked_and_they_take_under_2_kb():
    assert "incident" not in run([1.0, 2.0], "local_level")
    sizes = [load_model("auto", incidents=on).stepper().state_size for on in (False, True)]
    assert 0 < 8 * (sizes[1] - sizes[0]) <= 2000


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("yes please", "true, false or a map"),
        ({"adopt_after": 0}, "adopt_after"),
        ({"side": 1}, "side"),
    ],
)
def test_a_bad_setting_is_named(given, said):
    with pytest.raises(ValueError, match=said):
        load_model("auto", incidents=given)


def test_a_plot_shades_the_incident():
    axes = plot(after("requests", scaled(0))).axes[0]
    assert {"usual", "incident"} <= set(axes.get_legend_handles_labels()[1])
