"""What both HTTP ports share: the socket, TLS, the limit on connections, and whom to trust."""

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeAlias

from aiohttp import web

from statecast.service.addresses import resolve
from statecast.service.settings import Settings, split_address
from statecast.service.tls import http_context

Handler: TypeAlias = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

HEADERS = {"Server": "statecast", "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}

_HANDSHAKE_SECONDS = 10.0
_UNREAD_MILLISECONDS = 20_000  # a client that takes none of its answer for so long is cut off
_BACKLOG = 1_024
_PAUSE_SECONDS = 0.05

# aiohttp logs a malformed request with its text, which may hold a token.
_unlogged = logging.Logger(__name__, logging.CRITICAL + 1)


class HttpPort:
    """It is bound when it is made, and answers from `start`, on that call's event loop."""

    def __init__(self, address: str, settings: Settings, *, shared: bool = False) -> None:
        self._tls = http_context(settings)
        try:
            family, target = resolve(address)[0]
            self._socket = socket.create_server(
                target,
                family=family,
                backlog=_BACKLOG,
                reuse_port=shared,
                dualstack_ipv6=family == socket.AF_INET6 and socket.has_dualstack_ipv6(),
            )
        except OSError as error:
            raise OSError(f"cannot listen on {address}: {error.strerror}") from None
        self._socket.setblocking(False)
        host = split_address(address)[0]
        self.address = f"{host}:{self._socket.getsockname()[1]}"  # which settles a port of 0
        self._own_name = host.lower()
        open_to_all = not (settings.tokens or self._tls or settings.allow_unauthenticated)
        self._checks_host = open_to_all and ipaddress.ip_address(target[0]).is_loopback
        self._opening: set[asyncio.Task[None]] = set()

    def trusts(self, host: str) -> bool:
        """Another site can point its own name at loopback, and so reach it from a browser."""
        return not self._checks_host or self.is_own_name(host)

    def is_own_name(self, host: str) -> bool:
        """Whether this Host header is one that no other site could have."""
        name = (host[1:].partition("]")[0] if host[:1] == "[" else host.partition(":")[0]).lower()
        if name in ("", "localhost", self._own_name):
            return True
        try:
            return bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def start(self, handler: Handler, most_connections: int, idle_seconds: float) -> None:
        """A handler is cancelled if its caller leaves. It must log its own failures."""
        self._server = web.Server(
            handler,
            handler_cancellation=True,
            keepalive_timeout=idle_seconds,
            auto_decompress=False,
            read_bufsize=1 << 16,
            access_log=None,
            logger=_unlogged,
        )
        self._accepting = asyncio.create_task(self._accept(most_connections))

    async def stop_accepting(self) -> None:
        self._accepting.cancel()
        await asyncio.wait([self._accepting])
        self._socket.close()

    async def close(self) -> None:
        """End every connection, and cancel whatever is under way."""
        await self.stop_accepting()
        for task in self._opening:
            task.cancel()
        self._server.pre_shutdown()
        await self._server.shutdown(_PAUSE_SECONDS)

    async def _accept(self, most: int) -> None:
        """aiohttp's own sites have no limit, and see no connection until its handshake is over."""
        while True:
            await self._wait_for_caller()
            if len(self._opening) + len(self._server.connections) >= most:
                await asyncio.sleep(_PAUSE_SECONDS / 10)  # one that has just opened counts twice
            try:
                link, _ = self._socket.accept()
            except BlockingIOError:
                continue
            except OSError:  # out of files, most likely
                await asyncio.sleep(_PAUSE_SECONDS)
                continue
            if len(self._opening) + len(self._server.connections) >= most:
                link.close()
            else:
                self._opening.add(task := asyncio.create_task(self._open(link)))
                task.add_done_callback(self._opening.discard)

    async def _wait_for_caller(self) -> None:
        """`sock_accept`, if cancelled just as it accepts, would leave that caller unanswered."""
        loop, waiting = asyncio.get_running_loop(), asyncio.Event()
        try:
            loop.add_reader(self._socket.fileno(), waiting.set)
        except NotImplementedError:  # on Windows
            return await asyncio.sleep(_PAUSE_SECONDS / 10)
        try:
            await waiting.wait()
        finally:
            loop.remove_reader(self._socket.fileno())

    async def _open(self, link: socket.socket) -> None:
        with suppress(OSError):  # which is a client that left, or has no TLS
            if hasattr(socket, "TCP_USER_TIMEOUT"):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREAD_MILLISECONDS)
            await asyncio.get_running_loop().connect_accepted_socket(
                self._server,
                link,
                ssl=self._tls,
                ssl_handshake_timeout=_HANDSHAKE_SECONDS if self._tls else None,
            )
