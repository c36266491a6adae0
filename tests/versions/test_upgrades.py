"""A state goes through every later layout in turn, and its stream goes on with the same numbers."""

import numpy as np
import pytest

from statecast.analysis import Filter
from statecast.filters import stepper as stepping
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.versions import IncompatibleStateError, StateVersion
from statecast.models.reading import parse_model
from tests.golden import releases, saved_filters

TREND = {"kind": "local_trend", "level_variance": 1, "slope_variance": 0.1, "noise_variance": 2}


def add_a_cell(state):
    return np.append(state, 7.0)


def reverse(state):
    return state[::-1]


def add_a_counter(frame, state):
    return np.insert(state, frame.header_size - 1, 0.0)


@pytest.fixture
def stepper(monkeypatch):
    """Its header is in a second layout and its engine in a third."""
    monkeypatch.setattr(LinearEngine, "upgrades", (add_a_cell, reverse))
    monkeypatch.setattr(stepping, "HEADER_UPGRADES", (add_a_counter,))
    monkeypatch.setattr(stepping, "resume", lambda *_: None)  # which belongs to the real upgrade
    return parse_model(TREND).stepper()


@pytest.mark.parametrize("frame", [1, 2])
@pytest.mark.parametrize("engine", [1, 2, 3])
def test_each_part_takes_the_upgrades_after_its_own_version(stepper, frame, engine):
    header = [*range(1, stepper.frame.header_size), 0]
    rest = [7, *range(100, 99 + stepper.engine.state_size)]
    headers, rests = [header[:-1], header], [rest[:0:-1], rest[::-1], rest]
    stored = np.array(headers[frame - 1] + rests[engine - 1], float)
    upgraded = stepper.upgraded(stored, StateVersion(frame, engine))
    assert stepper.version == (2, 3)
    assert upgraded.tolist() == header + rest
    assert upgraded.flags.carray and not np.shares_memory(upgraded, stored)


@pytest.mark.parametrize(
    ("version", "spare", "message"),
    [
        ((3, 1), 0, "layout 3.1, from a newer statecast; this one reads layouts up to 2.3"),
        ((1, 4), 0, "newer"),
        ((0, 1), 0, "start at 1.1"),
        ((2, 3), 1, "does not fit its model"),
        ((2, 1), 0, "does not fit its model"),
        ((1, 1), -1000, "state of 0 numbers in layout 1.1 does not fit"),
    ],
)
def test_a_state_that_is_newer_or_does_not_fit_is_refused(stepper, version, spare, message):
    with pytest.raises(IncompatibleStateError, match=message):
        stepper.upgraded(np.zeros(max(0, stepper.state_size + spare)), StateVersion(*version))


def test_a_saved_filter_goes_on_in_a_later_layout_and_not_in_an_earlier(monkeypatch):
    values = np.random.default_rng(0).normal(size=30).cumsum()
    original = Filter(TREND)
    original.observe_many(values[:20])
    state, size = original._table.state, original._stepper.frame.header_size
    assert original._stepper.version == (2, 1)
    today = state.copy()
    state[size:] = np.roll(today[size:], -1)[::-1]  # as if the first layout had been this one
    first = original.to_bytes()
    state[:] = today

    with monkeypatch.context() as patch:
        patch.setattr(LinearEngine, "upgrades", (reverse, lambda rest: np.roll(rest, 1)))
        third = Filter.from_bytes(first).to_bytes()
        restored = Filter.from_bytes(third)
    assert restored.observe_many(values[20:]).equals(original.observe_many(values[20:]))
    assert third[16] == 2  # release 0.1.0 refuses any format but the first
    with pytest.raises(ValueError, match=r"layout 2\.3, from a newer statecast"):
        Filter.from_bytes(third)


def test_a_stored_auto_stream_keeps_its_spacing():
    golden = saved_filters.read(releases.HERE / "filters-0.1.0" / "auto-0.npz")
    times = Filter.from_bytes(golden["saved_60"].tobytes()).forecast_times(2)
    assert [time.timestamp() for time in times] == [1_700_000_000 + 3600 * n for n in (60, 61)]
