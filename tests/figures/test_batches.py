"""What a batch gives only on request, and one time for all of its ticks."""

import asyncio
import datetime

import numpy as np
import pandas as pd
import pytest

from statecast.client import AsyncClient, Client
from statecast.service import limits
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import ALL_TREND, LEVEL, batch, create, failure, get, offline, walk

NOON = 1_704_110_400 * 10**9  # of 1 January 2024


@pytest.fixture
def server(store_settings, start_server):
    return start_server(**store_settings, rules=ALL_TREND)


def test_a_batch_leaves_out_the_state_unless_it_is_asked_for(server):
    create(server, "s", {"kind": "auto"})
    given = {field.name for field, _ in batch(server, ["s"], walk(5)).ListFields()}
    assert "regime_probabilities" in given
    assert not [name for name in given if name.startswith(("state", "param", "revised", "diag"))]


def test_states_lie_back_to_back_under_their_sets_of_names(server):
    create(server, "level", LEVEL)
    answer = batch(server, ["level", "trend", "level"], [1, np.inf, 3], include_state=True)
    sets = [list(answer.state_sets[index].names) for index in answer.state_set_indexes]
    assert sets == [["level"], [], ["level"]]
    expected = offline(LEVEL, [1.0, 3.0]).states[:, 0]
    np.testing.assert_equal(np.c_[answer.state_means, answer.state_stddevs], expected)


def test_more_sets_of_names_than_a_byte_can_number(start_server):
    server, ids = start_server(), [f"s{number}" for number in range(130)]
    keys = "transition", "design", "state_covariance", "observation_covariance"
    matrices = {key: [[1]] for key in keys}
    for name in ids:
        create(server, name, {"kind": "linear", "states": [name], **matrices})
    answer = batch(server, ids, walk(130), include_state=True)
    assert [answer.state_sets[index].names[0] for index in answer.state_set_indexes] == ids


def test_a_long_batch_with_state_comes_back_whole_from_several_calls(start_server):
    async def send(address):
        async with AsyncClient(address) as client:
            await client.create_stream("s", LEVEL)
            return await client.observe_batch("s", walk(2_500), include_state=True)

    answers, expected = asyncio.run(send(start_server().address)), offline(LEVEL, walk(2_500))
    np.testing.assert_equal(answers.state_means, {"level": expected.states[:, 0, 0]})
    assert answers.parameter_means == answers.diagnostics == {}


def test_too_many_states_in_an_answer_refuse_the_whole_batch(
    server, store_settings, start_server, monkeypatch
):
    create(server, "level", LEVEL)
    if "redis" in store_settings:  # a replica that has not met the stream, and must look it up
        server = start_server(**store_settings, rules=ALL_TREND)
    monkeypatch.setattr(limits, "ANSWER_QUANTILES", 10)
    ids, asked = ["level", "trend", "level"], {"include_state": True}
    code, reason, message = failure(batch, server, ids, [1, 2, 3], quantile_levels=[0.5], **asked)
    assert (code, reason) == ("INVALID_ARGUMENT", "LIMIT_EXCEEDED")
    assert "10 figures in an answer, got 11" in message  # 3 quantiles, and 4 states of 2 numbers
    assert get(server, "level").tick_count == 0
    assert len(batch(server, ids, [1, 2, 3], **asked).state_means) == 4


def test_one_time_stands_for_every_tick(server):
    batch(server, ["a", "b"], [1, 2], time_unix_nanos=[NOON])
    batch(server, ["c"], [1, 2, 3], time_unix_nanos=[NOON], sequences=[1, 2, 3])
    streams = [get(server, name) for name in "abc"]
    assert [stream.time.ToNanoseconds() for stream in streams] == [NOON] * 3
    assert [stream.tick_count for stream in streams] == [1, 1, 3]


def test_one_id_with_one_time_is_one_tick(server):
    answer = batch(server, ["s"], [1, 2, 3], time_unix_nanos=[NOON])
    assert answer.outcomes == [pb.OUTCOME_REJECTED]
    assert answer.errors[0].reason == "WRONG_VALUE_COUNT"


def test_two_times_for_three_ticks_are_refused(server):
    _, reason, message = failure(batch, server, [*"abc"], [1, 2, 3], time_unix_nanos=[NOON] * 2)
    assert reason == "INVALID_REQUEST" and "time_unix_nanos has 2" in message


def test_the_client_takes_one_time_in_any_form(start_server):
    text = "2024-01-01T12:00:00"
    forms = [text, np.datetime64(text), pd.Timestamp(text, tz="UTC"), NOON // 10**9, NOON / 1e9]
    with Client(start_server(rules=ALL_TREND).address) as client:
        for number, time in enumerate([*forms, datetime.datetime.fromisoformat(text)]):
            one, other = f"a{number}", f"b{number}"
            assert not client.observe_batch([one, other], [1, 2], times=time).errors
            assert list(client.observe_batch(one, [3, 4], times=time).tick_counts) == [2, 3]
            assert client.get_stream(other).time == np.datetime64(text)
