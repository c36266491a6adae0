"""Blocks of particles give the figures of the linear engine's own kernels, run one by one."""

import numpy as np
import pytest

from statecast.filters.learning.blocks.layout import APART, ENTRIES
from statecast.filters.learning.blocks.vectors import BLOCK
from statecast.filters.replay import Replay
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models import load_model

TICKS = 50
QUERY = Query(levels=(0.1,), states=True)
OPEN = {"prior": "normal(0.7, 0.3)"}  # which is not stationary in some particles

MODELS = {
    "level": {"kind": "local_level"},
    "trend of sums": {"kind": "local_trend", "transform": "difference"},
    "arima": {"kind": "arima", "order": [2, 1, 1], "constant": {}},
    "explosive in part": {"kind": "arima", "order": [1, 0, 0], "ar": [OPEN]},
    "regression": {"kind": "regression", "inputs": ["a", "b"]},
    "nairu": {"kind": "nairu"},
    "drifting nairu": {"kind": "nairu", "drift": 0.05, "curve": "linear", "disruptions": False},
    "two sums": {
        "kind": "equations",
        "transform": "difference",
        "observed": ["y", "z"],
        "parameters": {"s": {}, "w": {}, "phi": {"lower": 0, "upper": 1}},
        "initial": {"k": "normal(1, s)"},
        "equations": "x ~ normal(1 + phi * x[-1], s)\nk ~ normal(k[-1], 0.1)\n"
        "y ~ normal(x + k, 1)\nz ~ normal(w * x * cos(t), s)",
    },
}


def ticks_for(model, messy):
    random = np.random.default_rng(5)
    values = 8 + 0.2 * random.normal(size=(TICKS, len(model.value_names))).cumsum(axis=0)
    inputs, times = random.normal(size=(TICKS, len(model.input_names))), None
    if messy:
        values[random.random(values.shape) < 0.15] = values[:2, -1] = np.nan
        values[35] += 40
        inputs[:20, -1:] = 0  # so that a coefficient stays diffuse
        times = 10**9 * random.choice([1, 1, 1, 1, 3], TICKS).cumsum()
    return Ticks.of_one_stream(values, inputs, times)


@pytest.mark.parametrize("messy", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_blocks_equal_single_particles(name, messy):
    model = load_model(MODELS[name] | {"particles": 70} | ({"step": "1s"} if messy else {}))
    together, singly, ticks = model.stepper(), model.stepper(), ticks_for(model, messy)
    system = singly.engine.system
    assert system.plan.columns
    singly.engine.system = system._replace(plan=system.plan._replace(columns=0))
    # Both take each tick from the same state, so that no rounding error grows by resampling.
    state = together.start()
    for row in range(TICKS):
        tick, other = Ticks._make(column[row : row + 1] for column in ticks), state.copy()
        found, expected = together.step_all(state, tick, QUERY), singly.step_all(other, tick, QUERY)
        np.testing.assert_allclose(found.buffer, expected.buffer, 1e-6, 1e-7, err_msg=str(row))
        if row % 7 == 3:  # each reads what the other has stored
            state = other


@pytest.mark.parametrize("name", MODELS)
def test_ordinary_ticks_are_taken_in_blocks(name):
    model = load_model(MODELS[name] | {"particles": 70})
    stepper = model.stepper()
    series = stepper.series(stepper.start(), ticks_for(model, False))
    replay, packed = Replay(stepper.engine, stepper.engine.new_state(), series), []
    for row in range(TICKS):
        replay.apply(row)
        packed.append(np.count_nonzero(replay.work.work.blocks.headers[:, ENTRIES] != APART))
    assert np.median(packed) >= 70 / BLOCK


@pytest.mark.parametrize("messy", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_run_of_ticks_gives_the_bits_of_one_tick_at_a_time(name, messy):
    model = load_model(MODELS[name] | {"particles": 70} | ({"step": "1s"} if messy else {}))
    stepper, ticks = model.stepper(), ticks_for(model, messy)
    whole, single = stepper.start(), stepper.start()
    expected = stepper.step_all(whole, ticks, QUERY).figures()
    for row in range(TICKS):
        tick = Ticks._make(column[row : row + 1] for column in ticks)
        for found, wanted in zip(
            stepper.step_all(single, tick, QUERY).figures(), expected, strict=True
        ):
            np.testing.assert_array_equal(found[0], wanted[row], str(row))
    np.testing.assert_array_equal(single, whole)


def test_a_refused_tick_and_another_stream_leave_a_run_as_it_was():
    text = "x ~ normal(x[-1], s)\ny ~ normal(x, sqrt(v))"
    stepper = load_model("equations", equations=text, inputs=["v"], parameters={"s": {}}).stepper()
    values, inputs = np.random.default_rng(0).normal(size=(40, 1)), np.ones((40, 1))
    inputs[[12, 13, 30]], streams = -1, np.repeat([0, 1, 0, 1], 10)
    states = np.array([stepper.start()] * 2)
    ticks = Ticks.of_one_stream(values, inputs)._replace(streams=streams)
    assert np.flatnonzero(stepper.step(states, ticks).statuses).tolist() == [12, 13, 30]
    for stream in range(2):
        taken, alone = (streams == stream) & (inputs[:, 0] > 0), stepper.start()
        stepper.step_all(alone, Ticks.of_one_stream(values[taken], inputs[taken]))
        np.testing.assert_array_equal(states[stream], alone)
