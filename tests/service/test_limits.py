"""Each limit at its edge and just past it, on a server whose memory and time are capped."""

import re
import sys
from pathlib import Path

import grpc
import numpy as np
import pytest

from statecast.models.reading import parse_model
from statecast.service import limits
from statecast.service.ticks.applier import Applier
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    TREND,
    batch,
    create,
    failure,
    forecasts,
    get,
    model,
    observe,
    tick,
    walk,
)
from tests.service.fixtures import ServerProcess, wait_until

MEMORY_CAP, SECONDS_CAP = 1 << 30, 30
HEAVY = {"kind": "stochastic_volatility", "particles": 50_000}
WIDE = {"kind": "regression", "inputs": [f"x{i}" for i in range(110)]}
WIDE |= {"coefficient_variance": 0.1, "noise_variance": 1}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """The cap is on top of what the server has mapped by the time that it is ready."""
    folder = tmp_path_factory.mktemp("capped")
    server = ServerProcess(folder / "log", "--data-dir", folder)
    try:
        if sys.platform == "linux":
            import resource

            status = Path(f"/proc/{server.process.pid}/status").read_text()
            cap = 1024 * int(re.search(r"VmData:\s+(\d+)", status)[1]) + MEMORY_CAP
            resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (cap, cap))
        for name, keys in {"level": LEVEL, "heavy": HEAVY, "wide": WIDE}.items():
            create(server, name, keys)
        yield server
    finally:
        server.kill()


def levels(count):
    return np.linspace(0.01, 0.99, count)


def ticks_of_level(count, **columns):
    return pb.ObserveBatchRequest(stream_ids=["level"], values=np.ones(count), **columns)


def with_model(keys):
    return pb.CreateStreamRequest(stream_id="new", model=model(keys))


def most_particles():
    def state_bytes(particles):
        return 8 * parse_model({**HEAVY, "particles": particles}).stepper().state_size

    each = (state_bytes(2_048) - state_bytes(1_024)) // 1_024
    return (limits.STATE_BYTES - state_bytes(1_024)) // each + 1_024


def most_heavy_ticks():
    return int(limits.WORK_SECONDS / parse_model(HEAVY).stepper().engine.tick_seconds)


# Each makes a request that is `extra` past the limit, and gives the words of its refusal.
EDGES = {
    "id": ("Observe", lambda extra: tick("i" * (512 + extra), 1), "512 bytes"),
    "levels": ("Observe", lambda n: tick("level", 1, quantile_levels=levels(128 + n)), "128"),
    "batch": ("ObserveBatch", lambda extra: ticks_of_level(2**20 + extra), "1,048,576 ticks"),
    "quantiles": (
        "ObserveBatch",
        lambda extra: ticks_of_level(2**16 + extra, quantile_levels=levels(128)),
        "8,388,608",
    ),
    "horizon": (
        "Forecast",
        lambda extra: pb.ForecastRequest(stream_id="level", steps=10_000 + extra),
        "10,000 steps",
    ),
    "prefix": ("ListStreams", lambda n: pb.ListStreamsRequest(prefix="p" * (512 + n)), "512"),
    "import": (
        "ImportStreams",
        lambda n: pb.ImportStreamsRequest(streams=[{"stream_id": str(i)} for i in range(1000 + n)]),
        "1,000 streams",
    ),
    "state": (
        "CreateStream",
        lambda extra: with_model({**HEAVY, "particles": most_particles() - 64 + 128 * extra}),
        "16,777,216 bytes",
    ),
}
# At the edge itself these would be refused for another reason, or would take minutes.
PAST = {
    "numbers": ("Observe", lambda: tick("level", *[1] * 1_025), "1,024 numbers"),
    "model": ("CreateStream", lambda: with_model({**LEVEL, "x": "x" * (4 << 20)}), "4,194,304"),
    "particles": ("CreateStream", lambda: with_model({**HEAVY, "particles": 1e6 + 1}), "1000000"),
    "huge model": (
        "CreateStream",
        lambda: with_model({"kind": "arima", "order": [12, 1, 12], "particles": 1e6}),
        "at most",
    ),
    "work": (
        "ObserveBatch",
        lambda: pb.ObserveBatchRequest(stream_ids=["heavy"], values=[1] * (most_heavy_ticks() + 1)),
        "120 seconds",
    ),
    "forecast work": (
        "Forecast",
        lambda: pb.ForecastRequest(stream_id="heavy", steps=10_000, quantile_levels=levels(128)),
        "120 seconds",
    ),
    "forecast figures": (
        "Forecast",
        lambda: pb.ForecastRequest(stream_id="wide", steps=10_000, include_state=True),
        "8,388,608",
    ),
}


def refusal(server, method, request):
    """The message, whether it comes as the call's status or in band."""
    try:
        return getattr(server.stub, method)(request, timeout=SECONDS_CAP).errors[0].message
    except grpc.RpcError as error:
        assert error.code() == grpc.StatusCode.INVALID_ARGUMENT
        return error.details()


