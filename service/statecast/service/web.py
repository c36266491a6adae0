"""The metrics port. It has a thread and an event loop of its own, so that it answers however busy
the server is with ticks, and holds none of them up."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from http import HTTPStatus
from urllib.parse import parse_qsl

from aiohttp import web

from statecast.service import limits
from statecast.service.http_port import HEADERS, HttpPort
from statecast.service.metrics import Metrics
from statecast.service.operations.assembly import Operations
from statecast.service.page.api import PageApi
from statecast.service.routes import Request, Response, Routes, refusal
from statecast.service.settings import Settings

_IDLE_SECONDS = 10.0
_HEADERS = HEADERS | {
    # Plotly styles what it draws. No script runs that is not one of our files.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
}
_HEADERS_OF_STATUS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": 'Basic realm="statecast"'},
    HTTPStatus.METHOD_NOT_ALLOWED: {"Allow": "GET, HEAD"},
}

_log = logging.getLogger(__name__)


@contextmanager
def serving_http(
    settings: Settings, metrics: Metrics, operations: Operations, page: PageApi
) -> Iterator[str]:
    """Gives the address, with the port that was chosen if it asks for port 0."""
    with closing(Routes(settings, metrics, operations, page)) as routes:
        port = HttpPort(settings.metrics_listen, settings)
        stop: Future[None] = Future()
        thread = threading.Thread(target=_run, args=(port, routes, stop), daemon=True)
        thread.start()
        try:
            yield port.address
        finally:
            stop.set_result(None)
            thread.join()


def _run(port: HttpPort, routes: Routes, stop: Future[None]) -> None:
    # Nothing waits for these threads: they may be waiting for the loop that is stopping this one.
    threads = ThreadPoolExecutor(limits.HTTP_CONNECTIONS, "statecast-web")

    async def serve() -> None:
        port.start(partial(_handle, port, routes, threads), limits.HTTP_CONNECTIONS, _IDLE_SECONDS)
        await asyncio.wrap_future(stop)
        await port.close()

    asyncio.run(serve())
    threads.shutdown(wait=False, cancel_futures=True)


async def _handle(
    port: HttpPort, routes: Routes, threads: ThreadPoolExecutor, given: web.BaseRequest
) -> web.Response:
    path, _, query = given.raw_path.partition("?")
    request = Request(
        path,
        dict(parse_qsl(query)),
        given.headers.get("Authorization", ""),
        "gzip" in given.headers.get("Accept-Encoding", ""),
        port.trusts(given.headers.get("Host", "")),
    )
    if given.method in ("GET", "HEAD"):
        response = await asyncio.wrap_future(threads.submit(_answer, routes, request))
    else:
        message = "this port is read-only; calls and remote write go to the one of --http-listen"
        response = refusal(HTTPStatus.METHOD_NOT_ALLOWED, message)
    headers = {"Content-Type": response.media_type} | _HEADERS_OF_STATUS.get(response.status, {})
    if response.compressed:
        headers["Content-Encoding"] = "gzip"
    answer = web.Response(body=response.body, status=response.status, headers=headers | _HEADERS)
    answer.force_close()  # an idle browser keeps none of the few connections from a scrape
    return answer


def _answer(routes: Routes, request: Request) -> Response:
    try:
        return routes.answer(request)
    except (TimeoutError, CancelledError):
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the server is busy, or stopping")
    except Exception:
        _log.exception("an HTTP request failed")
        return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "the server failed; see its log")
