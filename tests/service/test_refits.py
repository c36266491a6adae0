"""Refits: what a stream remembers of its open parameters, and fits that must prove better."""

import json

import numpy as np
import pytest

from statecast.analysis import Filter, fit, load_model, run, smooth
from statecast.analysis.refitting import compare
from statecast.cli.main import main
from statecast.client import Client, RefusedError
from statecast.models.reopening import open_parts, remembering, reopened, with_memory
from statecast.service import limits
from tests.docs.pages import run_page

OPEN = {"kind": "local_level", "level_variance": {"upper": 0.05}}
WIDE = {"kind": "local_level", "level_variance": 0.1, "noise_variance": 100}
RANDOM = np.random.default_rng(0)
VALUES = RANDOM.normal(0, 0.3, 600).cumsum() + RANDOM.normal(size=600)


@pytest.fixture
def client(server):
    with Client(server.address) as client:
        yield client


def test_a_stream_fits_again_what_was_open_wherever_it_goes(client, start_server, tmp_path):
    client.create_stream("s", OPEN)
    client.observe_batch("s", VALUES[:100])
    first = client.fit_stream("s", apply=True)
    assert first.model == client.get_stream("s").model == fit(VALUES[:100], OPEN).model.to_dict()
    client.create_stream("s", first.model)
    client.update_stream("s", first.model | {"lower": -1000})
    client.observe_batch("s", VALUES[100:150])
    with Client(start_server(data_dir=tmp_path / "other").address) as other:
        other.import_streams(client.export_streams())
        second = other.fit_stream("s")
    assert second.parameters == fit(VALUES[:150], OPEN).parameters
    assert second.parameters["level_variance"] == pytest.approx(0.05)  # at its bound
    assert second.model["lower"] == -1000


def test_a_fit_that_is_passed_on_by_hand_is_remembered_too(client):
    client.create_stream("s", OPEN)
    client.observe_batch("s", VALUES[:100])
    for _ in range(2):
        found = client.fit_stream("s")
        assert (len(found.parameters), found.applied) == (2, False)
        client.update_stream("s", found.model)


def test_a_fit_with_nothing_to_estimate_is_no_success(client):
    client.create_stream("s", WIDE)
    client.observe_batch("s", VALUES[:100])
    found = client.fit_stream("s", apply=True)
    assert not (found.converged or found.applied)
    assert "nothing to estimate" in found.reason


def test_a_better_fit_is_applied_once_and_its_figures_are_those_of_unseen_ticks(client):
    client.create_stream("s", WIDE)
    client.observe_batch("s", VALUES[:60])
    early = client.fit_stream("s", "local_level", apply_if_better=True)
    assert (early.applied, early.comparison) == (False, None)
    assert "needs 80 ticks, and there are 60" in early.reason
    client.observe_batch("s", VALUES[60:160])
    found = client.fit_stream("s", "local_level", apply_if_better=True)
    fitted = fit(VALUES[:120], "local_level").model
    live, ours = (run(VALUES[:160], one).log_likelihood[120:].sum() for one in (WIDE, fitted))
    assert (found.applied, found.tick_count, found.comparison.tick_count) == (True, 120, 40)
    assert found.comparison.live_log_likelihood == pytest.approx(live)
    assert found.comparison.fitted_log_likelihood == pytest.approx(ours)
    assert client.get_stream("s").model == fitted.to_dict()
    again = client.fit_stream("s", apply_if_better=True)
    assert (again.applied, again.comparison.gain) == (False, 0)
    assert again.reason.startswith("not applied: the fit is no better on the last 40 ticks")
    with pytest.raises(RefusedError, match="not both"):
        client.fit_stream("s", apply=True, apply_if_better=True)


def test_a_refit_keeps_the_state_and_a_rewind_undoes_it(client):
    client.create_stream("s", WIDE)
    for part in VALUES[:500].reshape(-1, 50):
        client.observe_batch("s", part)
    before = client.get_stream("s")
    found = client.fit_stream("s", "local_level", apply_if_better=True)
    assert found.applied
    assert found.kept_state
    offline = Filter(WIDE)
    offline.observe_many(VALUES[:500])
    offline.change_model(found.model)
    served = client.observe("s", VALUES[500]).estimate
    assert served.tick_count == 501
    assert served.forecast[0].mean == offline.observe(VALUES[500]).forecast[0].mean
    client.rewind("s", tick_count=500)
    after = client.get_stream("s")
    assert after.model == before.model
    assert after.estimate.forecast[0].mean == before.estimate.forecast[0].mean
    assert "nothing to estimate" in client.fit_stream("s").reason


