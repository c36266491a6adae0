"""Values that only rise: counters, gauges that fill, and sawtooths that fall to 0."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.metric_shapes import healthy, planted, scaled
from statecast.analysis import run

TIMES = healthy("white", 3).index
RISES = np.random.default_rng(0).gamma(50, 0.02, len(TIMES))
FILLING = pd.Series(1000 + RISES.cumsum(), TIMES, name="y")


def rows_in_incidents(series, first=0, **keys):
    numbers = run(series, {"incidents": keys}).incident.to_numpy() * (
        np.arange(len(series)) >= first
    )
    assert len(set(numbers[numbers > 0])) <= 1
    return np.flatnonzero(numbers)


def test_a_fall_is_an_incident_until_the_value_is_back():
    series = planted(FILLING, 1500, 200, scaled(0.5))
    rows = rows_in_incidents(series)
    assert rows[0] == 1500
    assert 1700 <= rows[-1] < 1715
    assert run(series)["y.usual"].iloc[1600] == pytest.approx(FILLING.iloc[1499], rel=0.01)


def test_a_fall_that_is_adopted_opens_no_other():
    rows = rows_in_incidents(planted(FILLING, 1500, 9999, lambda y: y - 1000), adopt_after=100)
    assert rows.tolist() == list(range(1500, 1600))


def test_a_constant_that_starts_to_leak_stays_in_its_incident():
    series = planted(0 * FILLING + 5, 1500, 9999, lambda y: y + RISES[: len(y)].cumsum())
    assert rows_in_incidents(series).tolist() == list(range(1500, 1500 + 1440))


@pytest.mark.parametrize("gap", [1, 10, 100])
@pytest.mark.parametrize("is_sent", [True, False])
def test_a_gap_in_a_counter_is_no_incident(gap, is_sent):
    series = planted(FILLING, 2500, gap, lambda y: np.nan * y)
    assert not len(rows_in_incidents(series if is_sent else series.dropna()))


def test_a_reset_is_no_incident_even_soon_after_another():
    series = FILLING
    for start in (2000, 2005, 3000):
        series = planted(series, start, 9999, lambda y: y - y[0] + 0.5)
    assert not len(rows_in_incidents(series))


@pytest.mark.parametrize("height", [30, 200])
@pytest.mark.parametrize("floor", [0, 100])
def test_a_sawtooth_that_stops_falling_is_an_incident(height, floor):
    series = planted(
        floor + FILLING % height, 3500, 400, lambda y: y[0] + RISES[:400].cumsum() - RISES[0]
    )
    passes = np.argmax(series.to_numpy() > floor + height)
    rows = rows_in_incidents(series, first=3000)
    assert passes - 5 <= rows[0] <= passes + 0.3 * height
    assert 3899 <= rows[-1] < 3915
