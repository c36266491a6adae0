"""A forecast's values and its labels come from one schedule, in the library and the command."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import Filter, forecast, run
from statecast.cli.main import main
from tests.schedule.test_declared import WALK
from tests.schedule.test_inferred import BERLIN, bars

random = np.random.default_rng(0)


def command(tmp_path, series, *flags, name="run"):
    series.rename_axis("time").rename("y").to_csv(tmp_path / "series.csv")
    output = tmp_path / "output.csv"
    assert main([name, str(tmp_path / "series.csv"), *flags, "--output", str(output)]) == 0
    return pd.read_csv(output, index_col=0)


def six_day_week():
    days = pd.date_range("2024-01-01", "2024-03-23")
    days = days[days.day_of_week < 6]
    return pd.Series(100 + 150 * (days.day_of_week == 5) + random.normal(size=len(days)), days)


WEEKLY = {
    "kind": "structural",
    "step": "1d",
    "components": ["level", {"type": "seasonal", "period": 7}],
}


@pytest.mark.parametrize("model", ["auto", {"step": "1d"}, WEEKLY], ids=["auto", "step", "linear"])
def test_saturdays_peak_is_on_saturday(model):
    found = forecast(six_day_week(), model, 18)["y.predicted"]
    assert found.index.day_of_week.tolist() == [*range(6)] * 3
    assert found.to_numpy() == pytest.approx([100, 100, 100, 100, 100, 250] * 3, abs=8)


def test_a_session_has_its_own_bars_and_no_others(tmp_path):
    times = bars(pd.bdate_range("2024-01-01", periods=17), ("09:30", "16:00"))
    shape = np.tile(100 + 8 * (np.arange(13) - 6) ** 2, 17)
    series = pd.Series(shape + random.normal(size=len(shape)), times)
    found = command(tmp_path, series[:-26], "--forecast", "26")[-26:]
    assert pd.DatetimeIndex(found.index).equals(times[-26:])
    assert found["y.predicted"].to_numpy() == pytest.approx(shape[-26:], rel=0.1)


@pytest.mark.parametrize("flags", [(), ("--time-zone", BERLIN)])
@pytest.mark.parametrize("end", ["2024-06-13", "2024-04-11", "2024-11-07"])
def test_midnights_with_an_offset_are_local_dates(tmp_path, flags, end):
    days = pd.bdate_range(end=end, periods=40)
    series = pd.Series(random.normal(size=40), days.tz_localize(BERLIN))
    found = command(tmp_path, series, "--forecast", "4", *flags)
    assert found.index.tolist() == [*pd.bdate_range(days[0], periods=44).strftime("%F")]


def test_the_zone_of_the_times_reaches_the_model(tmp_path):
    times = pd.date_range("2024-03-04", "2024-04-03", freq="h", tz=BERLIN)
    series = pd.Series(100 + 50 * (times.hour >= 9) + random.normal(size=len(times)), times)
    expected = run(series.tz_convert("UTC"), {"time_zone": BERLIN}).anomaly_score.to_numpy()
    in_utc = run(series.tz_convert("UTC")).anomaly_score[-96:].max()
    assert expected[-96:].max() < min(in_utc, 4)
    assert in_utc > 3
    for found in (
        run(series),
        run(series.set_axis(times.map(pd.Timestamp.isoformat))),
        Filter().observe_many(series),
        command(tmp_path, series),
        command(tmp_path, series.tz_localize(None), "--time-zone", BERLIN),
    ):
        np.testing.assert_allclose(found.anomaly_score, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        ([100 * year + month for year in (2022, 2023) for month in range(1, 13)], "202401 202402"),
        ([20231228, 20231229, 20231230, 20231231], "20240101 20240102"),
        ([1990, 1995, 2000], "2005 2010"),
        (pd.period_range("2020Q1", periods=4, freq="Q"), "2021Q1 2021Q2"),
        (pd.period_range("1500-01", periods=4, freq="M"), "1500-05 1500-06"),
        (pd.period_range("2020", periods=1, freq="Y"), "2021 2022"),
        (pd.bdate_range("2024-01-01", periods=15).to_period("D"), "2024-01-22 2024-01-23"),
        (pd.bdate_range("2024-01-04", periods=2), "2024-01-08 2024-01-09"),
        (np.array(["1500-11-30", "1500-12-31", "1501-01-31"], "M8[s]"), "1501-02-28 1501-03-31"),
        (
            pd.Index(pd.date_range("2024-01-01", periods=9), dtype="timestamp[ns][pyarrow]"),
            "2024-01-10 2024-01-11",
        ),
        (
            list(pd.date_range(end="2024-03-30", periods=9, tz="Europe/London")),
            "2024-03-31 2024-04-01",
        ),
        (["a", "b"], "1 2"),
    ],
)
def test_labels_go_on_in_their_own_form(index, expected):
    found = forecast(pd.Series(1.0, pd.Index(index)), WALK, 2).index
    if isinstance(found, pd.DatetimeIndex):
        assert found.equals(found.normalize())
        found = found.date
    assert " ".join(map(str, found)) == expected


def test_with_a_step_a_forecast_is_what_missing_rows_at_its_times_would_get():
    series, model = six_day_week(), {**WALK, "step": "1d"}
    found = forecast(series, model, 9)["y.predicted_stddev"]
    blanks = run(series.reindex(series.index.append(found.index)), model)["y.predicted_stddev"]
    assert found.tolist() == blanks[-9:].tolist()
    assert np.diff(found**2).round(6).tolist() == [1, 1, 1, 1, 1, 2, 1, 1]


@pytest.mark.parametrize("model", [WALK, {"kind": "auto"}], ids=["linear", "auto"])
def test_every_gives_each_nth_row(tmp_path, model):
    series = six_day_week()
    expected = forecast(series, model, 20, risk=[0.01])[4::5]
    assert forecast(series, model, 4, every=5, risk=[0.01]).equals(expected)
    (stream := Filter(model)).observe_many(series)
    found = stream.forecast(4, every=5, risk=[0.01])
    assert found.index.tolist() == [5, 10, 15, 20]
    assert found.set_axis(stream.forecast_times(4, every=5).tz_convert(None)).equals(expected)
    flags = [f"--set={key}={value}" for key, value in model.items()]
    rows = command(tmp_path, series, "--forecast", "4", "--every", "5", *flags)[-4:]
    assert rows.index.tolist() == expected.index.strftime("%F").tolist()
    assert rows["y.q0.95"].to_numpy() == pytest.approx(expected["y.q0.95"].to_numpy())


@pytest.mark.parametrize("every", [0, 1.5, 600_000])
def test_a_bad_every_is_refused(every):
    with pytest.raises(ValueError, match=r"every|at most"):
        forecast([1.0, 2.0], WALK, 2, every=every)
