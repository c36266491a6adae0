"""Receiving Prometheus's remote write 1.0.

A sender repeats a request after a 5xx status, and gives it up after a 4xx. Prometheus gives up
after 429 too, unless it is told otherwise, so overload is 503.
"""

import re
from collections.abc import Sequence
from http import HTTPStatus
from time import perf_counter

from aiohttp import web
from google.protobuf.message import DecodeError

from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.edge.http.bodies import Body, encoding_of
from statecast.service.edge.http.refusals import Refusal, check_size
from statecast.service.edge.http.write_request import Label, TimeSeries, WriteRequest
from statecast.service.edge.servicer import StreamService
from statecast.service.edge.statuses import LONGEST_MESSAGE
from statecast.service.errors import ServiceError, invalid, is_transient
from statecast.service.operations.samples import Delivery, Samples
from statecast.service.operations.series import Series
from statecast.service.work import WorkQueue, check_budget

_METHOD = "RemoteWrite"
_MEDIA_TYPE, _MESSAGE = "application/x-protobuf", "prometheus.WriteRequest"
_NAMED_MESSAGE = re.compile(r';\s*proto\s*=\s*"?([^";\s]*)', re.IGNORECASE)
_STALE_MARKER = 0x7FF0000000000002
_SERIES_PER_CHECK = 1_024
_KNOWN_BYTES, _ENTRY_BYTES = 64 << 20, 150
_STATUSES = {
    "UNAUTHENTICATED": HTTPStatus.UNAUTHORIZED,
    "PERMISSION_DENIED": HTTPStatus.FORBIDDEN,
    "INTERNAL": HTTPStatus.INTERNAL_SERVER_ERROR,
}


class RemoteWrite:
    def __init__(self, service: StreamService, samples: Samples, parsing: WorkQueue) -> None:
        self._intake, self._samples, self._parsing = service.intake, samples, parsing
        self._seconds = service.metrics.rpc_seconds(_METHOD)
        self._known: dict[bytes, Series | None] = {}  # by the prefix and the labels as they came
        self._known_bytes = 0

    async def answer(self, request: web.BaseRequest, grant: Grant) -> web.Response:
        """What it raises has not been counted among the errors."""
        _check_form(request)
        grant.check_write([])
        prefix, started = request.query.get("prefix", ""), perf_counter()
        limits.check_limit(len(prefix.encode()), limits.STREAM_ID_BYTES, "bytes in a prefix")
        try:
            with Body(request, self._intake, limits.REMOTE_WRITE_BYTES) as body:
                data = await body.read("snappy")
                delivery = await self._parsing.compute(
                    costs.remote_write(len(data)), lambda: self._read(data, prefix, grant)
                )
                error = await self._samples.apply(delivery)
        finally:
            self._seconds.observe(perf_counter() - started)
        return self.failure(error) if error else web.Response(status=HTTPStatus.NO_CONTENT)

    @staticmethod
    def failure(error: ServiceError) -> web.Response:
        """One line of text, which the sender writes to its log."""
        usual = HTTPStatus.SERVICE_UNAVAILABLE if is_transient(error) else HTTPStatus.BAD_REQUEST
        status = error.status if isinstance(error, Refusal) else _STATUSES.get(error.reason, usual)
        if status == HTTPStatus.REQUEST_TIMEOUT:  # the network was slow, so it is worth a retry
            status = HTTPStatus.SERVICE_UNAVAILABLE
        return web.Response(status=status, text=f"{error.reason}: {str(error)[:LONGEST_MESSAGE]}\n")

    def _read(self, data: bytes, prefix: str, grant: Grant) -> Delivery:
        try:
            sent = WriteRequest.FromString(data).timeseries
        except DecodeError:
            raise invalid(f"the body is not a {_MESSAGE}") from None
        check_size(len(sent), limits.BATCH_TICKS, "series in a request")
        delivery, head, unmatched = Delivery(grant), prefix.encode() + b"\xfe", 0
        for number, encoded in enumerate(sent):
            if not number % _SERIES_PER_CHECK:
                check_budget()
            try:
                message = TimeSeries.FromString(encoded)
                series = self._series_of(head, prefix, message.labels[:])
            except (DecodeError, ValueError):
                problem = "is malformed, or has a label twice, or one that is not UTF-8"
                delivery.refuse(invalid(f"series {number + 1} of the request {problem}"))
                continue
            if series is None:
                unmatched += len(message.samples)
                continue
            count = len(delivery.samples) + len(message.samples)
            check_size(count, limits.BATCH_TICKS, "selected samples in a request")
            delivery.outcomes["histogram"] += len(message.histograms)
            for sample in message.samples:
                if sample.bits == _STALE_MARKER:
                    delivery.outcomes["stale"] += 1
                else:
                    delivery.add(series, sample.timestamp, sample.bits)
        delivery.outcomes["unmatched"] += unmatched
        delivery.put_in_order()
        return delivery

    def _series_of(self, head: bytes, prefix: str, encoded: Sequence[bytes]) -> Series | None:
        key = head + b"\xff".join(encoded)
        try:
            return self._known[key]
        except KeyError:
            pass
        first = Label.FromString(encoded[0] if encoded else b"")  # they come sorted by name
        if first.name == "__name__" and not self._samples.selector.may_match(prefix + first.value):
            return None
        labels = {label.name: label.value for label in map(Label.FromString, encoded)}
        if len(labels) < len(encoded):
            raise ValueError("a label is repeated")
        series = self._samples.selector.select(prefix, labels)
        self._known_bytes += (len(key) + _ENTRY_BYTES) * (2 if series else 1)
        if self._known_bytes > _KNOWN_BYTES:
            self._known, self._known_bytes = {}, 0
        self._known[key] = series
        return series


def _check_form(request: web.BaseRequest) -> None:
    if request.method != "POST":
        raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, "remote write is a POST")
    # A message of version 2.0 would parse as an empty one of 1.0, and be lost without a word.
    if named := _NAMED_MESSAGE.search(request.headers.get("Content-Type", "")):
        known = named[1] == _MESSAGE
    else:
        known = not request.headers.get("X-Prometheus-Remote-Write-Version", "").startswith("2")
    if not known or request.content_type != _MEDIA_TYPE:
        message = f"this server takes remote write 1.0: a {_MESSAGE}, as {_MEDIA_TYPE}"
        raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message)
    if encoding_of(request, "snappy") != "snappy":
        raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Content-Encoding must be snappy")
