import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from statecast.analysis import forecast, run, smooth
from statecast.cli.main import main

MODEL = {"kind": "local_level", "level_variance": 0.5, "noise_variance": 2}
FLAGS = ["--model", "local_level", "--set", "level_variance=0.5", "--set", "noise_variance=2"]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    dates = pd.date_range("2020-01-01", periods=80, freq="MS", name="date")
    table = pd.DataFrame({"x": random.normal(size=80)}, dates)
    table["y"] = random.normal(size=80).cumsum() + 2 * table.x + random.normal(size=80)
    table.to_csv("data.csv")
    return table


def output(capfd, *words):
    assert main(words) == 0
    return capfd.readouterr().out


def rows(capfd, *words):
    return pd.read_csv(io.StringIO(output(capfd, *words)))


def test_run_writes_the_librarys_numbers_exactly(table, capfd):
    written = rows(capfd, "run", "data.csv", "--column", "y", *FLAGS)
    assert list(written) == ["time", *run(table.y, MODEL)]
    assert written.time[1] == "2020-02-01"
    assert_array_equal(written.iloc[:, 1:], run(table.y, MODEL))


def test_run_smooths_and_forecasts(table, capfd):
    written = rows(capfd, "run", "data.csv", "--column", "y", *FLAGS, "--smooth", "--forecast", "2")
    assert_array_equal(written["state.level"][:80], smooth(table.y, MODEL)["state.level"])
    assert_array_equal(written["y.q0.95"][80:], forecast(table.y, MODEL, 2)["y.q0.95"])
    assert list(written.time[80:]) == ["2026-09-01", "2026-10-01"]


def test_a_long_table_runs_a_filter_for_each_key(table, capfd):
    long = table.melt(ignore_index=False, var_name="name").sort_index(kind="stable")
    long.to_csv("long.csv")
    written = rows(capfd, "run", "long.csv", "--by", "name", *FLAGS)
    assert list(written.name) == list(long.name)
    for name in "xy":
        assert_array_equal(
            written["state.level"][written.name == name], run(table[name], MODEL)["state.level"]
        )


@pytest.mark.parametrize("flags", [["data.csv", "--column", "y"], ["long.csv", "--by", "name"]])
def test_a_file_in_pieces_gives_the_same_rows_and_forecasts(table, capfd, monkeypatch, flags):
    table.melt(ignore_index=False, var_name="name").sort_index(kind="stable").to_csv("long.csv")
    whole = output(capfd, "run", *flags, *FLAGS, "--forecast", "2")
    monkeypatch.setattr("statecast.cli.filtering._ROWS_AT_ONCE", 1)
    assert output(capfd, "run", *flags, *FLAGS, "--forecast", "2") == whole
    assert whole.splitlines()[-1].startswith("2026-10-01,")


def test_run_takes_what_fit_writes(table, capfd):
    flags = ["data.csv", "--column", "y", "--input", "x", "--model"]
    found = json.loads(output(capfd, "fit", *flags, "regression", "--json", "--output", "m.yaml"))
    assert {"model", "parameters", "standard_errors", "log_likelihood", "aic", "converged"} <= set(
        found
    )
    written = rows(capfd, "run", "data.csv", "--column", "y", "--model", "m.yaml")
    assert_array_equal(written["state.x"], run(table, found["model"])["state.x"])
    assert_allclose(written["state.x"].iloc[-1], 2, atol=0.6)


def test_plain_numbers_are_seconds_under_a_step(tmp_path, capfd):
    (path := tmp_path / "t.csv").write_text("time,y\n0,1\n1,2\n1.001,3\n3600,4\n")
    written = rows(capfd, "run", str(path), *FLAGS, "--set", "step=1s", "--set", "noise_variance=0")
    assert_allclose(written["y.predicted_stddev"][1:] ** 2, [0.5, 0.0005, 1799.4995])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "transform=log"], "line 3: the value is -"),
        (["--set", "noise_variance"], "KEY=VALUE"),
        (["--set", "noise=1"], "unknown key 'noise'"),
        (["--model", "absent.yaml"], "cannot read absent.yaml"),
        (["--input", "y"], "--input is given 1 times, but local_level takes none"),
    ],
)
def test_bad_input_exits_with_one_message(table, capfd, words, message):
    assert main(["run", "data.csv", "--column", "x", *FLAGS, *words]) == 2
    assert message in capfd.readouterr().err.splitlines()[-1]


