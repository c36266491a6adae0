"""Work is reckoned before it starts, holds up only its own stream, and stops with its caller."""

import ctypes
import threading
import time

import grpc
import numpy as np
import pytest

from statecast.filters.report import Query
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import ANY_SEQUENCE, NO_TIME, Ticks
from statecast.models.reading import parse_model
from statecast.service import costs, limits
from statecast.service.analysing import children
from statecast.service.operations import analyses
from statecast.service.state.cache import StreamCache
from statecast.service.state.entries import ADDRESS
from statecast.service.state.served_models import ServedModels
from statecast.service.ticks.blocks import SingleTick, blocks_of_singles
from statecast.service.ticks.outlook import Outlook
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    batch,
    create,
    failure,
    get,
    model,
    observe,
    smooth,
    walk,
)
from tests.service.fixtures import wait_until

SECOND = 10**9
TIMED = {
    "kind": "equations",
    "step": "1s",
    "initial": {"x": "normal(0, 1)"},
    "equations": "x ~ student_t(4, 0.9 * x[-1], 1)\ny ~ normal(x, 1)",
}
COUNTS = {
    "kind": "equations",
    "particles": 2_000,
    "initial": {"x": "normal(3, 0.1)"},
    "equations": "x ~ normal(3 + 0.9 * (x[-1] - 3), 0.1)\ny ~ negative_binomial(exp(x), 5)",
}
LEVELS = np.linspace(0.004, 0.996, 128)
ENDLESS = {"kind": "stochastic_volatility", "particles": 300_000}


@pytest.fixture
def steps(monkeypatch):
    """For each compiled step from now on: its thread, and how many ticks it had."""
    seen, step_at = [], Stepper.step_at

    def watched(self, addresses, ticks, *query):
        seen.append((threading.current_thread(), len(ticks.times)))
        return step_at(self, addresses, ticks, *query)

    monkeypatch.setattr(Stepper, "step_at", watched)
    return seen


def wait_for_quiet(steps):
    def is_quiet():
        before = len(steps)
        time.sleep(1)
        return len(steps) == before

    wait_until(is_quiet, 60)


@pytest.mark.parametrize("seed", range(5))
def test_each_step_of_a_gap_is_reckoned_as_a_tick(seed):
    random, rates = np.random.default_rng(seed), costs.Rates(2.0, 0.5, SECOND, 50)
    streams = random.integers(3, size=200)
    times = SECOND * random.integers(-20, 40, size=200).cumsum()
    times[random.random(200) < 0.1] = NO_TIME
    ticks = Ticks.of_one_stream(np.zeros((200, 1)))._replace(streams=streams, times=times)
    last, expected = {}, []
    for stream, when in zip(streams.tolist(), times.tolist(), strict=True):
        gap = 1
        if when > last.get(stream, NO_TIME):
            gap, last[stream] = (when - last.get(stream, when)) / SECOND, when
        expected.append(2.0 * min(max(gap, 1), 50) + 3 * 0.5)
    totals = costs.running_seconds([rates], np.zeros(3, np.int64), ticks, Query((0.1, 0.5, 0.9)))
    np.testing.assert_allclose(totals, np.cumsum(expected))


