import csv
import io

import pytest
import yaml

from statecast.cli.main import main

WALK = ["--model", "local_level", "--set", "level_variance=1", "--set", "noise_variance=0"]


@pytest.fixture
def statecast(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(command, table, *flags):
        (tmp_path / "table.csv").write_text(table)
        assert main([command, "table.csv", *flags]) == 0
        output = capfd.readouterr().out
        return (
            yaml.safe_load(output)
            if command == "fit"
            else list(csv.DictReader(io.StringIO(output)))
        )

    return call


@pytest.mark.parametrize(
    ("times", "step", "expected"),
    [
        (["2020-01-01", "2020-01-08", "2020-01-15"], "1d", ["2020-01-16", "2020-01-17"]),
        (["2020-01-01", "2020-01-02"], "12h", ["2020-01-02T12:00:00", "2020-01-03T00:00:00"]),
        (["1969", "1970"], "10y", ["1980", "1990"]),
        (["1969", "1970"], "", ["1971", "1972"]),
        (["2020-01-01", "2020-02-01", "2020-04-01"], "", ["2020-05-01", "2020-06-01"]),
        (["2020-01-30", "2020-01-31"], "", ["2020-02-01", "2020-02-02"]),
        (
            ["2020-01-01T10:00:00Z", "2020-01-01T10:05:00Z"],
            "",
            ["2020-01-01T10:10:00Z", "2020-01-01T10:15:00Z"],
        ),
        (["2024Q2", "2024Q3", "2024Q4"], "", ["2025-01-01", "2025-04-01"]),
        (["2024-01-12", "2024-01-16", "2024-01-19"], "", ["2024-01-22", "2024-01-23"]),
        (["1709643600", "1709643660"], "", ["2024-03-05T13:02:00Z", "2024-03-05T13:03:00Z"]),
        (["2020-01-01"], "", ["+1", "+2"]),
    ],
)
def test_a_forecast_is_labelled_with_the_times_that_it_is_for(statecast, times, step, expected):
    table = "date,y\n" + "".join(f"{time},1.5\n" for time in times)
    rows = statecast("run", table, *WALK, "--set", f"step={step}", "--forecast", "2")
    assert [row["time"] for row in rows[-2:]] == expected


def test_a_far_forecasts_dates_keep_rising(statecast):
    table = "date,y\n2000-01-01,1\n2001-01-01,2\n"
    assert statecast("run", table, *WALK, "--forecast", "500")[-1]["time"] == "2501-01-01"


def test_columns_that_the_model_names_are_matched_by_name(statecast):
    settings = ["observed=a,b", "transition=1", "design=[[1],[2]]", "state_covariance=1"]
    flags = [f"--set={one}" for one in [*settings, "observation_covariance=1,1"]]
    rows = statecast(
        "run", "a,b\n3.5,7\n3.5,7\n", "--model=linear", *flags, "--column=b", "--column=a"
    )
    assert float(rows[-1]["state.x0"]) == pytest.approx(3.5)


@pytest.mark.parametrize(
    "settings",
    [("order=1,0,0", "ar=-.5"), ("order=(1, 0, 0)", "ar[0]=-0.5"), ("order=[1,0,0]", "ar.0=-5e-1")],
)
def test_a_list_can_be_set_in_any_usual_way(statecast, settings):
    flags = [f"--set={one}" for one in ("kind=arima", *settings)]
    model = statecast("fit", "y\n1.5\n3\n2\n5\n4\n", *flags, "--output", "-")
    assert (model["order"], model["ar"]) == ([1, 0, 0], [-0.5])
