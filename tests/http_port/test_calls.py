"""Unary calls over HTTP, against the Connect protocol and against the same calls by gRPC."""

import asyncio
import base64
import gzip
import json
import re
import socket
import ssl
import subprocess
import threading

import pytest
import trustme
from google.protobuf import json_format
from google.rpc import error_details_pb2

from statecast.service import limits
from statecast.service.operations.streams import Streams
from statecast.v1 import stream_service_pb2 as pb
from tests.docs.pages import CHECKOUT
from tests.http_port.sending import JSON, PORTS, SERVICE, answer_of, call, connect, send, write
from tests.service.calls import ALL_TREND, TREND, forecasts, get, metric, walk
from tests.service.fixtures import ServerThread, wait_until
from tests.service.test_access import ALL, FX, METHODS, READER, TOKENS, bearer, code_of, naming

UNARY = [
    name for name, one in METHODS.items() if not (one.client_streaming or one.server_streaming)
]
TICK = json.dumps({"streamId": "refused", "values": [1]}).encode()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    server = ServerThread(data_dir=tmp_path_factory.mktemp("s"), rules=ALL_TREND, **PORTS)
    yield server
    assert call(server, "GetStream", streamId="refused").status == 404
    server.stop()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    server = ServerThread(data_dir=folder, rules=ALL_TREND, tokens=TOKENS, **PORTS)
    yield server
    server.stop()


def run_curl(page, server, program):
    """The answers to the page's lines, as a shell runs them."""
    program("curl")
    text = (CHECKOUT / page).read_text(encoding="utf-8")
    script = "".join(b for b in re.findall(r"```sh\n(.*?)```", text, re.DOTALL) if "curl " in b)
    script = "export no_proxy='*'\n" + script.replace("127.0.0.1:8080", server.http_address)
    ran = subprocess.run([program("sh"), "-ec", script], capture_output=True, check=True)
    return [json.loads(line) for line in ran.stdout.splitlines()]


def test_the_readme_s_curl_creates_sends_retries_and_forecasts(
    program, store_settings, start_server
):
    server = start_server(**store_settings, **PORTS)
    created, sent, again, forecast = run_curl("README.md", server, program)
    assert created["model"]["kind"] == "local_level"
    assert (sent["outcome"], again["outcome"]) == ("OUTCOME_APPLIED", "OUTCOME_DUPLICATE")
    assert again["estimate"] == sent["estimate"]
    assert get(server, "orders").tick_count == 1
    # The level is known to within one noise, then moves for h steps, and is seen through another.
    moments = [(s["forecast"][0]["mean"], s["forecast"][0]["stddev"]) for s in forecast["steps"]]
    assert moments == [pytest.approx((120, (25 + 4 * h + 25) ** 0.5)) for h in (1, 2, 3)]


def test_the_manual_s_curl_runs(program, start_server):
    answers = run_curl("docs/http.md", start_server(**PORTS), program)
    assert [answer.get("code") for answer in answers] == [None, None, None, None, "not_found"]
    shown = re.search(r"```json\n(.*?)```", (CHECKOUT / "docs/http.md").read_text(), re.DOTALL)
    assert answers[-1] == json.loads(shown[1])


def test_the_port_is_off_unless_it_is_asked_for(start_server):
    assert start_server().http_address == start_server(http_listen="off").http_address == ""


def test_json_gives_the_numbers_of_an_offline_run_to_the_bit(plain):
    values = [*walk(3000).tolist(), float("nan")]
    given = [*values[:-1], "NaN"]
    answer = call(plain, "ObserveBatch", stream_ids=["é/ü"], values=given).json
    assert answer["forecastMeans"] == ["NaN", *forecasts(TREND, values)[1:]]
    stream = json_format.Parse(call(plain, "GetStream", streamId="é/ü").body, pb.Stream())
    assert str(stream) == str(get(plain, "é/ü"))


@pytest.mark.parametrize("name", UNARY)
def test_every_unary_call_ends_as_it_does_by_grpc_for_each_token(guarded, name):
    for token in (None, "not a token of ours", READER, FX, ALL):
        body = json_format.MessageToJson(naming(METHODS[name].input_type, f"absent/{name}"))
        answer = send(guarded, f"{SERVICE}/{name}", body, JSON | dict(bearer(token)))
        code = code_of(guarded, name, token, f"absent/{name}")
        assert answer.json.get("code", "ok") == code.lower()
        assert (answer.status == 200) == (code == "OK")


