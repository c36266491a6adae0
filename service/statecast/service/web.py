"""The HTTP port, which is served from threads of its own."""

import ipaddress
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from statecast.service import limits
from statecast.service.addresses import resolve
from statecast.service.metrics import Metrics
from statecast.service.operations.assembly import Operations
from statecast.service.routes import Request, Response, Routes, refusal
from statecast.service.settings import Settings, split_address
from statecast.service.tls import http_context

_IDLE_SECONDS, _STOP_SECONDS = 10.0, 0.05
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    # Plotly styles what it draws. No script runs that is not one of our files.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
}

_log = logging.getLogger(__name__)


@contextmanager
def serving_http(settings: Settings, metrics: Metrics, operations: Operations) -> Iterator[str]:
    """Gives the address, with the port that was chosen if it asks for port 0."""
    address = settings.metrics_listen
    with closing(Routes(settings, metrics, operations)) as routes:
        try:
            server = _Server(settings, routes)
        except OSError as error:
            raise OSError(f"cannot listen on {address}: {error.strerror}") from None
        with server:
            threading.Thread(target=server.serve_forever, args=[_STOP_SECONDS], daemon=True).start()
            try:
                yield f"{split_address(address)[0]}:{server.server_address[1]}"
            finally:
                server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, settings: Settings, routes: Routes) -> None:
        self.routes, self._tls = routes, http_context(settings)
        self._places = threading.Semaphore(limits.HTTP_CONNECTIONS)
        self.address_family, target = resolve(settings.metrics_listen)[0]
        self._own_name = split_address(settings.metrics_listen)[0].lower()
        open_to_all = not (settings.tokens or self._tls or settings.allow_unauthenticated)
        self._checks_host = open_to_all and ipaddress.ip_address(target[0]).is_loopback
        super().__init__(target, _Handler)

    def trusts(self, host: str) -> bool:
        """Another site can point its own name at loopback, and so read it from a user's browser."""
        name = (host[1:].partition("]")[0] if host[:1] == "[" else host.partition(":")[0]).lower()
        if not self._checks_host or name in ("", "localhost", self._own_name):
            return True
        try:
            return bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            request.settimeout(_IDLE_SECONDS)
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._tls.wrap_socket(request, server_side=True) if self._tls else request as link:
                super().finish_request(link, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # which is a client that left, or has no TLS
            _log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        self.wfile.write(self._start_response())

    def do_HEAD(self) -> None:
        self._start_response()

    def _start_response(self) -> bytes:
        response = self._answer()
        headers = {"Content-Type": response.media_type, "Content-Length": str(len(response.body))}
        if response.compressed:
            headers["Content-Encoding"] = "gzip"
        if response.status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="statecast"'
        self.send_response_only(response.status)
        for name, text in (headers | _HEADERS).items():
            self.send_header(name, text)
        self.end_headers()
        return response.body

    def _answer(self) -> Response:
        path, _, query = self.path.partition("?")
        request = Request(
            path,
            dict(parse_qsl(query)),
            self.headers.get("Authorization", ""),
            "gzip" in self.headers.get("Accept-Encoding", ""),
            self.server.trusts(self.headers.get("Host", "")),
        )
        try:
            return self.server.routes.answer(request)
        except (TimeoutError, CancelledError):
            return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the server is busy, or stopping")
        except Exception:
            _log.exception("an HTTP request failed")
            return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "the server failed; see its log")

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is no news."""
