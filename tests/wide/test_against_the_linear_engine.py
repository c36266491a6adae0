"""Values taken one at a time give the figures of values that are variables of one Gaussian."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import Filter, ModelError, draw_states, fit, load_model, run, smooth
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.report import Query
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.filters.versions import StateVersion
from statecast.filters.wide import smoothing
from statecast.filters.wide.engine import WideEngine
from statecast.models.linear.building import narrow_engine
from tests.linear.oracles import with_statsmodels

QUERY = Query((0.1,), states=True)


def keys_of(values, seed=0, **more):
    random = np.random.default_rng(seed)
    design = random.normal(size=(values, 3))
    design[: values - 2, 0] = 0  # so that only the last values tell of the first state
    return {
        "kind": "linear",
        "transition": [[0.9, 0, 0], [0, 1, 0.2], [0, 0, -0.5]],
        "state_intercept": [0, 0.1, 0.3],
        "state_covariance": [[1, 0.3, 0], [0.3, 0.5, 0], [0, 0, 2]],
        "design": design,
        "observation_intercept": random.normal(size=values),
        "observation_covariance": [0, *random.uniform(0.2, 2, values - 1)],
        "start": ["diffuse", "diffuse", "stationary"],
    } | more


def holed(values, ticks=50, seed=1):
    random = np.random.default_rng(seed)
    table = 100 + random.normal(size=(ticks, values)).cumsum(axis=0)
    table[random.random(table.shape) < 0.15] = np.nan
    table[:4, -2:] = table[20:22] = table[30:45, 3] = table[-2:, :5] = np.nan
    return table


def both(model):
    model = load_model(model.to_dict(), open_gaps=7)
    narrow = narrow_engine(model._weighted_space(), model.takes_differences)
    assert isinstance(model.engine(), WideEngine)
    return model.stepper(), Stepper(model.frame(), narrow)


def assert_alike(model, ticks, lags=(None, 0, 3)):
    ours, theirs = both(model)
    found, expected = (one.step_all(one.start(), ticks, QUERY).figures() for one in (ours, theirs))
    for name, *tables in zip(found._fields, found, expected, strict=True):
        assert_allclose(*tables, rtol=1e-7, atol=1e-7, err_msg=name)
    blank = np.isnan(ours.series(ours.start(), ticks).values)
    for lag in lags:
        found, expected = (one.smooth(one.start(), ticks, lag) for one in (ours, theirs))
        assert_allclose(found.states, expected.states, rtol=1e-7, atol=1e-6)
        assert_allclose(found.values[blank], expected.values[blank], rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("values", [16, 30])
@pytest.mark.parametrize("transform", ["none", "log", "difference", "log_return"])
def test_with_blanks_and_a_diffuse_start_under_each_transform(values, transform, monkeypatch):
    monkeypatch.setattr(smoothing, "PIECE_BYTES", 1)
    model = load_model(keys_of(values), transform=transform)
    assert_alike(model, Ticks.of_one_stream(holed(values)))


@pytest.mark.parametrize("transform", ["none", "difference"])
def test_across_gaps_in_time_with_inputs_and_dates_that_count_for_less(transform):
    keys = keys_of(30, inputs=["x"], step="1d", downweight={"first": "1970-02", "weight": 0.3})
    keys["observation_intercept"] = ["2 * x", *[0.5] * 29]
    keys["observation_covariance"][:2] = [0.1, "x * x"]
    days = np.cumsum(np.random.default_rng(2).choice([1, 1, 1, 3, 40], 50))
    inputs = np.random.default_rng(3).uniform(1, 2, (50, 1))
    ticks = Ticks.of_one_stream(holed(30), inputs, days * 86_400 * 10**9)
    assert_alike(load_model(keys, transform=transform), ticks, [None])


def test_with_lags_of_the_values_and_the_openings_of_a_calendar():
    keys = keys_of(16, step="1d", calendar={"days": "Mon-Fri"})
    keys["observation_intercept"] = ["0.5 * y3[-1]", *[0.5] * 15]
    times = pd.bdate_range("2024-01-01", periods=50).as_unit("ns").asi8
    assert_alike(load_model(keys), Ticks.of_one_stream(holed(16), None, times), [None])


@pytest.mark.parametrize("start", ["diffuse", "stationary"])
def test_values_with_no_noise_that_repeat_each_other_teach_nothing_twice(start):
    keys = keys_of(16, start=start, transition=0.7 * np.eye(3), observation_intercept=[0] * 16)
    keys["design"][1], keys["observation_covariance"][1] = 3 * keys["design"][0], 0
    values = holed(16)
    values[:, 1] = 3 * values[:, 0]
    ticks = Ticks.of_one_stream(values)
    found, expected = (one.step_all(one.start(), ticks, QUERY) for one in both(load_model(keys)))
    assert_allclose(found.figures().states, expected.figures().states, atol=1e-7)


def test_equations_with_many_values(monkeypatch):
    lines = ["x ~ normal(x[-1], sqrt(dt))", "z ~ normal(0.5 * z[-1], 1)"]
    lines += [f"y{i} ~ normal(x + {i / 10} * z + 0.1 * t, {1 + i / 20})" for i in range(24)]
    keys = {"equations": "\n".join(lines), "observed": [f"y{i}" for i in range(24)], "step": "1s"}
    model = load_model("equations", **keys)
    ticks = Ticks.of_one_stream(holed(24), None, 10**9 * (np.arange(50) * 3 // 2))
    wide = model.stepper()
    monkeypatch.setattr("statecast.models.linear.width.FEWEST_WIDE_VALUES", 25)
    assert (type(wide.engine), type(model.engine())) == (WideEngine, LinearEngine)
    steppers = wide, model.stepper()
    assert_allclose(*(it.step_all(it.start(), ticks, QUERY).buffer for it in steppers), atol=1e-7)


def test_the_likelihood_is_that_of_statsmodels():
    keys = keys_of(40, start="stationary", transition=np.diag([0.9, 0.5, -0.5]))
    keys |= {"selection": np.eye(3), "state_covariance": np.eye(3), "state_intercept": np.ones(3)}
    keys["observation_covariance"] = np.diag(np.add(keys["observation_covariance"], 0.1))
    values = holed(40) - 100
    expected = with_statsmodels(keys, values)
    assert_allclose(run(values, keys).log_likelihood.sum(), expected.llf, rtol=1e-10)


def test_many_open_gaps_are_exact_unless_the_model_remembers_fewer():
    keys = keys_of(40, transform="difference", start="stationary", transition=0.5 * np.eye(3))
    keys["observation_covariance"][0] = 1.0
    random = np.random.default_rng(0)
    changes = random.normal(size=(60, 3)) @ keys["design"].T + random.normal(size=(60, 40))
    values = (changes + keys["observation_intercept"]).cumsum(axis=0)
    for value in range(12):
        values[10 + value : 40, value] = np.nan
    ticks = Ticks.of_one_stream(values)
    found, expected = (
        one.step_all(one.start(), ticks, QUERY).figures().predicted[2:]
        for one in both(load_model(keys))
    )
    errors = abs(found - expected)[..., :2] / expected[..., 1:2]
    assert 1e-6 < errors.max() < 0.1
    for more, engine in (({}, LinearEngine), ({"open_gaps": 12}, WideEngine)):
        stepper = load_model(keys, **more).stepper()
        assert isinstance(stepper.engine, engine)
        found = stepper.step_all(stepper.start(), ticks, QUERY).figures().predicted[2:]
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("age", [0, 2, 12])
def test_a_state_in_the_linear_engines_layout_is_upgraded(transform, age):
    wide, narrow = both(load_model(keys_of(30), transform=transform))
    values = holed(30)
    narrow.step_all(old := narrow.start(), Ticks.of_one_stream(values[:age]))
    new = wide.upgraded(old, StateVersion(wide.version.frame, 1))
    later = Ticks.of_one_stream(values[age:])
    found, expected = wide.step_all(new, later, QUERY), narrow.step_all(old, later, QUERY)
    assert_allclose(found.buffer, expected.buffer, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("transform", ["none", "difference"])
def test_a_filter_that_the_first_release_saved_goes_on_with_its_figures(transform):
    with np.load(Path(__file__).with_name("saved_by_0.1.0.npz")) as golden:
        live = Filter.from_bytes(golden[f"saved_{transform}"].tobytes())
        found = live.observe_many(golden["values"]).filter(regex=r"^(state|log_l|y0\.pred)")
        assert_allclose(found, golden[f"figures_{transform}"], rtol=1e-8)
        saved = golden[f"saved_{transform}"].tobytes()
    stored = json.loads(saved[28 : 28 + int.from_bytes(saved[24:28], "little")])["model"]
    assert len(stored["observation_covariance"][0]) == 70
    assert load_model(live.model.to_dict()).matches_stored(stored)
    assert live.model.to_dict().items() >= stored.items()


@pytest.mark.parametrize("method", ["maximum_likelihood", "em"])
def test_a_fit_finds_what_it_finds_on_the_linear_engine(method, monkeypatch):
    keys = {"kind": "linear", "transition": 1, "design": [[1]] * 16, "state_covariance": {}}
    keys |= {"observation_covariance": [{}, {}, *[1] * 14]}
    random = np.random.default_rng(0)
    values = random.normal(size=(30, 1)).cumsum(axis=0) + random.normal(size=(30, 16))
    values[random.random(values.shape) < 0.1] = np.nan
    found = fit(values, keys, method=method)
    monkeypatch.setattr("statecast.models.linear.width.FEWEST_WIDE_VALUES", 17)
    assert isinstance(found.model.engine(), LinearEngine)
    expected = fit(values, keys, method=method)
    assert found.parameters == pytest.approx(expected.parameters, rel=1e-4)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("transform", ["none", "difference"])
def test_the_joint_moments_ahead_agree(transform, summed):
    found = []
    for stepper in both(load_model(keys_of(30), transform=transform)):
        stepper.step_all(state := stepper.start(), Ticks.of_one_stream(holed(30)))
        series = stepper.series(state, stepper.ticks_ahead(state, 4, None))
        found.append(stepper.engine.moments_ahead(stepper.header(state).rest, series, summed))
    for ours, theirs in zip(*found, strict=True):
        assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("transform", ["none", "log", "difference"])
def test_a_state_is_rescaled_exactly(transform):
    keys = {"kind": "linear", "transition": 1, "design": [[1]] * 30, "state_covariance": 1}
    model = load_model(keys, observation_covariance=[2] * 30, transform=transform, open_gaps=7)
    stepper, values = model.stepper(), holed(30)
    stepper.step_all(rescaled := stepper.start(), Ticks.of_one_stream(values[:35]))
    stepper.step_all(rerun := stepper.start(), Ticks.of_one_stream(3 * values[:35]))
    stepper.rescale(rescaled, 3.0)
    later = Ticks.of_one_stream(3 * values[35:])
    assert_allclose(*(stepper.step_all(one, later, QUERY).buffer for one in (rescaled, rerun)))


def test_a_thousand_values_take_memory_in_proportion():
    (live := Filter(keys_of(200))).observe_many(holed(200))
    assert len(saved := live.to_bytes()) < 20_000  # with the model's text
    assert Filter.from_bytes(saved).to_bytes() == saved
    summed = load_model(keys_of(200), transform="difference", open_gaps=7)
    assert 8 * summed.stepper().state_size < 20_000
    values = holed(1000)
    table = smooth(values, keys_of(1000))
    assert np.isfinite(table["y3.smoothed"]).all()
    assert 8 * load_model(keys_of(1000)).stepper().state_size < 20_000


def test_a_fit_puts_its_number_into_a_long_diagonal():
    keys = keys_of(70, observation_covariance=[1, {}, *[1] * 68])
    found = fit(holed(70), keys)
    written = np.array(found.model.to_dict()["observation_covariance"])
    assert_allclose(written, np.diag([1, *found.parameters.values(), *[1] * 68]))


def test_a_seed_draws_the_paths_that_it_draws_on_the_linear_engine(monkeypatch):
    found = draw_states(holed(20), keys_of(20), 3, seed=1)
    monkeypatch.setattr("statecast.models.linear.width.FEWEST_WIDE_VALUES", 21)
    assert_allclose(found, draw_states(holed(20), keys_of(20), 3, seed=1))


def test_what_cannot_be_taken_one_at_a_time_is_refused_by_name():
    keys = keys_of(300, inputs=["x"], transform="difference")
    keys["design"] = [["x", 0, 0], *keys["design"][1:]]
    with pytest.raises(ModelError, match="at most 256 values if it takes differences"):
        load_model(keys)
    with pytest.raises(ModelError, match="the noises must be independent"):
        load_model(keys_of(300, observation_covariance=np.eye(300) + 1))
    with pytest.raises(ModelError, match="cannot learn as it goes"):
        Filter(keys_of(300, observation_covariance=[{}] * 300))
    with pytest.raises(ModelError, match="expected 300 entries"):
        load_model(keys_of(300, observation_covariance=[1] * 299))
