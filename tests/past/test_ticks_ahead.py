"""The setting max_ahead."""

import numpy as np
import pytest

from statecast.client import Client, Outcome, RefusedError, Tick
from tests.service.calls import ALL_TREND, TREND, forecasts

NOW = np.datetime64("now", "s")
TYPO = NOW + np.timedelta64(2, "h")


@pytest.fixture
def client(start_server):
    address = start_server(rules=ALL_TREND, max_ahead="1h").address
    with Client(address, number_ticks=True) as client:
        yield client


def test_a_tick_too_far_ahead_is_refused_and_blocks_nothing(client):
    with pytest.raises(RefusedError, match="more than 1h ahead") as refused:
        client.observe("s", 1.0, time=TYPO)
    assert refused.value.reason == "FUTURE_TICK"
    assert list(client.list_streams()) == []
    ticks = [Tick("s", 1.0, time=time) for time in (NOW, TYPO, NOW + 3000, None)]
    reasons = [answer.error and answer.error.reason for answer in client.observe_stream(ticks)]
    assert reasons == [None, "FUTURE_TICK", None, None]


@pytest.mark.parametrize("seed", range(3))
def test_the_rest_of_a_batch_keeps_its_places(client, seed):
    random = np.random.default_rng(seed)
    ids, values = random.choice(["a", "b", "c", "d"], 40), random.normal(size=40)
    ahead = (random.random(40) < 0.3) | (ids == "d")
    times = np.where(ahead, TYPO, NOW + np.arange(40))
    answers = client.observe_batch(ids.tolist(), values, times=times)
    assert (answers.outcomes == np.where(ahead, Outcome.REJECTED, Outcome.APPLIED)).all()
    for row, error in answers.errors.items():
        assert (error.reason, f'"{ids[row]}"' in str(error)) == ("FUTURE_TICK", True)
    for name in "abc":
        rows = (ids == name) & ~ahead
        np.testing.assert_array_equal(answers.forecast_means[rows], forecasts(TREND, values[rows]))
    assert [stream.stream_id for stream in client.list_streams()] == ["a", "b", "c"]
    assert len(client.observe_batch("a", [1.0, 2.0], times=[TYPO, TYPO]).errors) == 2
