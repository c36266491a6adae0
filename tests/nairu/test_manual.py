"""The economists' pages run as they are written, and their figures are what comes out."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from statecast.analysis import load_model, smooth_point
from statecast.cli.main import main
from tests.docs.pages import CHECKOUT, run_page


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(CHECKOUT / "examples", "examples", ignore=shutil.ignore_patterns("node"))


@pytest.fixture
def files(shared_data):
    for path in shared_data.glob("*.csv"):
        shutil.copy(path, path.name)


def result(name):
    return pd.read_csv(name, index_col="time", parse_dates=True)


def test_the_walk_through_goes_from_a_spreadsheet_to_a_chart(start_server, capsys):
    run_page("docs/for-economists.md", start_server().address)
    assert "sent 1 row to 'us/gdp'; amended 1 of the 203" in capsys.readouterr().err
    assert "1959Q1,5.8,\n" in Path("us.csv").read_text()
    usual, stiffer = (result(name)["state.nairu"] for name in ("nairu.csv", "stiffer.csv"))
    assert usual.between(3.5, 8.5).all()
    assert stiffer.diff().std() < usual.diff().std()
    assert len(result("ahead.csv")) == len(usual) + 8
    assert usual[["1967-01-01", "1980-01-01", "2000-01-01", "2009-07-01"]].tolist() == (
        pytest.approx([4.1, 8.1, 4.6, 6.6], abs=0.3)  # by particles
    )
    fitted, ahead, slump = load_model("fitted.yaml"), result("ahead.csv"), result("slump.csv")
    assert fitted.alpha == pytest.approx(0.85, abs=0.005)
    assert fitted.beta == pytest.approx(-2.6, abs=0.05)
    hole = ahead.loc["1986-04-01", ["inflation.smoothed", "inflation.smoothed_stddev"]]
    assert hole.tolist() == pytest.approx([1.6, 0.55], abs=0.02)
    assert (slump["unemployment.predicted"]["2009-10":"2010-07"] == 10).all()
    inflation = [one["inflation.predicted"]["2010-07-01"] for one in (slump, ahead)]
    assert inflation == pytest.approx([-2.9, -2.4], abs=0.05)
    assert Path("nairu.png").read_bytes().startswith(b"\x89PNG")


def test_japans_figures_are_those_printed_and_near_takabes(files, capsys):
    run_page("docs/nairu.md")
    summaries = capsys.readouterr().err
    assert re.findall(r"(?m)^nairu, .*: (.*converged)$", summaries) == [
        "converged",
        "converged",
        "NOT converged",
    ]
    assert "without limit as alpha nears its bound" in summaries
    page = (CHECKOUT / "docs/nairu.md").read_text(encoding="utf-8")
    for name in ("kalman.csv", "taxes.csv", "flat.csv", "drifting.csv"):
        nairu = result(name)["state.nairu"]
        ours = [nairu[year].mean() for year in ("1985", "1990", "1995", slice("1990", "2002"))]
        [row] = re.findall(rf"^\|.*`{name}`.*", page, re.MULTILINE)
        printed = [float(cell) for cell in row.split("|")[2:6]]
        assert ours == pytest.approx(printed, abs=0.15 if name == "drifting.csv" else 0.011)
        if name in ("kalman.csv", "drifting.csv"):
            assert ours == pytest.approx([2.8, 2.6, 3.1, 3.5], abs=0.4)
    beta = result("drifting.csv")["parameter.beta"]
    assert beta["1990":"1996"].mean() < beta["2000":].mean() < 0


def test_every_command_of_the_papers_page_runs(files, capsys):
    run_page("docs/papers.md")
    # Four years, since the test above runs the whole sample with these 10,000 particles.
    japan = pd.read_csv("japan_quarterly.csv", index_col="date").loc["1983":"1987"]
    japan.iloc[:, [0, 3]].set_axis(["unemployment", "inflation"], axis=1).to_csv("japan.csv")
    page = (CHECKOUT / "docs/papers.md").read_text(encoding="utf-8")
    commands = re.findall(r"\| `statecast ([^`]+)` \|", page)
    assert len(commands) > 40
    failed = [command for command in commands if main(shlex.split(command)) != 0]
    assert failed == [], capsys.readouterr().err
    [call] = re.findall(r"`(smooth_point\(.*?)`", page)
    assert len(eval(call, {"pd": pd, "smooth_point": smooth_point})) > 70
