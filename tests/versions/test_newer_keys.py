"""A key that a later release adds changes nothing for a stream that was stored without it."""

import json
from typing import Annotated

import pytest

from statecast.analysis import Filter
from statecast.models.grammar import Section, WhenNotStored
from statecast.models.kinds import KINDS
from statecast.models.kinds.local import LocalLevel
from statecast.models.reading import parse_model, parse_stored_model
from tests.kinds.cases import cases


class Part(Section):
    size: int = 1
    damped: Annotated[bool, WhenNotStored(False)] = True


class Toy(LocalLevel):
    kind: str = "toy"
    robust: Annotated[bool, WhenNotStored(False)] = True
    limit: int | None = None
    part: Part = Part(damped=True)
    parts: tuple[Part, ...] = (Part(),)
    named: dict[str, Part] = {"a": Part()}  # noqa: RUF012


ASKED = {"kind": "toy", "level_variance": 1.0, "noise_variance": 2.0}
PART = {"size": 1}
OLD = {**parse_model({**ASKED, "kind": "local_level"}).to_dict(), "kind": "toy"}
OLD |= {"part": PART, "parts": [PART], "named": {"a": PART}}


@pytest.fixture(autouse=True)
def toy_kind(monkeypatch):
    monkeypatch.setitem(KINDS, "toy", Toy)


def switches(model):
    return {model.robust, model.part.damped, model.parts[0].damped, model.named["a"].damped}


def test_a_newer_key_is_on_for_a_new_model_and_off_for_a_stored_one():
    assert switches(parse_model(OLD)) == {True}
    assert switches(parse_stored_model(OLD)) == {False}
    assert switches(parse_stored_model(parse_model(ASKED).to_dict())) == {True}
    assert switches(parse_model(parse_stored_model(OLD).to_dict())) == {False}


def test_a_saved_filter_keeps_its_meaning(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Toy, "compact_keys", lambda _: OLD)
        saved = Filter(ASKED).to_bytes()
    assert switches(Filter.from_bytes(saved).model) == {False}


@pytest.mark.parametrize(
    ("keys", "matches"),
    [
        ({}, True),
        ({"part": PART, "parts": [{}], "named": {"a": PART}}, True),
        ({"robust": False, "part": {"damped": False}}, True),
        ({"robust": None}, True),
        ({"robust": True}, False),
        ({"limit": 3}, False),
        ({"step": "1d"}, False),
        ({"part": {"damped": True}}, False),
        ({"parts": [{"damped": True}]}, False),
        ({"named": {"a": {"damped": True}}}, False),
        ({"parts": [{"size": 2}]}, False),
        ({"parts": [{}, {}]}, False),
        ({"named": {"b": {}}}, False),
        ({"noise_variance": None}, False),
        ({"kind": "local_level"}, False),
    ],
)
def test_a_newer_key_counts_only_if_the_request_gives_it(keys, matches):
    assert parse_model({**ASKED, **keys}).matches_stored(OLD) is matches


@pytest.mark.parametrize("keys", [{"robust": False}, {"limit": 3}, {"part": {"damped": False}}])
def test_a_stored_key_counts_though_the_request_leaves_it_out(keys):
    assert not parse_model(ASKED).matches_stored({**OLD, **keys})


@cases()
def test_a_model_matches_its_own_text_and_no_other_example_s(case):
    model = case.model()
    for example in KINDS[case.kind].examples:
        other = parse_model({"kind": case.kind, **example.options})
        # `incidents` counts only in a request that gives it.
        unasked = {} if "incidents" in case.example.options else {"incidents": None}
        same = {**example.options, **unasked} == {**case.example.options, **unasked}
        assert model.matches_stored(json.loads(other.to_json())) == same


def test_a_zone_that_a_fit_took_from_its_data_does_not_count():
    keys = {**ASKED, "kind": "local_level"}
    stored, zoned = parse_model(keys).to_dict(), {**keys, "time_zone": "Europe/Berlin"}
    assert parse_model(zoned).matches_stored(stored)
    assert not parse_model(zoned).matches_stored({**stored, "time_zone": "Asia/Tokyo"})
    assert not parse_model({**zoned, "calendar": {"days": "Mon-Fri"}}).matches_stored(stored)