def test_an_error_has_connect_s_code_status_and_details_and_is_counted_once(plain):
    call(plain, "Observe", streamId="gap", values=[1], sequence=7)
    before = metric(plain, "statecast_rpc_duration_seconds_count", method="Observe")
    answer = call(plain, "Observe", streamId="gap", values=[1], sequence=9, previousSequence=8)
    assert answer.error == (400, "failed_precondition", "SEQUENCE_GAP")
    [detail] = answer.json["details"]
    info = error_details_pb2.ErrorInfo.FromString(base64.b64decode(detail["value"] + "=="))
    assert (detail["type"], info.domain) == ("google.rpc.ErrorInfo", "statecast")
    assert (info.reason, info.metadata["sequence"]) == ("SEQUENCE_GAP", "7")
    assert metric(plain, "statecast_errors_total", reason="SEQUENCE_GAP") == 1
    assert metric(plain, "statecast_rpc_duration_seconds_count", method="Observe") == before + 1
    exists = call(plain, "CreateStream", streamId="gap", model={"kind": "local_level"})
    assert exists.error == (409, "already_exists", "STREAM_EXISTS")


def test_binary_and_gzip_work_both_ways(plain):
    request = pb.ObserveBatchRequest(stream_ids=["binary"], values=walk(50_000)).SerializeToString()
    headers = {"Content-Type": "application/proto", "Content-Encoding": "gzip"}
    packed = gzip.compress(request[:99], 1) + gzip.compress(request[99:], 1)
    answer = send(plain, f"{SERVICE}/ObserveBatch", packed, headers | {"Accept-Encoding": "gzip"})
    assert {name: answer.headers[name] for name in headers} == headers
    means = pb.ObserveBatchResponse.FromString(gzip.decompress(answer.body)).forecast_means
    assert means[1:] == forecasts(TREND, walk(50_000))[1:].tolist()


