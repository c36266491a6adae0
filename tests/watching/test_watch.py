"""Watch gives the answers that the senders got, from any replica."""

import asyncio
import json
import os
import pty
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from statecast.client import AsyncClient, Client
from statecast.service import limits
from statecast.service.stores.redis_keys import stream_keys
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    TREND,
    batch,
    create,
    failure,
    forecasts,
    metric,
    model,
    observe,
    walk,
)
from tests.service.fixtures import wait_until


class Watching:
    def __init__(self, server, **fields):
        self.call = server.stub.Watch(pb.WatchRequest(**fields), timeout=60)
        assert not next(self.call).ticks
        self._ticks = (tick for response in self.call for tick in response.ticks)

    def take(self, count):
        return list(islice(self._ticks, count))


def counts(ticks):
    return [tick.estimate.tick_count for tick in ticks]


@pytest.mark.parametrize("kind", ["auto", "stochastic_volatility"])
def test_a_watcher_gets_each_answer_that_another_replica_gave(store_settings, start_server, kind):
    sender = start_server(**store_settings, rules=[{"match": "*", "model": kind}])
    observe(sender, "fx/old", 1.0)
    asked = {"quantile_levels": [0.1, 0.9], "include_state": True}
    watching = Watching(start_server(**store_settings), prefix="fx/", **asked)
    sent = {"fx/old": [], "fx/new": []}
    for value in walk(50):
        observe(sender, "fy/other", value)
        for name, answers in sent.items():
            answers.append((value, str(observe(sender, name, value, **asked).estimate)))
    ticks = watching.take(100)
    for name, answers in sent.items():
        assert [(t.values[0], str(t.estimate)) for t in ticks if t.stream_id == name] == answers
    assert not any(tick.skipped for tick in ticks)


def test_a_watch_by_id_takes_no_longer_id_and_can_start_in_the_past(server):
    values = walk(101)
    create(server, "a")
    batch(server, ["a"], values[:100])
    watching = Watching(server, stream_id="a", past_ticks=40)
    observe(server, "ab", 1.0)
    observe(server, "a", values[100], sequence=7, time={"seconds": 60})
    ticks = watching.take(41)
    assert counts(ticks) == list(range(61, 102))
    assert [t.estimate.forecast[0].mean for t in ticks] == list(forecasts(TREND, values)[60:])
    assert (ticks[-1].sequence, ticks[-1].time.seconds) == (7, 60)


@pytest.mark.parametrize("kept_ticks", [0, 20])
def test_ticks_that_are_no_longer_kept_are_counted(store_settings, start_server, kept_ticks):
    server = start_server(**store_settings, rules=ALL_TREND, kept_ticks=kept_ticks)
    watching = Watching(server, stream_id="a")
    batch(server, ["a"], walk(1000))
    [first] = watching.take(1)
    assert 1000 - 100 < first.skipped == first.estimate.tick_count - 1 <= 1000 - kept_ticks
    rest = watching.take(999 - first.skipped)
    assert counts([first, *rest]) == list(range(first.skipped + 1, 1001))


def test_a_stream_that_starts_again_is_watched_from_its_first_tick(server):
    create(server, "a")
    watching = Watching(server, stream_id="a")
    batch(server, ["a"], [1, 2, 3])
    watching.take(3)
    server.stub.UpdateStream(pb.UpdateStreamRequest(stream_id="a", model=model(LEVEL)))
    batch(server, ["a"], [4])
    assert counts(watching.take(1)) == [4]  # and not the answers that a new model would have given
    server.stub.UpdateStream(pb.UpdateStreamRequest(stream_id="a", reset=True))
    batch(server, ["a"], [5, 6, 7, 8])
    assert [tick.values[0] for tick in watching.take(4)] == [5, 6, 7, 8]


