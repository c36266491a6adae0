"""`crossing`, against closed forms and against paths that are simulated step by step."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.stats import norm

from statecast.analysis import Filter, crossing, run
from tests.schedule.test_declared import SESSION, WALK, prices
from tests.schedule.test_forecasts import command

PURE_WALK = {**WALK, "noise_variance": 0}


def points(found):
    return [found.earliest, found.time, found.latest]


def assert_agrees(found, paths, limit):
    """The share of true paths that have passed by each point is that point's level."""
    passed = (np.maximum.accumulate(paths, axis=1) >= limit).mean(axis=0)
    assert found.probability == pytest.approx(passed[-1], abs=0.04)
    for step, level in zip(points(found), (0.05, 0.5, 0.95), strict=True):
        if step is None:
            assert passed[-1] < level + 0.04
        else:
            assert passed[step - 2] * (step > 1) - 0.04 < level < passed[step - 1] + 0.04


@pytest.mark.parametrize("side", ["above", "below"])
def test_a_walk_months_ahead_follows_the_reflection_principle(side):
    minutes = pd.Series(0.0, pd.date_range("2024-01-01", periods=50, freq="min"))
    found = crossing(minutes, PURE_WALK, within="60d", **{side: 100 if side == "above" else -100})

    def passed(steps):
        return 2 * norm.sf(100 / np.sqrt(steps))

    assert found.probability == pytest.approx(passed(86_400), abs=0.02)
    for time, level in ((found.earliest, 0.05), (found.time, 0.5)):
        steps = (time - minutes.index[-1]) / pd.Timedelta("1min")
        assert steps == pytest.approx(brentq(lambda n, p=level: passed(n) - p, 1, 1e6), rel=0.12)
    assert found.latest is None


@pytest.mark.parametrize(
    ("level", "slope", "noise", "steps", "limit"),
    [
        (1, 0, 0, 5, 2),
        (1, 0, 1, 100, 8),
        (0.001, 0, 1, 3_000, 4.5),
        (0, 0, 1, 3_000, 4),
        (0.05, 1e-5, 1, 3_000, 20),
        (0, 1e-7, 0.1, 3_000, 10),
    ],
)
def test_a_trend_agrees_with_its_own_paths(level, slope, noise, steps, limit):
    random, shape = np.random.default_rng(0), (2_000, steps)
    keys = {"level_variance": level, "slope_variance": slope, "noise_variance": noise}
    model, past = {"kind": "local_trend", **keys}, 0.001 * np.arange(-2_000, 0)
    last = run(past, model).iloc[-1]
    starts = [
        random.normal(last[f"state.{it}"], last[f"state.{it}.stddev"], (2_000, 1))
        for it in ("level", "slope")
    ]
    slopes = starts[1] + np.sqrt(slope) * random.normal(size=shape).cumsum(axis=1)
    paths = starts[0] + (slopes + np.sqrt(level) * random.normal(size=shape)).cumsum(axis=1)
    paths += np.sqrt(noise) * random.normal(size=shape)
    assert_agrees(crossing(past, model, above=limit, within=steps), paths, limit)


@pytest.mark.parametrize(("phi", "limit"), [(0.5, 4.2), (0.9, 7.5), (0.995, 20)])
def test_a_series_that_returns_agrees_with_its_own_paths(phi, limit):
    model = {
        "kind": "equations",
        "equations": f"x ~ normal({phi} * x[-1], 1)\ny ~ normal(x, 0.001)",
        "initial": {"x": "normal(0, 1)"},
    }
    paths = lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(2_000, 3_000)))
    assert_agrees(crossing(np.zeros(20), model, above=limit, within=3_000), paths, limit)


def test_a_daily_peak_reaches_the_limit_first():
    hours = pd.date_range("2024-01-01", periods=24 * 20, freq="h")
    steps = np.arange(len(hours))
    series = pd.Series(0.01 * steps + 10.0 * (hours.hour == 14), hours)
    parts = [
        {"type": "trend", "level_variance": 0, "slope_variance": 0},
        {"type": "seasonal", "period": 24, "variance": 0},
    ]
    model = {"kind": "structural", "components": parts, "noise_variance": 1e-4}
    assert crossing(series, model, above=20, within="30d").time == pd.Timestamp("2024-02-12 14:00")


