"""Tokens and certificates. The calls are found from the proto, so none can be forgotten."""

import base64
import json
import logging

import grpc
import pytest
import trustme
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from statecast.client import AccessDeniedError, Client, ClientError, Tls
from statecast.service import addresses
from statecast.service.access import Grant, parse_tokens
from statecast.service.logs import Lines
from statecast.service.settings import Settings, load_settings
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import ALL_TREND, failure, tick
from tests.service.fixtures import ServerThread

METHODS = pb.DESCRIPTOR.services_by_name["StreamService"].methods_by_name
ALL, READER, FX, WRONG = (f"{name}-0123456789abcdef" for name in ("all", "reader", "fx", "wrong"))
TOKENS = f"# a comment\n{ALL}\n\n{READER} read\n  {FX}  write  fx/\n"
READING = {
    "History",
    "GetStream",
    "ListStreams",
    "Forecast",
    "Smooth",
    "FitStream",
    "ListModelKinds",
}
READING |= {"Covariance", "Portfolio"}
READING |= {"Crossing", "ListIncidents", "Query", "Watch", "ExportStreams"}


def bearer(token):
    return [("authorization", f"Bearer {token}")] if token else []


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    server = ServerThread(data_dir=tmp_path_factory.mktemp("s"), tokens=TOKENS, rules=ALL_TREND)
    for name in ("fx/a", "fx", "secret/a"):
        server.stub.Observe(tick(name, 1), metadata=bearer(ALL))
    yield server
    server.stop()


def naming(descriptor, stream_id):
    request, fields = GetMessageClass(descriptor)(), descriptor.fields_by_name
    if "stream_id" in fields:
        request.stream_id = stream_id
    elif "stream_ids" in fields:
        request.stream_ids.append(stream_id)
    elif "prefix" in fields:
        request.prefix = stream_id
    elif "streams" in fields:
        request.streams.add(stream_id=stream_id)
    return request


def code_of(server, name, token, stream_id, timeout=10):
    method = METHODS[name]
    request = naming(method.input_type, stream_id)
    given = iter([request]) if method.client_streaming else request
    try:
        answer = getattr(server.stub, name)(given, metadata=bearer(token), timeout=timeout)
        if method.server_streaming:
            next(answer, None)
            answer.cancel()
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


@pytest.mark.parametrize("name", list(METHODS))
def test_each_call_needs_a_token_that_covers_it(guarded, name):
    for token in (None, WRONG, ALL[:-1], ALL + "0"):
        assert code_of(guarded, name, token, "secret/a") == "UNAUTHENTICATED"
    for stream_id in ("secret/a", "secret/absent"):
        expected = "OK" if name == "ListModelKinds" else "PERMISSION_DENIED"
        assert code_of(guarded, name, FX, stream_id) == expected
    refusals = ("UNAUTHENTICATED", "PERMISSION_DENIED")
    for token in (ALL, *[FX] * (not name.startswith("Import")), *[READER] * (name in READING)):
        assert code_of(guarded, name, token, "fx/other", 0.5) not in refusals
    if name not in READING:
        assert code_of(guarded, name, READER, "secret/a") == "PERMISSION_DENIED"


def test_a_reader_cannot_apply_a_fit(guarded):
    request = pb.FitStreamRequest(stream_id="fx/a", apply=True)
    assert failure(guarded.stub.FitStream, request, metadata=bearer(READER))[1] == (
        "PERMISSION_DENIED"
    )


@pytest.mark.parametrize("prefix", ["", "f", "fx/"])
def test_a_list_is_narrowed_to_the_token_s_streams(guarded, prefix):
    answer = guarded.stub.ListStreams(pb.ListStreamsRequest(prefix=prefix), metadata=bearer(FX))
    assert {stream.stream_id[:3] for stream in answer.streams} == {"fx/"}
    request = pb.ExportStreamsRequest(prefix=prefix, page_token="YQ==")  # after "a"
    answer = guarded.stub.ExportStreams(request, metadata=bearer(FX))
    assert {stream.stream_id[:3] for stream in answer.streams} == {"fx/"}


