"""docs/stability.md lists the public names that the code has: no more and no fewer."""

import re

import pytest

import statecast.analysis
import statecast.client
from statecast.service.gauges.figures import GAUGES
from statecast.service.settings import FLAGS
from tests.docs.pages import CHECKOUT
from tests.docs.surface import sections
from tests.service.calls import scrape

PAGE = (CHECKOUT / "docs" / "stability.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("title", ["The library", "The client", "Commands", "Calls"])
def test_a_section_lists_what_the_code_has(title):
    block = re.search(rf"## {title}\n.*?```text\n(.*?)```", PAGE, re.DOTALL)[1]
    assert block.replace("\n    ", " ").splitlines() == sections()[title]


def test_the_parts_of_the_librarys_estimate_have_the_clients_fields():
    model = {"kind": "local_level", "level_variance": 1, "noise_variance": 1}
    estimate = statecast.analysis.Filter(model).observe(1.0)
    assert estimate.forecast[0]._fields == statecast.client.Distribution.__match_args__
    assert estimate.states["level"]._fields == statecast.client.Moments._fields


def test_every_variable_that_the_code_names_is_listed():
    def variables(text):
        return set(re.findall(r"STATECAST_\w+", text))

    sources = [path for top in ("filters", "service") for path in (CHECKOUT / top).rglob("*.py")]
    named = variables("".join(path.read_text(encoding="utf-8") for path in sources))
    assert named - {f"STATECAST_{name.upper()}" for name in FLAGS} == variables(PAGE)


def test_the_metrics_that_are_listed_are_those_that_are_served(start_server):
    served = re.findall(
        r"# TYPE (statecast_\w+)", scrape(start_server(metrics_listen="127.0.0.1:0"))
    )
    page = (CHECKOUT / "docs" / "metrics.md").read_text(encoding="utf-8")
    gauges = {f"statecast_stream_{name}" for name in GAUGES}
    assert set(re.findall(r"`(statecast_\w+)", page)) == {*served, *gauges}


def test_the_examples_import_only_public_names():
    public = {one.__name__: one.__all__ for one in (statecast.analysis, statecast.client)}
    pages = [page for page in (CHECKOUT / "docs").glob("*.md") if page.stem != "architecture"]
    paths = [CHECKOUT / "README.md", *pages, *(CHECKOUT / "examples").glob("*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    imports = re.findall(r"^from (statecast\S*) import (.*)", text, re.MULTILINE)
    assert imports
    for module, names in imports:
        assert set(names.split(", ")) <= set(public.get(module, ())), module
