"""Adopting, rescaling and renumbering, each against a run that needed none."""

import numpy as np
import pytest

from benchmarks.metric_shapes import healthy, planted, scaled
from statecast.analysis import Filter, load_model
from statecast.filters.incidents.editing import rescale_layer
from statecast.filters.incidents.layout import KEPT_INCIDENTS
from statecast.filters.incidents.log import incidents_in
from statecast.filters.ticks import Ticks

LEVEL = 100 + healthy("white", 3)
LOCAL_LEVEL = {"kind": "local_level", "level_variance": 1, "noise_variance": 1, "incidents": True}
STEPPER = load_model(LOCAL_LEVEL).stepper()


def ticks_of(series, timed=True):
    times = series.index.as_unit("ns").asi8 if timed else None
    return Ticks.of_one_stream(series.to_numpy()[:, None], None, times)


def state_after(series, timed=True, stepper=STEPPER):
    stepper.step_all(state := stepper.start(), ticks_of(series, timed))
    return state


def with_faults(starts, end=1500):
    series = LEVEL[:end]
    for start in starts:
        series = planted(series, start, 20, scaled(2.0 ** (start / 100)))
    return series


def numbers_in(state):
    return [one.number for one in incidents_in(STEPPER.header(state).incidents)]


def test_adopting_makes_the_present_usual():
    live = Filter("auto")
    live.observe_many(LEVEL[:1000])
    saved = live.to_bytes()
    assert not live.adopt()
    assert live.to_bytes() == saved
    assert live.observe_many(LEVEL[1000:1030] + 100).incident.all()
    assert live.adopt()
    later = live.observe_many(LEVEL[1030:1300] + 100)
    assert not later.incident.any()
    np.testing.assert_allclose(later["y.usual"], 200, atol=2)
    with pytest.raises(ValueError, match="incidents off"):
        Filter("local_level").adopt()


@pytest.mark.parametrize("transform", ["none", "log", "difference", "log_return"])
def test_a_rescaled_layer_is_that_of_rescaled_values(transform):
    stepper, series = load_model(LOCAL_LEVEL, transform=transform).stepper(), with_faults([1490])
    found, expected = (state_after(one, stepper=stepper) for one in (series, series * 0.25))
    rescale_layer(stepper.frame, cells := stepper.header(found).incidents, 0.25)
    assert incidents_in(cells)
    np.testing.assert_allclose(cells, stepper.header(expected).incidents, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("before", "after", "numbers"),
    [
        ([600, 900, 1200], [600, 1200], [1, 3]),
        ([600, 1200], [600, 900, 1205], [1, 3, 2]),
        ([600, 900], [], []),
        ([600, 1499], [1499], [2]),
        ([600, 1490], [1490], [2]),
        ([600], [1499], [2]),
        ([1499], [600, 1499], [2, 1]),
    ],
)
def test_a_correction_keeps_numbers_and_gives_none_twice(before, after, numbers, timed):
    former, series = state_after(with_faults(before), timed), with_faults(after)
    state, later = state_after(series[:-1], timed), state_after(series, timed)
    assert list(STEPPER.renumber(state, later, former).values()) == numbers
    last = STEPPER.step_all(state, ticks_of(series[-1:], timed)).figures().incident
    assert numbers_in(state) == numbers
    assert last == (numbers[-1] if after and after[-1] >= 1490 else 0)
    STEPPER.renumber(later, later, former)
    np.testing.assert_array_equal(state.view(np.int64), later.view(np.int64))
    STEPPER.step_all(state, ticks_of(planted(LEVEL[1500:1700], 150, 50, scaled(1e9)), timed))
    assert numbers_in(state)[-1] == max([len(before), *numbers]) + 1


def test_an_incident_that_is_kept_again_has_its_old_number():
    starts = list(range(600, 600 + 100 * (KEPT_INCIDENTS + 2), 100))
    former = state_after(with_faults(starts, 2500))
    state = state_after(with_faults(starts[:-2] + starts[-1:], 2500))
    STEPPER.renumber(state, state, former)
    assert numbers_in(state) == [*range(2, KEPT_INCIDENTS + 1), KEPT_INCIDENTS + 2]
