"""A stream's first days, when its records and its seasons are short."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.metric_shapes import healthy, openings, planted, scaled
from statecast.analysis import run

DAY = 1440


def wave(days, phase):
    times = healthy("white", days).index
    load = 900 * (1 + 0.35 * np.cos(2 * np.pi * (np.arange(len(times)) / DAY + phase)))
    return pd.Series(np.random.default_rng(0).poisson(load), times, float, "y")


@pytest.mark.parametrize("phase", np.arange(8) / 8)
def test_the_second_days_high_and_low_are_not_new_whenever_the_first_began(phase):
    assert not run(wave(2, phase)).incident.any()


def test_a_counters_second_morning_is_no_incident():
    assert not run(healthy("total", 4)[18 * 60 :]).incident.any()


@pytest.mark.parametrize("row", [0, 1, 10, 27])
@pytest.mark.parametrize("wild", [1e4, -1e6, 1e30])
def test_a_wild_value_among_the_first_hides_nothing(wild, row):
    series = planted(100 + healthy("white", 4, "5min"), 1000, 40, scaled(0.85))
    series.iloc[row] = wild
    table = run(series)
    assert table.incident.iloc[1003:1040].all()
    assert not table.incident.iloc[1055:].any()
    assert table["y.usual"].iloc[1020] == pytest.approx(100, abs=3)


def test_the_usual_value_does_not_jitter_with_the_noise_of_earlier_days():
    table = run(wave(3.5, 0))[-DAY // 2 :]
    assert table["y.usual"].diff().std() < 0.15 * table.y.diff().std()
    assert openings(table.incident).sum() == 0