def test_a_batch_is_refused_for_its_gaps_and_taken_without_them(server):
    create(server, "e", TIMED)
    apart = 300 * SECOND * np.arange(1, 100_001)
    uncached = batch(server, ["e"], np.zeros(100_000), time_unix_nanos=apart).errors
    assert (len(uncached), uncached[0].reason) == (100_000, "LIMIT_EXCEEDED")
    observe(server, "e", 0)
    _, reason, message = failure(batch, server, ["e"], np.zeros(100_000), time_unix_nanos=apart)
    assert (reason, get(server, "e").tick_count) == ("LIMIT_EXCEEDED", 1)
    assert "seconds of work" in message
    assert (
        batch(server, ["e"], np.zeros(50), time_unix_nanos=apart[:50] // 300).tick_counts[-1] == 51
    )


@pytest.mark.parametrize("cause", ["gap", "levels"])
def test_one_costly_tick_is_stepped_away_from_the_event_loop(start_server, steps, cause):
    server = start_server()
    create(server, "a", {**TIMED, "particles": 500} if cause == "gap" else COUNTS)
    observe(server, "a", 20, time={"seconds": 1})
    steps.clear()
    costly = {"time": {"seconds": 300}} if cause == "gap" else {"quantile_levels": LEVELS}
    assert observe(server, "a", 20, **costly).estimate.tick_count == 2
    assert [count for thread, count in steps if thread is not server._thread] == [1]


def test_a_batch_stops_when_its_caller_leaves_and_applies_nothing(start_server, steps):
    server = start_server(rules=ALL_TREND)
    create(server, "e", TIMED)
    times = 300 * SECOND * np.arange(1, 1_001)
    request = pb.ObserveBatchRequest(stream_ids=["e"], values=[0] * 1_000, time_unix_nanos=times)
    steps.clear()
    call = server.stub.ObserveBatch.future(request)
    wait_until(lambda: any(count for _, count in steps))
    call.cancel()
    wait_for_quiet(steps)
    assert sum(count for _, count in steps) < 500
    assert observe(server, "e", 1).estimate.tick_count == 1


def test_a_cancelled_watch_stops_and_heavy_ones_hold_up_no_light_one(start_server, steps):
    server = start_server(rules=ALL_TREND)
    create(server, "a", COUNTS)
    batch(server, ["a"], np.random.default_rng(0).poisson(20, 200).astype(float))
    observe(server, "light", 1)
    steps.clear()
    request = pb.WatchRequest(stream_id="a", past_ticks=200, quantile_levels=LEVELS)
    heavy = [server.stub.Watch(request) for _ in range(3)]
    wait_until(lambda: steps)
    light = server.stub.Watch(pb.WatchRequest(stream_id="light", past_ticks=1), timeout=60)
    next(light), next(light)
    for call in (light, *heavy):
        call.cancel()
    wait_for_quiet(steps)
    assert sum(count for _, count in steps) < 300  # of 600


def test_a_smooth_that_would_pass_the_memory_is_refused_at_once(start_server, monkeypatch):
    server, keys = start_server(), {**TIMED, "particles": 5_000}
    create(server, "a", keys)
    batch(server, ["a"], np.zeros(100))
    monkeypatch.setattr(limits, "ANALYSIS_BYTES", 50 * 8 * parse_model(keys).stepper().state_size)
    monkeypatch.setattr(children, "_take", None)
    _, reason, message = failure(smooth, server, "a", lag=90)
    assert reason == "LIMIT_EXCEEDED"
    assert "shorter lag" in message


def test_a_fit_that_passes_the_memory_is_stopped_and_the_next_runs(start_server, monkeypatch):
    server = start_server(rules=ALL_TREND)
    batch(server, ["a"], walk(200))
    with monkeypatch.context() as patch:
        patch.setattr(limits, "ANALYSIS_BYTES", 1 << 20)
        request = pb.FitStreamRequest(stream_id="a", model=model(ENDLESS))
        _, reason, message = failure(server.stub.FitStream, request, timeout=120)
    assert (reason, "memory" in message) == ("LIMIT_EXCEEDED", True)
    assert len(smooth(server, "a").ticks) == 200


def test_a_fit_s_model_is_held_to_the_limits_of_a_stream_s(start_server):
    server, keys = start_server(), {**ENDLESS, "particles": 1_000_000}
    batch(server, ["a"], walk(20))
    request = pb.FitStreamRequest(stream_id="a", model=model(keys))
    assert failure(server.stub.FitStream, request) == failure(create, server, "b", keys)


@pytest.fixture
def busy_children(monkeypatch):
    taken, take = [], children._take
    monkeypatch.setattr(children, "_take", lambda: taken.append(child := take()) or child)
    return taken


def test_endless_fits_hold_up_no_tick_and_die_with_their_callers(
    start_server, busy_children, monkeypatch
):
    monkeypatch.setattr(limits, "WAITING_ANALYSES", 1)
    server = start_server(rules=ALL_TREND)
    batch(server, ["a"], walk(200))
    request = pb.FitStreamRequest(stream_id="a", model=model(ENDLESS))
    fits = [server.stub.FitStream.future(request) for _ in range(4)]
    wait_until(lambda: len(busy_children) == limits.RUNNING_ANALYSES)
    [refused] = wait_until(lambda: [fit for fit in fits if fit.done()])
    assert refused.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert observe(server, "a", 1).estimate.tick_count == 201
    assert server.stub.Forecast(pb.ForecastRequest(stream_id="a")).tick_count == 201
    for fit in fits:
        fit.cancel()
    wait_until(lambda: all(child.process.poll() is not None for child in busy_children))
    assert len(smooth(server, "a").ticks) == 201


def test_an_endless_fit_is_killed_at_the_limit_by_the_clock(
    start_server, busy_children, monkeypatch
):
    server = start_server(rules=ALL_TREND)
    batch(server, ["a"], walk(200))
    monkeypatch.setattr(limits, "ANALYSIS_SECONDS", 0.5)
    request = pb.FitStreamRequest(stream_id="a", model=model(ENDLESS))
    _, reason, message = failure(server.stub.FitStream, request)
    assert (reason, "by the clock" in message) == ("LIMIT_EXCEEDED", True)
    assert busy_children[0].process.poll() is not None


def test_a_stream_that_is_still_being_loaded_is_not_reckoned_from_its_unwritten_state():
    served, cache = ServedModels([], 10), StreamCache(1 << 20)
    timed, outlook = served.serve(parse_model(TIMED)), Outlook(served, cache)
    [slot] = cache.add(["e"], timed)
    ctypes.memset(cache.entries.item(slot, ADDRESS), 0, len(timed.start))  # a last tick in 1970
    one = SingleTick("e", [0.0], [], 1_000_000 * SECOND, 0, ANY_SEQUENCE)
    [block] = blocks_of_singles([one], 0)
    assert outlook.tick_seconds(one, Query()) == timed.rates.seconds(Query())
    assert outlook.block_seconds(block, Query()) < 10 * timed.rates.seconds(Query())


def test_a_stream_with_no_gaps_is_read_and_smoothed_at_the_cost_of_none(start_server, monkeypatch):
    server = start_server()
    create(server, "e", TIMED)
    for second in range(1, 4):
        observe(server, "e", 0, time={"seconds": second})
    monkeypatch.setattr(limits, "WORK_SECONDS", 50 * parse_model(TIMED).engine().tick_seconds)
    request = pb.ForecastRequest(stream_id="e")
    assert len(server.stub.Forecast(request).steps) == 1
    monkeypatch.setattr(analyses, "ask_a_child", lambda _: int("x"))  # once it is let through
    assert failure(smooth, server, "e")[1] == "CANNOT_SMOOTH"
    observe(server, "e", 0, time={"seconds": 200})
    assert failure(server.stub.Forecast, request)[1] == "LIMIT_EXCEEDED"
    assert failure(smooth, server, "e")[1] == "LIMIT_EXCEEDED"