def test_a_watch_is_narrowed_to_the_token_s_streams(guarded):
    for prefix in ("", "fx/a"):
        answers = guarded.stub.Watch(
            pb.WatchRequest(prefix=prefix, past_ticks=1), metadata=bearer(FX), timeout=10
        )
        ticks = next(answer.ticks for answer in answers if answer.ticks)
        assert {tick.stream_id[:3] for tick in ticks} == {"fx/"}
        answers.cancel()
    for fields in ({"prefix": "secret/"}, {"stream_id": "secret/a", "prefix": "fx/"}):
        answers = guarded.stub.Watch(pb.WatchRequest(**fields), metadata=bearer(FX), timeout=10)
        assert failure(next, answers)[1] == "PERMISSION_DENIED"


@pytest.mark.parametrize("other", ["a", "fx", "fx0", "z"])
def test_one_foreign_id_fails_a_batch_and_ends_a_streaming_call(guarded, other):
    mine, metadata = f"fx/{other}!", bearer(FX)
    request = pb.ObserveBatchRequest(stream_ids=[mine, other, mine], values=[1, 2, 3])
    assert failure(guarded.stub.ObserveBatch, request, metadata=metadata)[1] == "PERMISSION_DENIED"
    ticks = [tick(mine, 1), tick(other, 2), tick(mine, 3)]
    answers = guarded.stub.ObserveStream(iter(ticks), metadata=metadata)
    assert next(answers).estimate.tick_count == 1
    assert failure(next, answers)[1] == "PERMISSION_DENIED"
    with Client(guarded.address, token=FX) as client:
        assert client.get_stream(mine).tick_count == 1
        with pytest.raises(AccessDeniedError, match="fx/"):
            client.observe(other, 1)


def test_health_is_open_and_reflection_is_not(guarded):
    answer = health_pb2_grpc.HealthStub(guarded.channel).Check(health_pb2.HealthCheckRequest())
    assert answer.status == answer.SERVING
    reflect = reflection_pb2_grpc.ServerReflectionStub(guarded.channel).ServerReflectionInfo
    request = reflection_pb2.ServerReflectionRequest(list_services="")
    assert failure(next, reflect(iter([request])))[1] == "UNAUTHENTICATED"
    assert next(reflect(iter([request]), metadata=bearer(FX))).list_services_response.service


def test_a_header_is_bearer_or_basic():
    tokens = parse_tokens(f'{FX} read up{{job="a b"')
    basic = base64.b64encode(f"anyone:{FX}".encode()).decode()
    for header in (f"Bearer {FX}", f"bearer  {FX}", f"Basic {basic}"):
        assert tokens.grant(header) == Grant(write=False, prefix='up{job="a b"')
    for header in ("", FX, "Bearer ", f"Basic {FX}", "Basic é", "Bearer \udcff", f"Other {FX}"):
        assert tokens.grant(header) is None


@pytest.mark.parametrize(
    "text", ["hunter2", f"{ALL} hunter2", f"read {ALL}", f"{ALL}\n{ALL} read", "# hunter2", " "]
)
def test_bad_tokens_stop_the_start_and_are_not_quoted(tmp_path, text):
    (tmp_path / "tokens").write_text(text)
    for name, value in {"TOKENS": text, "TOKENS_FILE": str(tmp_path / "tokens")}.items():
        with pytest.raises(ValueError, match="tokens") as caught:
            load_settings({}, {f"STATECAST_{name}": value})
        assert "hunter2" not in str(caught.value)
        assert ALL not in str(caught.value)