def test_closed_time_is_skipped_and_openings_count():
    series, _ = prices(100)
    found = crossing(series, {**WALK, "calendar": SESSION}, above=series.iloc[-1] + 25, within="4w")
    assert found.probability == pytest.approx(2 * norm.sf(28 / np.sqrt(20 * 76)), abs=0.08)
    assert found.earliest.day_of_week < 5 and 9 <= found.earliest.hour < 16


def test_bounds_logs_and_a_limit_that_is_already_passed():
    assert points(crossing([5.0, 5.0], WALK, above=-9, within=9)) == [1, 1, 1]
    assert crossing([5.0, 5.0], {**WALK, "upper": 6}, above=6.1, within=99).probability == 0
    at_bound = crossing([5.0, 5.0], {**WALK, "upper": 6}, above=6, within=99)
    assert at_bound == crossing([5.0, 5.0], WALK, above=6, within=99)
    logs = crossing(np.exp([5.0, 5.0]), {**WALK, "transform": "log"}, above=np.exp(6), within=99)
    assert logs.probability == pytest.approx(at_bound.probability, abs=0.002)
    assert crossing([1.0, 1.0], {**WALK, "transform": "log"}, below=0, within=99).probability == 0


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"within": 5}, "give one limit"),
        ({"above": 1, "below": 0, "within": 5}, "give one limit"),
        ({"above": np.nan, "within": 5}, "finite"),
        ({"above": 1, "within": 0}, "1 step or more"),
        ({"above": 1, "within": "soon"}, "expected a duration"),
        ({"above": 1, "within": "1d"}, "number of steps"),
        ({"above": 1, "within": 10**9}, "at most"),
        ({"above": 1, "within": 5, "value": "z"}, "no value 'z'"),
    ],
)
def test_a_bad_question_is_named(asked, message):
    with pytest.raises(ValueError, match=message):
        crossing([1.0, 2.0], WALK, **asked)


def test_the_function_the_filter_and_the_command_agree(tmp_path):
    series = pd.Series(0.0, pd.bdate_range("2024-01-01", periods=30))
    expected = crossing(series, WALK, above=4, within="1y")
    (stream := Filter(WALK)).observe_many(series)
    found = stream.crossing(above=4, within=pd.Timedelta(days=365.2425))
    assert (found.probability, found.time.tz_convert(None)) == (expected.probability, expected.time)
    flags = [f"--set={key}={value}" for key, value in WALK.items()]
    row = command(tmp_path, series, "--above=4", "--within=1y", *flags, name="crossing")
    assert row.index[0] == expected.probability
    assert row.time.iloc[0] == f"{expected.time:%F}" and row.latest.isna().all()


@pytest.mark.parametrize(
    ("last", "freq", "within", "steps"),
    [
        ("2024-01-01", "MS", "1mo", 1),
        ("2024-07-01", "QS", "3mo", 1),
        ("2024-01-01", "YS", "1y", 1),
        ("2024-01-01", "MS", "1y", 12),
        ("2024-02-01", "MS", "1mo", 1),
        ("2024-10-24 09:00", "D", "7d", 7),
    ],
)
def test_a_span_holds_its_last_step_in_long_months_and_days(last, freq, within, steps):
    zone = "Europe/Berlin" if freq == "D" else None
    series = pd.Series(0.0, pd.date_range(end=last, periods=20, freq=freq, tz=zone))
    found, expected = (crossing(series, WALK, above=1, within=span) for span in (within, steps))
    assert found == expected


def test_no_leap_is_longer_than_the_model_can_cross():
    model = {
        "kind": "equations",
        "equations": "x ~ normal(x[-1] + 1, 0.1)\ny ~ student_t(9, x, 1)",
        "initial": {"x": "normal(0, 1)"},
        "particles": 20,
    }
    found = crossing(np.arange(5.0), model, above=900_000, within=1_000_000)
    assert found.time == pytest.approx(900_000, rel=0.01)