def test_a_watcher_that_reads_nothing_holds_up_neither_ticks_nor_other_watchers(start_server):
    server = start_server(rules=ALL_TREND, kept_ticks=20)
    stalled = Watching(server, prefix="big/", quantile_levels=np.linspace(0.01, 0.99, 128))
    lively = Watching(server, stream_id="small")
    names = [f"big/{number}" for number in range(100)]
    for _ in range(10):
        assert set(batch(server, names * 40, walk(4000)).outcomes) == {pb.OUTCOME_APPLIED}
        observe(server, "small", 1.0)
        lively.take(1)
    accounted = 0
    while accounted < 40_000:
        accounted += 1 + stalled.take(1)[0].skipped
    assert accounted == 40_000


def test_watchers_and_their_streams_are_limited(start_server, monkeypatch):
    server = start_server(metrics_listen="127.0.0.1:0")
    monkeypatch.setattr(limits, "WATCHERS", 1)
    monkeypatch.setattr(limits, "WATCHED_STREAMS", 1)
    batch(server, ["a", "b"], [1, 2])
    assert failure(Watching, server)[1] == "LIMIT_EXCEEDED"
    assert failure(Watching, server, stream_id="a", prefix="a")[1] == "INVALID_REQUEST"
    assert failure(Watching, server, stream_id="\n")[1] == "INVALID_STREAM_ID"
    first = Watching(server, prefix="a")
    assert failure(Watching, server, prefix="a")[1] == "OVERLOADED"
    first.call.cancel()
    wait_until(lambda: metric(server, "statecast_watchers") == 0)


def test_a_watch_outlasts_a_damaged_stream_and_a_restart_of_redis(start_redis, start_server):
    redis = start_redis("--appendfsync", "always")
    server = start_server(redis=redis.url)
    batch(server, ["bad", "good"], [1, 2])
    watching = Watching(server)
    redis.client.set(stream_keys("bad")[0], "rubbish")
    assert watching.take(1)[0].error.reason == "DAMAGED_RECORD"
    redis.kill()
    redis.start()
    with Client(server.address) as client:
        client.observe("good", 3.0, sequence=1)
    assert list(watching.take(1)[0].values) == [3.0]


def test_a_client_goes_on_at_another_replica_with_no_tick_lost_or_repeated(start_server):
    sender, *replicas = (start_server(rules=ALL_TREND) for _ in range(3))
    observe(sender, "a", 0.0)
    with Client([replica.address for replica in replicas]) as client:
        ticks = client.watch("a", past_ticks=1, quantiles=[0.5])
        assert next(ticks).values == [0.0]
        next(r for r in replicas if r.address == client._replicas.choose("a")).stop()
        batch(sender, ["a"], range(1, 30))
        assert [tick.values[0] for tick in islice(ticks, 29)] == list(range(1, 30))


def test_the_asyncio_client_watches_too(start_server):
    async def watch(address):
        async with AsyncClient(address) as client:
            answer = await client.observe("a/b", 4.0)
            async for tick in client.watch(prefix="a/", past_ticks=5):
                return repr(tick.estimate) == repr(answer.estimate)

    assert asyncio.run(watch(start_server().address))


def test_the_command_writes_json_to_a_pipe_and_a_table_to_a_terminal(start_server):
    server, values = start_server(rules=ALL_TREND), walk(30)
    batch(server, ["[bold]a"], values)
    command = [sys.executable, "-m", "statecast.cli", "watch", "--server", server.address]
    piped = subprocess.check_output([*command, "--past", "30", "--count", "30"], timeout=60)
    lines = [json.loads(line) for line in piped.splitlines()]
    assert lines[0]["predicted"][0]["lower"] is None
    assert lines[-1]["forecast"][0]["mean"] == forecasts(TREND, values)[-1]
    screen, terminal = pty.openpty()
    subprocess.run([*command, "--count", "1"], stdout=terminal, check=True, timeout=60)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen), os.close(terminal)
    assert "[bold]a" in shown and f"{values[-1]:.5g}" in shown and "steady 100%" in shown