def test_no_secret_reaches_the_log_of_a_real_server(launch, start_redis):
    url = start_redis("--requirepass", "hunter2").url.replace("//", "//:hunter2@")
    server = launch(environment={"STATECAST_TOKENS": TOKENS, "STATECAST_REDIS": url})
    assert code_of(server, "GetStream", WRONG, "a") == "UNAUTHENTICATED"
    assert code_of(server, "GetStream", ALL, "a") == "NOT_FOUND"
    server.process.terminate()
    assert server.process.wait(20) == 0
    assert [word for word in ("hunter2", "0123456789abcdef") if word in server.log()] == []


@pytest.mark.parametrize("form", ["text", "json"])
def test_an_event_is_one_line_with_no_password(form):
    error = ValueError("redis://me:hunter2@host\nunix:///s?password=hunter2")
    record = logging.makeLogRecord(
        {"msg": "a\nb\u2028%s", "args": (error,), "exc_info": (ValueError, error, None)}
    )
    record.levelname, record.fields = "ERROR", {"stream": 'x"\n'}
    [line] = Lines(form, {"worker": 1}).format(record).splitlines()
    assert "hunter2" not in line
    assert "ValueError" in line
    if form == "json":
        assert json.loads(line).items() >= {"worker": 1, "stream": 'x"\n'}.items()


@pytest.fixture
def certificates(tmp_path):
    for name in ("ours", "theirs"):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(tmp_path / f"{name}.ca")
        leaf = authority.issue_cert("127.0.0.1")
        leaf.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        leaf.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    return lambda name: tmp_path / name


def is_let_in(server, tls):
    with Client(server.address, tls=tls, retry_for=0) as client:
        try:
            return bool(client.observe("s", 1))
        except ClientError:
            return False


def test_tls_and_mutual_tls_admit_only_whom_they_should(start_server, certificates):
    file = certificates
    own = {"tls_cert": file("ours.pem"), "tls_key": file("ours.key")}
    clients = [False, Tls(file("theirs.ca")), Tls(file("ours.ca"))]
    clients += [
        Tls(file("ours.ca"), file(f"{n}.pem"), file(f"{n}.key")) for n in ("theirs", "ours")
    ]
    server = start_server(**own)
    assert [is_let_in(server, tls) for tls in clients] == [False, False, True, True, True]
    server = start_server(**own, tls_client_ca=file("ours.ca"))
    assert [is_let_in(server, tls) for tls in clients] == [False, False, False, False, True]
    assert not is_let_in(start_server(**own, tls_client_ca=file("ours.ca"), tokens=ALL), clients[4])


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"tls_cert": "ours.pem"}, "both"),
        ({"tls_client_ca": "ours.ca"}, "both"),
        ({"tls_cert": "ours.pem", "tls_key": "theirs.key"}, "theirs.key are not"),
        ({"tls_cert": "ours.pem", "tls_key": "absent"}, "absent"),
        ({"tls_cert": "ours.pem", "tls_key": "ours.key", "tls_client_ca": "ours.key"}, "no PEM"),
    ],
)
def test_a_bad_certificate_stops_the_start(start_server, certificates, files, words):
    with pytest.raises((ValueError, OSError), match=words):
        start_server(**{name: certificates(file) for name, file in files.items()})


@pytest.mark.parametrize("port", ["listen", "metrics_listen", "http_listen"])
def test_listening_beyond_loopback_must_be_guarded_or_meant(monkeypatch, port):
    monkeypatch.setattr(addresses, "_check_free", lambda _: None)  # so nothing is bound

    def check(address, **settings):
        return addresses.check_addresses(Settings(**{port: address}, **settings))

    for address in ("127.0.0.2:1", "localhost:1", "[::1]:1"):
        assert check(address) == []
    for address in ("0.0.0.0:1", "[::]:1", "0:1"):
        for settings in ({}, {"tls_cert": "a", "tls_key": "b"}):
            with pytest.raises(ValueError, match="--allow-unauthenticated"):
                check(address, **settings)
        assert "anyone" in check(address, allow_unauthenticated=True)[0]
        assert "no TLS" in check(address, tokens=ALL)[0]
        assert check(address, tls_cert="a", tls_key="b", tls_client_ca="c") == []
