"""Each call of each client, against a real server."""

import datetime
import subprocess
import sys
import threading

import grpc
import numpy as np
import pandas as pd
import pytest

from statecast.client import (
    AlreadyExistsError,
    Client,
    NotFoundError,
    Outcome,
    RefusedError,
    Tick,
    Tls,
    UnavailableError,
)
from statecast.models import load_model

# A level that never moves: the forecast is the mean so far, with a variance of 1 + 1/n.
MEAN = {"kind": "local_level", "level_variance": 0, "noise_variance": 1}


def test_the_life_of_a_stream(connect, server):
    client = connect(server.address)
    assert client.create_stream("é/1", MEAN).model["noise_variance"] == 1
    client.create_stream("é/1", load_model(MEAN))
    with pytest.raises(AlreadyExistsError):
        client.create_stream("é/1", {**MEAN, "noise_variance": np.float32(2)})
    for value in (1, [2.0], None, np.array([6.0])):
        answer = client.observe("é/1", value, quantiles=[0.975], include_state=True)
    forecast = answer.estimate.forecast[0]
    assert (forecast.mean, forecast.stddev**2) == pytest.approx((3, 4 / 3))
    assert forecast.quantiles == pytest.approx({0.975: 3 + 1.959964 * forecast.stddev})
    assert answer.estimate.states["level"] == pytest.approx((3, 3**-0.5))
    assert client.get_stream("é/1").estimate.predicted[0].mean == pytest.approx(1.5)
    assert [s.forecast[0].mean for s in client.forecast("é/1", 2).steps] == pytest.approx([3, 3])
    assert [(s.stream_id, s.tick_count) for s in client.list_streams("é")] == [("é/1", 4)]
    assert client.update_stream("é/1", reset=True).tick_count == 0
    client.delete_stream("é/1")
    with pytest.raises(NotFoundError) as missing:
        client.get_stream("é/1")
    assert missing.value.reason == "STREAM_NOT_FOUND"


def test_smoothing_and_fitting(connect, embedded):
    client = connect(embedded.address)
    values = np.random.default_rng(1).normal(size=50)
    client.create_stream("s", MEAN)
    client.observe_batch("s", values)
    fit = client.fit_stream("s", {"kind": "local_level", "level_variance": 0})
    assert fit.model["noise_variance"] == pytest.approx(values.var(ddof=1), rel=1e-3)
    levels = [tick.states["level"].mean for tick in client.smooth("s")]
    assert levels == pytest.approx([values.mean()] * 50)


def test_the_kinds(connect, embedded):
    client = connect(embedded.address)
    kinds = client.list_model_kinds()
    assert "local_level" in [kind.kind for kind in kinds]
    assert sum(kind.is_default for kind in kinds) == 1


def test_a_batch_keeps_the_shape_of_its_values(connect, embedded):
    client = connect(embedded.address)
    for stream_id in "ab":
        client.create_stream(stream_id, MEAN)
    flat = client.observe_batch(np.array(list("abab")), [1, 10, 3, 20], quantiles=[0.5])
    assert flat.forecast_means == pytest.approx([1, 10, 2, 15])
    assert flat.forecast_quantiles[:, 0] == pytest.approx([1, 10, 2, 15])
    assert flat.regime_probabilities["steady"].tolist() == [1] * 4
    ragged = client.observe_batch(["a", "b", "b"], [[5], [1, 2], [30]], include_predicted=True)
    np.testing.assert_allclose(ragged.predicted_means[:, 0], [2, np.nan, 15])
    assert ragged.outcomes.tolist() == [Outcome.APPLIED, Outcome.REJECTED, Outcome.APPLIED]
    assert {row: e.reason for row, e in ragged.errors.items()} == {1: "WRONG_VALUE_COUNT"}
    assert len(client.observe_batch("a", [])) == 0


