"""A history that is read in pages while its stream changes."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from statecast.client import Client, Tick
from statecast.service.stores.sqlite_store import SqliteStore
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import LEVEL

HOURS = pd.date_range("2024-01-01", periods=1_000, freq="h")


@pytest.fixture
def server(start_server):
    return start_server(kept_ticks=20)


@pytest.fixture
def client(server):
    with Client(server.address) as client:
        yield client


def fill(client, times, keep=1_000, count=100):
    client.create_stream("s", LEVEL, keep=keep)
    numbers = range(1, count + 1)
    client.observe_batch("s", np.array(numbers, float), times=times, sequences=numbers)


def sequences_read(server, change, **options):
    """`change` is made after the first page."""
    request = pb.HistoryRequest(stream_id="s", page_size=10, **options)
    pages = [server.stub.History(request)]
    change()
    while pages[-1].next_page_token:
        request.page_token = pages[-1].next_page_token
        pages.append(server.stub.History(request))
    return [sequence for page in pages for sequence in page.sequences]


def test_the_last_so_many_do_not_grow_with_the_stream(server, client):
    fill(client, HOURS[:100])
    found = sequences_read(server, lambda: client.observe("s", 1.0, sequence=101), last=25)
    assert found == list(range(76, 101))


@pytest.mark.parametrize("times", [HOURS[:100], HOURS[:4].repeat(25), None])
@pytest.mark.parametrize("dropped", [58, 65])
def test_no_tick_is_missed_or_repeated_after_a_correction(server, client, times, dropped):
    fill(client, times)
    drop = [Tick("s", None, sequence=dropped)]
    found = sequences_read(server, lambda: client.amend("s", drop=drop), last=45)
    assert found == list(range(56, 101))


def test_none_is_missed_when_a_new_model_counts_the_ticks_anew(server, client):
    fill(client, None, keep=50, count=500)
    kept = client.history("s").sequences.tolist()
    found = sequences_read(server, lambda: client.update_stream("s", "auto"))
    assert found == kept


def test_a_stream_that_is_corrected_all_the_time_can_be_read(
    server, client, start_server, monkeypatch
):
    fill(client, HOURS, count=1_000)
    load_history, drops = SqliteStore.load_history, iter(HOURS[::-1])

    async def after_a_correction(store, *arguments):
        if server._loop is asyncio.get_running_loop():
            await asyncio.to_thread(other.amend, "s", drop=[next(drops)])
        return await load_history(store, *arguments)

    with Client(start_server(kept_ticks=20).address) as other:
        monkeypatch.setattr(SqliteStore, "load_history", after_a_correction)
        request = pb.HistoryRequest(stream_id="s", last=3)
        request.until.FromDatetime(HOURS[9])
        assert server.stub.History(request).sequences == [8, 9, 10]