@pytest.mark.parametrize(
    ("method", "body", "headers", "status", "words"),
    [
        ("Observe", TICK, {"Content-Type": "application/x-www-form-urlencoded"}, 415, "add -H"),
        ("Observe", TICK, {"Content-Type": "text/plain; application/json"}, 415, "add -H"),
        ("Observe", TICK, {"Content-Encoding": "br"}, 501, "gzip or identity"),
        ("Observe", TICK, {"Content-Encoding": "gzip"}, 400, "gzip"),
        (
            "Observe",
            gzip.compress(TICK, mtime=0)[:-4],
            {"Content-Encoding": "gzip"},
            400,
            "cut short",
        ),
        ("Observe", TICK, {"Content-Type": "application/proto"}, 400, "binary ObserveRequest"),
        ("Observe", TICK, {"Connect-Timeout-Ms": "1s"}, 400, "digits"),
        ("Observe", TICK, {"Connect-Protocol-Version": "2"}, 400, "must be 1"),
        ("Observe", TICK, {"Content-Length": str(1 << 30)}, 413, "67,108,864 bytes"),
        ("Observe", TICK[:-1], {}, 400, "JSON"),
        ("Observe", b"[]", {}, 400, "an object"),
        ("Observe", b"\xff", {}, 400, "utf-8"),
        ("Observe", b'{"streamId": "\\ud800"}', {}, 400, "surrogate"),
        ("Observe", b'{"values": ' + b"[" * 9_999, {}, 400, "JSON"),
        ("Observe", TICK[:-1] + b', "sequnce": 1}', {}, 400, "sequnce"),
        ("Observe", TICK[:-1] + b', "sequence": -1}', {}, 400, "sequence"),
        ("Observe", TICK[:-1] + b', "time": 1700000000}', {}, 400, "time"),
        ("observe", TICK, {}, 404, "METHOD"),
        ("Watch", b"{}", {}, 501, "needs gRPC"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_request_is_told_what_is_wrong(plain, method, body, headers, status, words):
    answer = send(plain, f"{SERVICE}/{method}", body, JSON | headers)
    assert (answer.status, words in answer.json["message"]) == (status, True), answer.body


def test_limits_hold_once_unpacked_and_overload_is_shed(plain, monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "JSON_ITEMS", 100)
    swells, path = gzip.compress(TICK + b" " * (2 << 20)), f"{SERVICE}/Observe"
    too_large = 413, "invalid_argument", "LIMIT_EXCEEDED"
    assert send(plain, path, swells, JSON | {"Content-Encoding": "gzip"}).error == too_large
    assert send(plain, path, iter([TICK, b" " * (1 << 20)]), JSON).error == too_large
    assert call(plain, "Observe", streamId="refused", values=[1] * 101).error == too_large
    monkeypatch.setattr(limits, "SMALL_REQUESTS_BYTES", 5_000)
    overloaded = 429, "resource_exhausted", "OVERLOADED"
    assert send(plain, path, TICK + b" " * 5_000, JSON).error == overloaded
    assert call(plain, "ListStreams").status == 200  # so the refused ones gave their room back


def test_a_sender_that_waits_is_told_to_go_on_and_one_that_stalls_is_cut_off(plain, monkeypatch):
    monkeypatch.setattr(limits, "HTTP_SILENT_SECONDS", 0.05)
    host, _, port = plain.http_address.rpartition(":")
    head = f"POST {SERVICE}/Observe HTTP/1.1\r\nHost: {host}\r\nExpect: 100-continue\r\n"
    with socket.create_connection((host, int(port)), 20) as link, link.makefile("rb") as lines:
        link.sendall(f"{head}Content-Type: application/json\r\nContent-Length: 9\r\n\r\n".encode())
        assert [lines.readline()[9:12] for _ in range(3)] == [b"100", b"", b"408"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example"},
    ],
)
def test_a_page_of_another_site_cannot_write(plain, headers):
    answer = send(plain, f"{SERVICE}/Observe", TICK, JSON | headers)
    assert answer.error == (403, "permission_denied", "PERMISSION_DENIED")
    assert write(plain, headers=headers).status == 403
    asked = send(plain, f"{SERVICE}/Observe", None, headers, "OPTIONS")
    assert (asked.status, asked.headers["Access-Control-Allow-Origin"]) == (403, None)


def test_a_name_is_trusted_from_a_browser_only_with_tokens(plain, guarded, start_server):
    page = {"Host": "name.example", "Origin": "http://name.example"}
    in_a_container = start_server(allow_unauthenticated=True, **PORTS)
    assert call(in_a_container, "ListStreams", page).status == 403
    assert call(in_a_container, "ListStreams", {"Host": "name.example"}).status == 200
    assert call(guarded, "ListStreams", page | dict(bearer(ALL))).status == 200
    assert call(plain, "ListStreams", {"Origin": f"http://{plain.http_address}"}).status == 200
    assert send(plain, f"{SERVICE}/ListStreams", None, JSON, "GET").status == 405


def test_tls_admits_only_a_client_with_a_certificate(start_server, tmp_path):
    authority = trustme.CA()
    leaf, pem, ca = authority.issue_cert("127.0.0.1"), tmp_path / "pem", tmp_path / "ca"
    leaf.private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(ca)
    server = start_server(tls_cert=pem, tls_key=pem, tls_client_ca=ca, **PORTS)
    tls = ssl.create_default_context(cafile=ca)
    for lacking in (None, tls):
        with pytest.raises(OSError):
            call(server, "ListStreams", tls=lacking)
    leaf.configure_cert(tls)
    assert call(server, "ListStreams", tls=tls).json == {}


@pytest.fixture
def slow_delete(monkeypatch):
    """DeleteStream waits until it may go on, and says what happened to it."""
    events = {name: threading.Event() for name in ("began", "go on", "cancelled")}

    async def delete(*_):
        events["began"].set()
        try:
            while not events["go on"].is_set():
                await asyncio.sleep(0.005)
        except asyncio.CancelledError:
            events["cancelled"].set()
            raise

    monkeypatch.setattr(Streams, "delete", delete)
    return events


def test_a_call_stops_when_its_time_is_up_or_its_caller_leaves(plain, slow_delete):
    answer = call(plain, "DeleteStream", {"Connect-Timeout-Ms": "200"})
    assert answer.error == (504, "deadline_exceeded", "OUTCOME_UNKNOWN")
    assert slow_delete["cancelled"].is_set()
    for event in slow_delete.values():
        event.clear()
    (link := connect(plain)).request("POST", f"{SERVICE}/DeleteStream", "{}", JSON)
    assert slow_delete["began"].wait(20)
    link.close()
    assert slow_delete["cancelled"].wait(20)


def test_a_stopping_server_ends_its_calls_and_takes_no_more(start_server, slow_delete):
    server = start_server(drain_timeout=60, **PORTS)
    busy, idle = connect(server), connect(server)
    idle.request("GET", "/health")
    assert answer_of(idle).status == 200
    busy.request("POST", f"{SERVICE}/DeleteStream", "{}", JSON)
    assert slow_delete["began"].wait(20)
    (stopping := threading.Thread(target=server.stop)).start()

    def refuses():
        try:
            send(server, "/health", None, {}, "GET")
        except OSError:
            return True

    wait_until(refuses)
    idle.request("POST", f"{SERVICE}/Observe", TICK, JSON)
    assert answer_of(idle).error == (503, "unavailable", "SHUTTING_DOWN")
    slow_delete["go on"].set()
    assert answer_of(busy).status == 200
    stopping.join()
