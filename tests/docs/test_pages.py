import pytest
from statsmodels.datasets import nile

import statecast.analysis
from statecast.cli.main import COMMANDS
from statecast.models.kinds import KINDS
from tests.docs.pages import CHECKOUT, run_page

PAGES = sorted((CHECKOUT / "docs").glob("*.md"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nile.load_pandas().data.astype(int).to_csv("nile.csv", index=False)


@pytest.mark.parametrize(
    "page", ["models", "linear", "learning", "library", "command-line", "architecture", "risk"]
)
def test_the_examples_run(page):
    run_page(f"docs/{page}.md")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/models.md", KINDS),
        ("docs/library.md", statecast.analysis.__all__),
        ("docs/command-line.md", [command.name for command in COMMANDS]),
    ],
)
def test_a_reference_lists_all_that_there_is(page, names):
    text = (CHECKOUT / page).read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []
