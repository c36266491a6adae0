"""Round trips to one Redis server. Nothing that may have run is ever sent again."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import hiredis
from redis import exceptions
from redis.asyncio.connection import AbstractConnection, ConnectionPool, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_scripts import SCRIPTS

Command: TypeAlias = tuple[bytes | str | int, ...]

_CONNECTIONS = 32
_LEAST_BYTES_PER_SECOND = 10e6  # a very large commit gets more time, at this rate
_pack = cast(Callable[[Command], bytes], hiredis.pack_command)

# The errors with which Redis turns a command away before it runs.
_REFUSALS = {
    *("OOM", "READONLY", "LOADING", "BUSY", "MISCONF", "MASTERDOWN", "NOREPLICAS"),
    *("NOAUTH", "NOPERM", "NOSCRIPT", "MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN", "CROSSSLOT"),
}
_FAILURES = (exceptions.RedisError, OSError)  # asyncio's TimeoutError is an OSError


class RedisLink:
    """redis-py's connections, without the client above them, whose retries are not safe here."""

    def __init__(self, url: str, timeout: float) -> None:
        try:
            options: dict[str, Any] = dict(parse_url(url))
        except ValueError:
            example = "redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], rediss://... or unix://PATH"
            raise ValueError(f"a Redis URL is written {example}") from None
        host = f"{options.get('host', 'localhost')}:{options.get('port', 6379)}"
        self.address: str = options.get("path", host)
        options |= {
            "retry": Retry(NoBackoff(), 0),
            "socket_timeout": None,  # `_round_trip` times the whole exchange
            "socket_connect_timeout": timeout,
            "health_check_interval": 0,
            "decode_responses": False,
            "protocol": 2,
        }
        self._factory = ConnectionPool(**options)
        self._timeout = timeout
        self._idle: list[AbstractConnection] = [self._new_connection()]
        self._turns = asyncio.Semaphore(_CONNECTIONS)

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """Send commands in one round trip. The reply to one that failed is a `StoreError`."""
        replies = await self._round_trip(commands)
        if exceptions.NoScriptError in replies:
            unrun = [i for i, reply in enumerate(replies) if reply is exceptions.NoScriptError]
            loads = [(b"SCRIPT", b"LOAD", script.source) for script in SCRIPTS]
            again = await self._round_trip([*loads, *(commands[i] for i in unrun)])
            cause = StoreError(f"Redis would not load the scripts ({again[0]})")
            for i, reply in zip(unrun, again[len(loads) :], strict=True):
                replies[i] = cause if reply is exceptions.NoScriptError else reply
        return replies

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    def _new_connection(self) -> AbstractConnection:
        try:
            connection: AbstractConnection = self._factory.make_connection()  # type: ignore[no-untyped-call]
        except TypeError as error:
            raise ValueError(f"the Redis URL has an unknown option: {error}") from None
        return connection

    async def _round_trip(self, commands: Sequence[Command]) -> list[Any]:
        packed = b"".join(map(_pack, commands))
        replies: list[Any] = []
        connection, sent = None, False
        timeout = self._timeout + len(packed) / _LEAST_BYTES_PER_SECOND
        try:
            async with asyncio.timeout(timeout), self._turns:
                connection = self._idle.pop() if self._idle else self._new_connection()
                await _make_ready(connection)
                sent = True
                await connection.send_packed_command(packed, check_health=False)
                for _ in commands:
                    replies.append(await _read_reply(connection))
        except _FAILURES as error:
            cause = str(error) or f"Redis gave no answer within {timeout:.1f} s"
            failure = StoreError(cause, in_doubt=sent)
            return replies + [failure] * (len(commands) - len(replies))
        finally:
            if connection is not None and len(replies) == len(commands):
                self._idle.append(connection)
            elif connection is not None:
                await connection.disconnect(nowait=True)
        return replies


async def _make_ready(connection: AbstractConnection) -> None:
    """Replace a connection that Redis has closed, while it is certain that nothing was sent."""
    try:
        if connection.is_connected and not await connection.can_read():
            return
    except _FAILURES:
        pass
    await connection.disconnect(nowait=True)
    await connection.connect()  # type: ignore[no-untyped-call]


async def _read_reply(connection: AbstractConnection) -> Any:
    try:
        return await connection.read_response(disconnect_on_error=False)
    except exceptions.NoScriptError:
        return exceptions.NoScriptError
    except exceptions.RedisError as error:
        # An error from within a script names its line, and the script may have written by then.
        if error.status_code in _REFUSALS and "user_script" not in str(error):
            return StoreError(f"Redis says {error.status_code}: {error}")
        if isinstance(error, exceptions.ResponseError):
            return StoreError(error, in_doubt=True)
        raise


def read_result(reply: Any) -> Any:
    """The reply to a command that changes nothing, whose outcome is therefore never in doubt."""
    if isinstance(reply, StoreError):
        raise StoreError(reply.cause)
    return reply
