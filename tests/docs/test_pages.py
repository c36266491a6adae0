import re
import runpy
import sys

import numpy as np
import pandas as pd
import pytest

import statecast.analysis
from statecast.cli.main import COMMANDS
from statecast.models.kinds import KINDS
from tests.docs.pages import CHECKOUT, make_example_data, run_page

PAGES = sorted((CHECKOUT / "docs").glob("*.md"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_example_data()


@pytest.mark.parametrize(
    "page",
    [
        "models",
        "auto",
        "linear",
        "parameters",
        "library",
        "risk",
        "backtest",
        "time",
        "forecasting",
    ],
)
def test_the_examples_run(page):
    run_page(f"docs/{page}.md")


def test_the_commands_run(start_server, capsys):
    run_page("docs/command-line.md", start_server().address)
    assert "fx/USDJPY,harrison_stevens,80,80," in capsys.readouterr().out


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/models.md", KINDS),
        ("docs/library.md", statecast.analysis.__all__),
        ("docs/command-line.md", COMMANDS),
    ],
)
def test_a_reference_lists_all_that_there_is(page, names):
    text = (CHECKOUT / page).read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_readme_flags_its_spike(start_server, tmp_path):
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    estimate = run_page("README.md", start_server().address)["estimate"]
    assert max(estimate.regime_probabilities, key=estimate.regime_probabilities.get) == "outlier"


def test_the_fleets_walk_through_finds_the_zone(start_server):
    names = run_page("docs/fleet.md", start_server().address)
    names["client"].close()
    assert names["worst"].value[:5].tolist() == [0] * 5
    assert names["found"].group.tolist() == ['requests{zone="z3"}'] * 5


def test_the_nowcast_is_what_its_page_says_and_moves_with_a_release(start_server):
    run_page("docs/for-economists.md", only="4. Nowcast this quarter's GDP")
    last = pd.read_csv("nowcast.csv").iloc[-1]
    assert last[["state.gdp.nowcast", "state.gdp.nowcast.stddev"]].tolist() == (
        pytest.approx([1.5, 1.8], abs=0.05)
    )
    names = run_page("docs/factor.md", start_server().address)
    names["client"].close()
    assert names["nowcast"].round(1).tolist() == [1.5, 1.8]
    june, may = (names[month].estimate.states["gdp.nowcast"].mean for month in ("june", "may"))
    assert names["nowcast"].iloc[0] < may < june


def test_the_covariance_pages_split_leaves_the_risk_as_it_was(start_server):
    names = run_page("docs/covariance.md", start_server().address)
    with names["client"] as client:
        np.testing.assert_allclose(client.covariance("book"), names["live"].covariance())


def test_the_readmes_picture_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["first_chart.py"])
    table = runpy.run_path(str(CHECKOUT / "examples" / "first_chart.py"))["table"]
    assert np.flatnonzero(table.anomaly_score > 3).tolist() == [50, 130, 131]  # spike, and shift
    assert (tmp_path / "first_chart.png").exists()


def test_the_quants_walk_through_shows_the_fall(start_server):
    names = run_page("docs/for-quants.md", start_server().address)
    answers, client = names["answers"], names["client"]
    assert answers.volatilities.argmax() == answers.anomaly_scores.argmax() == 1
    assert client.get_stream("eq/BBB").estimate.volatility[0] < answers.volatilities[1]
    assert client.history("eq/BBB").volatilities[-1] == pytest.approx(answers.volatilities[1])
    assert names["after_split"].anomaly_score < 1
    assert names["riskiest"].stream_id[0] == "eq/BBB"
    assert {client.get_stream(one).model["kind"] for one in names["ids"]} == {
        "stochastic_volatility"
    }


def headings(path):
    titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [CHECKOUT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not heading or heading in headings(target), f"{file}#{heading}"


def test_the_index_leads_to_every_page():
    index = (CHECKOUT / "docs" / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f"({page.name})" not in index] == ["README.md"]


def test_the_readme_and_the_walk_throughs_stay_short():
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("for-*.md")]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < 3_500
