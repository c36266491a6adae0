"""HTTP requests as a client makes them. Remote write is encoded here from its specification."""

import http.client
import json
import struct
from typing import NamedTuple

import cramjam

SERVICE = "/statecast.v1.StreamService"
PORTS = {"http_listen": "127.0.0.1:0", "metrics_listen": "127.0.0.1:0"}
JSON = {"Content-Type": "application/json"}
WRITE = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}
STALE = bytes.fromhex("020000000000f07f")


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def error(self):
        return self.status, self.json["code"], self.json["details"][0]["debug"]["reason"]


def connect(server, tls=None):
    if tls:
        return http.client.HTTPSConnection(server.http_address, timeout=60, context=tls)
    return http.client.HTTPConnection(server.http_address, timeout=60)


def answer_of(link):
    with link.getresponse() as response:
        return Answer(response.status, response.headers, response.read())


def send(server, path, body, headers, method="POST", tls=None):
    link = connect(server, tls)
    try:
        link.request(method, path, body, headers)
        return answer_of(link)
    finally:
        link.close()


def call(server, method, headers=(), tls=None, **fields):
    return send(server, f"{SERVICE}/{method}", json.dumps(fields), JSON | dict(headers), tls=tls)


def varint(number):
    number %= 1 << 64
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, data):
    data = data.encode() if isinstance(data, str) else data
    return varint(number << 3 | 2) + varint(len(data)) + data


def series(name, samples, extra=b"", **labels):
    """`samples` are pairs of a time in milliseconds and a value."""
    pairs = sorted({"__name__": name, **labels}.items())
    parts = [field(1, field(1, key) + field(2, text)) for key, text in pairs]
    for time, value in samples:
        bits = value if isinstance(value, bytes) else struct.pack("<d", value)
        parts.append(field(2, b"\x09" + bits + b"\x10" + varint(time)))
    return field(1, b"".join(parts) + extra)


def write(server, *all_series, headers=(), query=""):
    body = bytes(cramjam.snappy.compress_raw(b"".join(all_series)))
    return send(server, f"/api/v1/write{query}", body, WRITE | dict(headers))