@pytest.mark.parametrize("name", EDGES)
def test_a_request_passes_at_a_limit_and_is_refused_past_it(capped, name):
    method, request, words = EDGES[name]
    assert words in refusal(capped, method, request(1))
    answer = getattr(capped.stub, method)(request(0), timeout=SECONDS_CAP)
    assert method != "ObserveBatch" or not answer.errors


@pytest.mark.parametrize("name", PAST)
def test_a_request_just_past_a_limit_is_refused(capped, name):
    method, request, words = PAST[name]
    assert words in refusal(capped, method, request())
    assert observe(capped, "level", 1).outcome == pb.OUTCOME_APPLIED


def test_heavy_work_is_refused_even_behind_a_light_cached_stream(capped):
    observe(capped, "heavy", 1)
    count = most_heavy_ticks() + 1
    request = pb.ObserveBatchRequest(
        stream_ids=["level"] + ["heavy"] * count, values=[1] * (count + 1)
    )
    assert "120 seconds" in refusal(capped, "ObserveBatch", request)
    assert get(capped, "heavy").tick_count == 1


def test_a_message_past_the_limit_is_refused(capped):
    with pytest.raises(grpc.RpcError) as caught:
        capped.stub.Observe(tick("i" * limits.MESSAGE_BYTES), timeout=SECONDS_CAP)
    assert caught.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED


def test_a_burst_of_calls_is_answered(start_server, monkeypatch):
    monkeypatch.setattr(limits, "UNREAD_SECONDS", 600)  # however slow this machine is
    server = start_server(rules=ALL_TREND)
    calls = [server.stub.Observe.future(tick("burst", 1), timeout=120) for _ in range(1_800)]
    assert max(call.result().estimate.tick_count for call in calls) == 1_800


def test_a_slow_model_is_refused(start_server, monkeypatch):
    server = start_server()
    monkeypatch.setattr(limits, "TICK_SECONDS", parse_model(HEAVY).stepper().engine.tick_seconds)
    create(server, "a", HEAVY)
    assert failure(create, server, "b", {**HEAVY, "particles": 50_100})[1] == "LIMIT_EXCEEDED"


def test_no_stream_is_created_past_the_most(start_server, store_settings):
    server = start_server(**store_settings, max_streams=3, rules=ALL_TREND)
    create(server, "a")
    answer = batch(server, ["a", "b", "c", "d", "a"], [1] * 5)
    assert [(error.index, error.reason) for error in answer.errors] == [(3, "LIMIT_EXCEEDED")]
    assert "3 streams" in failure(create, server, "d")[2]
    assert create(server, "a").tick_count == 2
    server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id="a"))
    assert wait_until(lambda: not batch(server, ["d"], [1]).errors)


def test_a_wide_batch_is_applied_in_slices_with_the_same_numbers(start_server, monkeypatch):
    server, widths, apply = start_server(rules=ALL_TREND), [], Applier.apply
    monkeypatch.setattr(limits, "SLICE_BYTES", 7 * 8 * parse_model(TREND).stepper().state_size)

    def counting(self, blocks, *rest):
        widths.append(sum(len(block.stream_ids) for block in blocks))
        return apply(self, blocks, *rest)

    monkeypatch.setattr(Applier, "apply", counting)
    owners, values = np.random.default_rng(0).integers(30, size=600), walk(600)
    means = np.array(batch(server, [str(owner) for owner in owners], values).forecast_means)
    assert widths == [7, 7, 7, 7, 2]
    for owner in range(30):
        np.testing.assert_array_equal(
            means[owners == owner], forecasts(TREND, values[owners == owner])
        )


def test_a_page_of_large_streams_ends_early(start_server, monkeypatch):
    server = start_server(rules=ALL_TREND)
    batch(server, list("abc"), [1] * 3)
    monkeypatch.setattr(limits, "PAGE_BYTES", 1)
    first = server.stub.ListStreams(pb.ListStreamsRequest())
    second = server.stub.ListStreams(pb.ListStreamsRequest(page_token=first.next_page_token))
    assert [[s.stream_id for s in page.streams] for page in (first, second)] == [["a"], ["b"]]


def test_large_requests_have_room_of_their_own(start_server, monkeypatch):
    server = start_server(rules=ALL_TREND)
    monkeypatch.setattr(limits, "LARGE_REQUESTS_BYTES", 2 << 20)
    for _ in range(2):
        assert not batch(server, ["a"], np.ones(250_000)).errors
    assert failure(batch, server, ["a"], np.ones(2**18))[1] == "OVERLOADED"
    assert observe(server, "a", 1).estimate.tick_count == 500_001


def test_the_table_states_every_limit():
    table = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            shown = f"{value >> 20:,} MiB" if "BYTES" in name and value >> 20 else f"{value:,.0f}"
            assert re.search(rf"\| [^|]*(?<![\d,]){shown}(?![\d,]\d)", table), name
