"""The port itself: who is let in, where a request goes, and how the port drains."""

import asyncio
from collections.abc import Callable
from http import HTTPStatus

from aiohttp import web

from statecast.service import limits
from statecast.service.access import denied
from statecast.service.edge.http.connect import Connect
from statecast.service.edge.http.remote_write import RemoteWrite
from statecast.service.edge.servicer import StreamService
from statecast.service.edge.statuses import grant_of, internal
from statecast.service.errors import ServiceError
from statecast.service.http_port import HEADERS, HttpPort
from statecast.service.operations.samples import Samples
from statecast.service.settings import Settings
from statecast.service.work import WorkQueue

_IDLE_SECONDS = 75.0  # longer than the minute for which load balancers commonly keep a connection
_HEADERS_OF_STATUS: dict[int, dict[str, str]] = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": 'Bearer realm="statecast"'},
    HTTPStatus.METHOD_NOT_ALLOWED: {"Allow": "POST"},
}


class HttpListener:
    """It answers from when it is made."""

    def __init__(
        self,
        address: str,
        settings: Settings,
        service: StreamService,
        samples: Samples,
        is_serving: Callable[[], bool],
    ) -> None:
        self._service, self._is_serving = service, is_serving
        self._knows_callers = bool(settings.tokens or settings.tls_cert)
        parsing = WorkQueue("large HTTP requests", limits.WAITING_ANALYSES)
        self._connect = Connect(service, parsing)
        self._remote_write = RemoteWrite(service, samples, parsing)
        self._calls: set[asyncio.Task[object]] = set()
        self._draining = False
        self._port = HttpPort(address, settings, shared=settings.workers > 1)
        self._port.start(self._handle, limits.CALL_CONNECTIONS, _IDLE_SECONDS)
        self.address = self._port.address

    async def drain(self, seconds: float) -> None:
        """Take no more calls, and give those under way this long to end."""
        self._draining = True
        await self._port.stop_accepting()
        if self._calls:
            await asyncio.wait(self._calls, timeout=seconds)
        await self._port.close()

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        if call := asyncio.current_task():  # which also writes the answer
            self._calls.add(call)
            call.add_done_callback(self._calls.discard)
        response = await self._answer(request)
        response.headers.update(HEADERS | _HEADERS_OF_STATUS.get(response.status, {}))
        if self._draining or not request.content.at_eof():
            response.force_close()
        return response

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        if request.path == "/health" and request.method in ("GET", "HEAD"):
            if self._is_serving() and not self._draining:
                return web.Response(text="SERVING\n")
            return web.Response(text="NOT_SERVING\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
        protocol = self._remote_write if request.path == "/api/v1/write" else self._connect
        try:
            self._check_site(request)
            token = {"authorization": request.headers.get("Authorization", "")}
            grant = grant_of(self._service.tokens, token)
            if self._draining:
                raise ServiceError("SHUTTING_DOWN", "the server is stopping, and changed nothing")
            return await protocol.answer(request, grant)
        except Exception as error:
            failure = error if isinstance(error, ServiceError) else internal("an HTTP request")
            self._service.metrics.errors[failure.reason].inc()
            return protocol.failure(failure)

    def _check_site(self, request: web.BaseRequest) -> None:
        """A browser says which page a request is for, and no page can stop it from saying so.

        A site that points its own name at this server passes for the same origin. Tokens or TLS
        stop it; without them, a browser must use a name that no other site could have.
        """
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if site := request.headers.get("Sec-Fetch-Site"):
            foreign = site not in ("same-origin", "none")
        else:
            foreign = origin is not None and origin.partition("://")[2].lower() != host.lower()
        if foreign:
            raise denied("a page of another site may not call this server")
        unproven = (site or origin) and not (self._knows_callers or self._port.is_own_name(host))
        if unproven or not self._port.trusts(host):
            raise denied("use this server's address in place of that name, or give it tokens")
