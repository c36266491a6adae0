"""Under a transform that takes differences, a gap in time is a run of missing ticks."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import run
from tests.auto.series import clock, noise


def seasonal(count, period, spacing):
    season = 30 * np.sin(2 * np.pi * np.arange(count) / period)
    return pd.Series(200 + season + np.cumsum(0.2 * noise(count)), clock(count, spacing))


def with_gap_and_with_blanks(series, start, end, model):
    blanked = series.copy()
    blanked.iloc[start:end] = np.nan
    gapped = blanked.drop(series.index[start:end])
    return (run(one, model).loc[series.index[end] :] for one in (gapped, blanked))


@pytest.mark.parametrize("transform", ["difference", "log_return"])
@pytest.mark.parametrize("length", [1, 6, 37, 300])
@pytest.mark.parametrize("blank_before", [False, True])
def test_a_gap_gives_the_figures_of_missing_ticks(transform, length, blank_before):
    series = seasonal(900, 24, "1h")
    if blank_before:
        series.iloc[499] = np.nan
    model = {"transform": transform, "step": "1h"}
    gapped, blanked = with_gap_and_with_blanks(series, 500, 500 + length, model)
    # The incident layer takes its spacing from the times of the ticks, which a gap stretches.
    np.testing.assert_allclose(gapped.incident_score, blanked.incident_score, rtol=1e-3)
    columns = [name for name in gapped if not name.startswith(("revised", "incident_score"))]
    np.testing.assert_allclose(gapped[columns], blanked[columns], rtol=1e-6, atol=1e-9)


def test_half_a_year_without_airline_passengers(shared_data):
    path = shared_data / "airline_passengers.csv"
    series = pd.read_csv(path, index_col="date", parse_dates=True)["passengers"]
    model = {"transform": "log_return", "step": "1mo"}
    errors = []
    for start in range(36, len(series) - 6):
        gapped, blanked = (
            one["passengers.predicted"].iloc[0]
            for one in with_gap_and_with_blanks(series, start, start + 6, model)
        )
        assert gapped == pytest.approx(blanked, rel=1e-6)
        errors.append(np.log(np.array([gapped, series.iloc[start - 1]]) / series.iloc[start + 6]))
    ours, last_value = np.abs(errors).mean(axis=0)
    assert ours < last_value


def test_a_gap_crossed_in_strides_of_one_season_does_not_count_one_phase_throughout():
    end = 504 + 512 * 24
    series, model = seasonal(end + 2, 24, "1h"), {"transform": "difference", "step": "1h"}
    gapped, blanked = with_gap_and_with_blanks(series, 504, end, model)
    apart = abs(gapped["y.predicted"].iloc[0] - blanked["y.predicted"].iloc[0])
    assert apart < 0.01 * (end - 504) * series.diff().max()
