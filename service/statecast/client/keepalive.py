"""Noticing a connection that was dropped silently, without being thrown off for pinging.

gRPC pings a server that has said nothing for a while, and gives the connection up if that goes
unanswered. A server with gRPC's default settings, such as release 0.1.0 or a proxy, hangs up on the
third such ping unless it has sent data in between. That would end a long fit or a quiet watch. So
the client also asks for the server's health at intervals, only to make it send something.
"""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import grpc

_QUIET_SECONDS = _PATIENCE_SECONDS = 10
_CHECK_SECONDS = 1.5 * _QUIET_SECONDS

OPTIONS = (
    ("grpc.keepalive_time_ms", 1000 * _QUIET_SECONDS),
    ("grpc.keepalive_timeout_ms", 1000 * _PATIENCE_SECONDS),
    ("grpc.http2.ping_timeout_ms", 1000 * _PATIENCE_SECONDS),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),  # no limit
)


def _ask_for_health(channel: Any) -> None:
    """Any answer will do, so none is read. An asyncio channel makes the call in the background."""
    channel.unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=_CHECK_SECONDS)


def check_in_thread(channel: grpc.Channel) -> Callable[[], object]:
    """Returns what stops the checks."""
    stopped = threading.Event()

    def check() -> None:
        while not stopped.wait(_CHECK_SECONDS):
            with suppress(grpc.RpcError, ValueError):  # the second, if it has just been closed
                _ask_for_health(channel)

    threading.Thread(target=check, name="statecast keepalive", daemon=True).start()
    return stopped.set


def check_on_loop(channel: grpc.aio.Channel) -> Callable[[], object]:
    """Returns what stops the checks. A timer, unlike a task, can be left when its loop closes."""
    loop, stopped = asyncio.get_running_loop(), threading.Event()

    def check() -> None:
        if not stopped.is_set():
            _ask_for_health(channel)
            loop.call_later(_CHECK_SECONDS, check)

    loop.call_later(_CHECK_SECONDS, check)
    return stopped.set