def test_a_long_batch_and_a_long_list_come_in_parts(embedded):
    with Client(embedded.address, number_ticks=True) as client:
        client.create_stream("long", MEAN)
        answers = client.observe_batch("long", np.arange(25_000)[:, None])
        np.testing.assert_allclose(answers.forecast_means[:, 0], np.arange(25_000) / 2)
        client.observe_batch([f"s{number}" for number in range(1001)], np.ones(1001))
        assert len(list(client.list_streams("s"))) == 1001


def test_every_way_to_give_a_time(embedded):
    berlin = datetime.timezone(datetime.timedelta(hours=1))
    times = [
        datetime.date(2024, 1, 2),
        datetime.datetime(2024, 1, 2, 1, tzinfo=berlin),
        np.datetime64("2024-01-02"),
        pd.Timestamp("2024-01-02 09:00", tz="Asia/Tokyo"),
        "2024-01-02T00:00Z",
        1704153600,
    ]
    with Client(embedded.address) as client:
        for number, time in enumerate(times):
            client.observe(f"one/{number}", 1, time=time)
        client.observe_batch([f"list/{n}" for n in range(6)], np.ones(6), times=times)
        client.observe_batch("index", [1], times=pd.DatetimeIndex([times[3]]))
        client.observe_batch("seconds", [1], times=np.array([1704153600]))
        stored = [stream.time for stream in client.list_streams()]
    assert stored == [np.datetime64("2024-01-02", "ns")] * 14


def test_a_number_is_a_time_in_seconds_as_it_is_in_the_library(embedded):
    with Client(embedded.address) as client:
        client.observe("s", 1, time=1704153600.25)
        assert client.get_stream("s").time == np.datetime64("2024-01-02T00:00:00.25")
        with pytest.raises(RefusedError, match="seconds since 1970"):
            client.observe("s", 1, time=1704153601 * 10**9)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"values": np.inf}, "INVALID_VALUE"),
        ({"values": "many"}, "INVALID_REQUEST"),
        ({"values": 1, "time": 1.7e12}, "INVALID_REQUEST"),
        ({"values": 1, "time": datetime.date(1500, 1, 1)}, "INVALID_REQUEST"),
        ({"values": 1, "sequence": 0}, "INVALID_REQUEST"),
    ],
)
def test_bad_input_is_refused_by_name(embedded, arguments, reason):
    with Client(embedded.address) as client:
        with pytest.raises(RefusedError) as refusal:
            client.observe("s", **arguments)
        assert refusal.value.reason == reason
        assert list(client.list_streams()) == []


def test_a_streamed_tick_is_answered_before_the_next_one_comes(embedded):
    answered = threading.Semaphore(0)

    def source():
        for value in range(3):
            yield Tick("s", value)
            assert answered.acquire(timeout=20)
        raise KeyError("the feed broke")

    counts = []
    with Client(embedded.address) as client, pytest.raises(KeyError, match="feed"):
        for answer in client.observe_stream(source()):
            counts.append(answer.estimate.tick_count)
            answered.release()
    assert counts == [1, 2, 3]


def test_a_token_travels_over_mutual_tls(connect, start_relay, program, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test.invalid"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *command.split(), *files], check=True, capture_output=True)
    pair = key.read_bytes(), certificate.read_bytes()
    relay = start_relay(grpc.ssl_server_credentials([pair], pair[1], require_client_auth=True))
    known = Tls(certificate, certificate, key, server_name="test.invalid")
    assert connect(relay.address, tls=known, token="t0k").observe("s", 1).outcome == Outcome.APPLIED
    assert relay.metadata["authorization"] == "Bearer t0k"
    stranger = connect(relay.address, tls=Tls(certificate, server_name="test.invalid"), retry_for=0)
    with pytest.raises(UnavailableError):
        stranger.observe("s", 1)


def test_the_client_loads_no_compiler():
    check = "import sys, statecast.client; sys.exit(bool({'numba', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
