"""What the HTTP port answers: /metrics, and the page. Each request has a thread of its own."""

import asyncio
import gzip
import json
from collections.abc import Coroutine, Iterable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from statecast.service.access import Grant
from statecast.service.errors import ServiceError
from statecast.service.gauges.board import Board, families
from statecast.service.metrics import Metrics
from statecast.service.operations.assembly import Operations
from statecast.service.page.api import PATHS, PageApi
from statecast.service.page.encoding import encoded
from statecast.service.page.files import MEDIA_TYPES, content_of
from statecast.service.settings import Settings

Result = TypeVar("Result")

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
_LONGEST_WAIT = 30.0
_STATUSES = {
    "STREAM_NOT_FOUND": HTTPStatus.NOT_FOUND,
    "INVALID_STREAM_ID": HTTPStatus.BAD_REQUEST,
    "INVALID_REQUEST": HTTPStatus.BAD_REQUEST,
    "LIMIT_EXCEEDED": HTTPStatus.BAD_REQUEST,
}


class Request(NamedTuple):
    path: str
    query: Mapping[str, str]
    authorization: str
    takes_gzip: bool
    trusted_host: bool


class Response(NamedTuple):
    body: bytes
    media_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK
    compressed: bool = False


def refusal(status: HTTPStatus, message: object) -> Response:
    return Response(json.dumps({"error": str(message)}).encode(), status=status)


def _packed(response: Response, request: Request) -> Response:
    if not request.takes_gzip:
        return response
    return response._replace(body=gzip.compress(response.body, 1), compressed=True)


@dataclass
class _Collected:
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


class Routes:
    """Make it on the event loop, where it does its reading of the store."""

    def __init__(
        self, settings: Settings, metrics: Metrics, operations: Operations, page: PageApi
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._tokens, self._metrics = settings.tokens, metrics
        self._board = Board(operations.gauge_reader, settings)
        self._page = page

    def close(self) -> None:
        self._board.close()

    def answer(self, request: Request) -> Response:
        grant = self._tokens.grant(request.authorization)
        if request.path == "/metrics" and (grant or not request.authorization):
            return self._scrape(request, grant if request.trusted_host else None)
        if not request.trusted_host:
            return refusal(HTTPStatus.FORBIDDEN, "use this server's address, or give it tokens")
        if grant is None:
            return refusal(HTTPStatus.UNAUTHORIZED, "give a token, as the password or as a bearer")
        try:
            return self._page_part(request, grant)
        except ServiceError as error:
            return refusal(_STATUSES.get(error.reason, HTTPStatus.SERVICE_UNAVAILABLE), error)

    def _scrape(self, request: Request, grant: Grant | None) -> Response:
        gauged = []
        if grant is not None:
            current = self._on_loop(self._board.current())
            gauged = [current[name] for name in sorted(current) if grant.covers(name)]
        collected = [*self._metrics.exposed.collect(), *families(gauged, self._board.capped)]
        return _packed(Response(generate_latest(_Collected(collected)), _EXPOSITION), request)

    def _page_part(self, request: Request, grant: Grant) -> Response:
        path = request.path
        if path in PATHS:
            answer = self._on_loop(self._page.answer(path, request.query, grant))
            return _packed(Response(encoded(answer)), request)
        if path in MEDIA_TYPES:
            content = content_of(path, compressed=request.takes_gzip)
            return Response(content, MEDIA_TYPES[path], compressed=request.takes_gzip)
        return refusal(HTTPStatus.NOT_FOUND, "the page is at /, and the metrics are at /metrics")

    def _on_loop(self, work: Coroutine[Any, Any, Result]) -> Result:
        outcome = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return outcome.result(_LONGEST_WAIT)
        finally:
            outcome.cancel()