def test_a_rewind_brings_back_a_model_that_learned(client):
    client.create_stream("s", "local_level", keep=300)
    for part in VALUES[:500].reshape(-1, 50):
        client.observe_batch("s", part)
    found = client.fit_stream("s", apply=True)
    assert (found.applied, found.kept_state) == (True, False)
    client.rewind("s", tick_count=client.get_stream("s").tick_count)
    expected = run(VALUES[:501], "local_level")["y.predicted"].iloc[-1]
    assert client.observe("s", VALUES[500]).estimate.predicted[0].mean == expected


def test_a_fit_and_a_smooth_take_only_the_latest_of_many_ticks(start_server, monkeypatch):
    monkeypatch.setattr(limits, "ANALYSED_TICKS", 300)
    with Client(start_server(kept_ticks=20).address) as client:
        client.create_stream("s", WIDE, keep=1000)
        client.observe_batch("s", VALUES)
        assert client.fit_stream("s", "local_level").tick_count == 300
        smoothed = client.smooth("s")
        found = client.fit_stream("s", "local_level", last=200)
    assert [tick.tick_count for tick in smoothed] == list(range(301, 601))
    expected = smooth(VALUES, WIDE)["state.level"][300:]
    np.testing.assert_allclose([tick.states["level"].mean for tick in smoothed], expected)
    assert found.tick_count == 200
    assert found.parameters == fit(VALUES[-200:], "local_level").parameters


def test_the_command_refits_a_prefix_and_goes_on_past_a_stream_that_cannot_be(start_server, capsys):
    address = start_server().address
    with Client(address) as client:
        for stream_id, model in (("eq/a", "auto"), ("eq/b", "local_level")):
            client.create_stream(stream_id, model)
            client.observe_batch(stream_id, VALUES[:160])
    assert main(["refit", "--prefix", "eq/", "--json", "--server", address]) == 1
    printed = capsys.readouterr()
    assert "eq/a" in printed.err
    found = json.loads(printed.out)
    assert (found["stream_id"], found["applied"]) == ("eq/b", False)
    assert found["comparison"]["tick_count"] == 40


def test_luck_a_calm_spell_and_one_outlier_are_not_taken_for_a_better_model():
    random, zeros = np.random.default_rng(1), np.zeros(250)
    assert sum(compare(zeros, random.normal(0, 2, 250)).is_better for _ in range(400)) <= 2
    assert not compare(zeros[:50], np.full(50, 0.15)).is_better
    assert not compare(np.append(zeros[1:], -1e6), zeros).is_better
    assert not compare(zeros, np.append(np.ones(249), -np.inf)).is_better
    assert compare(zeros, zeros + 0.1).is_better
    assert not compare(zeros, zeros + 0.1, live_learns=True).is_better
    assert compare(zeros, random.normal(1, 2, 250)).is_better


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "markov_ar", "order": 0, "switching_variance": True},
        {"kind": "arima", "order": [1, 0, 1], "ma": [0.3], "variance": {"prior": "gamma(2, 1)"}},
        {"kind": "structural", "components": [{"type": "level", "variance": 0.1}, "cycle"]},
    ],
)
def test_a_fitted_model_is_opened_as_it_was(keys):
    model = load_model(keys)
    fitted = fit(VALUES[:60], model).model
    assert not open_parts(fitted)
    assert open_parts(reopened(remembering(fitted, model))) == open_parts(model)


def test_a_model_with_open_parameters_of_its_own_or_of_another_kind_remembers_nothing():
    fitted = with_memory(load_model(WIDE), open_parts(load_model(OPEN)))
    for keys in (WIDE | {"noise_variance": {}}, {"kind": "arima", "order": [0, 1, 0]}):
        assert remembering(load_model(keys), fitted).was_open is None


def test_the_manuals_stream_is_mended_once(start_server):
    names = run_page("docs/changing.md", start_server().address)
    names["client"].close()
    assert (names["first"].applied, names["second"].applied) == (True, False)
    assert names["second"].parameters["noise_variance"] == pytest.approx(1, abs=0.2)


def test_the_summary_of_a_refit_names_only_keys_that_a_user_can_write(client):
    client.create_stream("s", {"kind": "local_level", "level_variance": 1, "noise_variance": 99})
    client.observe_batch("s", np.random.default_rng(0).normal(size=100).cumsum())
    client.fit_stream("s", {"kind": "local_level", "level_variance": 1}, apply=True)
    assert client.get_stream("s").changes[-1].summary.startswith("changed noise_variance, and ran")
