"""No tick is lost, repeated or overtaken, whatever fails on the way."""

import asyncio
import random
from collections import Counter

import numpy as np
import pytest

from statecast.client import (
    AsyncClient,
    Outcome,
    OutcomeUnknownError,
    RefusedError,
    SequenceGapError,
    Tick,
    UnavailableError,
)
from statecast.client.replicas import Replicas
from tests.client.oracle import LEVEL, assert_holds


def send(client, call, ticks):
    """Send by one of the three calls, and return the reasons of the refusals."""
    if call == "stream":
        return [answer.error.reason for answer in client.observe_stream(ticks) if answer.error]
    if call == "batch":
        ids, values = [tick.stream_id for tick in ticks], [tick.values for tick in ticks]
        answers = client.observe_batch(ids, values, sequences=[tick.sequence for tick in ticks])
        return [error.reason for error in answers.errors.values()]
    reasons = []
    for tick in ticks:
        try:
            client.observe(tick.stream_id, tick.values, sequence=tick.sequence)
        except RefusedError as refusal:
            reasons.append(refusal.reason)
    return reasons


@pytest.mark.parametrize("call", ["unary", "batch", "stream"])
@pytest.mark.parametrize("numbered_by_client", [False, True])
def test_valid_ticks_land_once_and_in_order(connect, relay, embedded, call, numbered_by_client):
    draw = random.Random(f"{call}{numbered_by_client}")
    client = connect(relay.address, number_ticks=numbered_by_client)
    ticks = [
        Tick(
            draw.choice("ab"),
            np.inf if draw.random() < 0.2 else float(row),
            sequence=None if numbered_by_client else 10 * row,
        )
        for row in range(1, 31)
    ]
    for stream_id in "ab":
        client.create_stream(stream_id, LEVEL)
    relay.faults = ["unheard", "lost", "busy", None, "unheard", None] * 2
    reasons = send(client, call, ticks[:15]) + send(client, call, ticks[15:])
    assert len(relay.faults) <= 6
    assert reasons == ["INVALID_VALUE"] * sum(tick.values == np.inf for tick in ticks)
    for stream_id in "ab":
        valid = [t.values for t in ticks if t.stream_id == stream_id and t.values != np.inf]
        assert_holds(embedded, valid, stream_id)


@pytest.mark.parametrize("call", ["unary", "batch", "stream"])
def test_a_tick_with_no_sequence_is_resent_only_if_it_was_turned_away(
    connect, relay, embedded, call
):
    client = connect(relay.address)
    client.create_stream("s", LEVEL)
    relay.faults = ["busy", "unheard"]
    with pytest.raises(OutcomeUnknownError) as failure:
        send(client, call, [Tick("s", 7.0)])
    assert len(failure.value.answers) == 1
    assert_holds(embedded, [7])


def test_no_tick_overtakes_one_that_failed(connect, relay, embedded):
    client = connect(relay.address, retry_for=0)
    client.create_stream("s", LEVEL)
    relay.faults = ["busy"]
    with pytest.raises(UnavailableError):
        client.observe("s", 5, sequence=5)
    with pytest.raises(SequenceGapError):
        client.observe("s", 6, sequence=6)
    assert send(client, "batch", [Tick("s", n, sequence=n) for n in (5, 6, 7)]) == []
    assert_holds(embedded, [5, 6, 7])


def test_a_refusal_can_hold_back_the_rest(connect, embedded):
    client = connect(embedded.address)
    client.create_stream("s", LEVEL)
    answers = client.observe_batch("s", [1, np.inf, 3], sequences=[1, 2, 3], skip_refused=False)
    assert [error.reason for error in answers.errors.values()] == ["INVALID_VALUE", "SEQUENCE_GAP"]
    assert not client.observe_batch("s", [2, 3], sequences=[2, 3]).errors
    assert_holds(embedded, [1, 2, 3])


def test_ticks_that_the_store_lost_are_reported(connect, embedded):
    client, operator = connect(embedded.address), connect(embedded.address)
    client.observe_batch("s", [1, 2], sequences=[1, 2])
    operator.delete_stream("s")
    operator.observe("s", 1, sequence=1)
    with pytest.raises(SequenceGapError, match="resume") as gap:
        client.observe("s", 3, sequence=3)
    assert gap.value.sequence == client.resume("s") == 1
    assert client.observe_batch("s", [2, 3], sequences=[2, 3]).tick_counts.tolist() == [2, 3]


def test_numbering_goes_on_from_another_writer(connect, embedded):
    writers = [connect(embedded.address, number_ticks=True) for _ in range(2)]
    answers = [writers[turn % 2].observe("s", turn) for turn in range(5)]
    assert [(a.outcome, a.sequence) for a in answers] == [
        (Outcome.APPLIED, n + 1) for n in range(5)
    ]


def test_tasks_take_turns_on_a_stream_even_if_one_is_cancelled(embedded):
    async def race():
        async with AsyncClient(embedded.address, number_ticks=True) as client:
            await client.create_stream("s", LEVEL)
            tasks = [asyncio.create_task(client.observe("s", value)) for value in range(10)]
            await asyncio.sleep(0)
            tasks.pop(4).cancel()
            await asyncio.gather(*tasks)

    asyncio.run(race())
    assert_holds(embedded, [0, 1, 2, 3, 5, 6, 7, 8, 9])


def test_a_stream_keeps_to_one_replica_until_that_is_down(connect, start_relay, embedded):
    relays = [start_relay(), start_relay()]
    client = connect([relay.address for relay in relays], number_ticks=True)
    client.create_stream("s", LEVEL)
    client.observe("s", 1)
    idle, busy = sorted(relays, key=lambda relay: relay.calls)
    assert (idle.calls, busy.calls) == (0, 2)
    ids = [f"other/{number}" for number in range(40)]
    assert not client.observe_batch(ids * 2, range(80)).errors
    assert idle.calls > 0
    busy.server.stop(None).wait()
    assert client.observe_batch(["s", *ids], [2] * 41).tick_counts.tolist() == [2] + [3] * 40
    assert_holds(embedded, [1, 2])


def test_losing_a_replica_moves_only_its_own_streams():
    ids = [str(number) for number in range(3000)]
    before = list(map(Replicas("a:1,b:1,c:1").choose, ids))
    after = list(map(Replicas(["c:1", "a:1"]).choose, ids))
    assert min(Counter(before).values()) > 900
    assert all(old == new for old, new in zip(before, after, strict=True) if old != "b:1")


def test_a_server_that_is_away_is_named_and_found_again(connect, start_server):
    server = start_server()
    server.stop()
    with pytest.raises(UnavailableError, match=f"cannot reach a server at {server.address}"):
        connect(server.address, retry_for=0.05).observe("s", 1)
    client = connect(server.address)
    for count in (1, 2):
        server = start_server(listen=server.address)
        assert client.observe("s", 1, sequence=count).estimate.tick_count == count
        server.stop()


@pytest.mark.parametrize("numbered_by_client", [False, True])
def test_a_tick_in_doubt_is_settled_when_the_next_was_applied(
    connect, relay, embedded, numbered_by_client
):
    client = connect(relay.address, number_ticks=numbered_by_client)
    client.create_stream("s", LEVEL)
    relay.faults = ["doubted"]
    ticks = [Tick("s", float(n), sequence=None if numbered_by_client else n) for n in range(1, 200)]
    answers = list(client.observe_stream(ticks))
    assert [answer.outcome for answer in answers] == [Outcome.DUPLICATE] + [Outcome.APPLIED] * 198
    assert_holds(embedded, [tick.values for tick in ticks])