def test_a_plot_is_written_and_a_name_stays_text(table, capfd, tmp_path):
    table.rename(columns={"y": r"$\nothing$"}).to_csv("data.csv")
    output(
        capfd, "run", "data.csv", "--column", r"$\nothing$", "--forecast", "3", "--plot", "p.png"
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_models_describes_each_kind(capfd):
    assert "\nlocal_level  " in output(capfd, "models")
    assert "order (needed)" in output(capfd, "models", "arima")
    assert "arima" in json.loads(output(capfd, "models", "--schema"))["properties"]["kind"]["enum"]


@pytest.mark.parametrize("path", ["date,y\n2026-10-01,3\n", "y\n\n3\n", "note,Y\nfree,\nheld,3\n"])
def test_run_holds_a_forecast_to_the_path_in_a_file(table, capfd, path):
    Path("path.csv").write_text(path)
    flags = ["--column", "y", "--smooth", "--forecast", "3", "--given", "path.csv"]
    written = rows(capfd, "run", "data.csv", *FLAGS, *flags)
    expected = forecast(table.y, MODEL, 3, given=[np.nan, 3])
    assert_array_equal(written[["y.predicted", "y.smoothed"]][80:], expected[["y.predicted"] * 2])


def test_a_path_beyond_the_forecast_is_not_moved_to_its_first_step(table, capfd):
    Path("data.csv").write_text("day,y\n41,1\n42,2\n43,3\n")
    flags = ["run", "data.csv", *FLAGS, "--forecast", "3", "--given", "path.csv"]
    Path("path.csv").write_text("day,y\n45,9\n46,9\n")
    assert (rows(capfd, *flags)["y.predicted"][3:] == 9).tolist() == [False, True, True]
    Path("path.csv").write_text("day,y\n50,9\n51,9\n")
    assert main(flags) != 0
    assert "50 is not a step of the forecast" in capfd.readouterr().err


@pytest.mark.parametrize("path", ["y,incme\n3,5\n4,2\n", "incme,y\n1,3\n2,4\n3,5\n", "y,z\n3,5\n"])
def test_a_path_under_a_wrong_name_is_refused_though_another_matches(table, capfd, path):
    table.rename(columns={"x": "income"}).to_csv("data.csv")
    Path("path.csv").write_text(path)
    flags = ["--model", "regression", "--column", "y", "--input", "income", "--given", "path.csv"]
    assert main(["run", "data.csv", *flags]) != 0
    written, said = capfd.readouterr()
    assert not written and "is not a value or an input" in said and "income" in said


def test_an_input_in_given_points_to_future_inputs(table):
    model = {"kind": "arima", "order": [0, 0, 0], "inputs": ["x"], "coefficients": [2]}
    for given in ({"x": [1, 2]}, pd.Series([1, 2], name="x")):
        with pytest.raises(ValueError, match=r"'x' is an input.*`future_inputs`"):
            forecast(table, model | {"variance": 1}, given=given)


def test_columns_that_the_model_does_not_name_are_offered_in_order(table, capfd):
    table.set_axis(["Jobless rate", "CPI"], axis=1).to_csv("data.csv")
    assert main(["run", "data.csv", "--model", "nairu"]) != 0
    assert "--column 'Jobless rate' --column CPI" in capfd.readouterr().err


def test_a_fit_takes_a_seed(table, capfd):
    flags = ["fit", "data.csv", "--column", "y", "--model", "local_level", "--method", "mcmc"]
    first, again, other = (
        output(capfd, *flags, "--iterations", "100", "--seed", seed) for seed in "112"
    )
    assert first == again != other


@pytest.mark.parametrize(
    "note", ["1. Provisional.", "Notes:\n1) Break in 1994\n2 See text", "1/ Est"]
)
def test_numbered_notes_below_a_table_are_left_out(note, tmp_path, capsys):
    rows = "".join(f"{day} Mar 2024,{'' if day == 2 else day}\n" for day in range(20, 0, -1))
    (tmp_path / "in.csv").write_text(f"date,y\n{rows}\n{note}\nSource: a survey\n")
    assert main(["run", str(tmp_path / "in.csv")]) == 0
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 21
    assert "from line 23" in printed.err


@pytest.mark.parametrize(
    ("header", "ending"),
    [
        ("inflation_yoy,jobless", "in that order, as in --column jobless --column inflation_yoy"),
        ("cpi,unemployment_rate", "as in --column unemployment_rate --column cpi"),
    ],
)
def test_the_advice_on_columns_follows_their_names(header, ending, tmp_path, capsys):
    (tmp_path / "in.csv").write_text(f"date,{header}\n2020Q1,2,5\n2020Q2,3,6\n")
    assert main(["run", str(tmp_path / "in.csv"), "--model", "nairu"]) == 2
    assert capsys.readouterr().err.strip().endswith(ending)
