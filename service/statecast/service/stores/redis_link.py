"""Round trips to one Redis server. Nothing that may have run is ever sent again."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from time import monotonic
from typing import Any, TypeAlias, cast

import hiredis
from redis import exceptions
from redis.asyncio.connection import AbstractConnection, ConnectionPool, SSLConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from statecast.service.stores.errand import Errand
from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_scripts import SCRIPTS
from statecast.service.stores.redis_tls import NamedConnection
from statecast.service.stores.redis_url import Address

Command: TypeAlias = tuple[bytes | str | int, ...]

_CONNECTIONS = 32
_LEAST_BYTES_PER_SECOND = 10e6  # a very large commit gets more time, at this rate
_SHARE_FOR_REPLICAS = 0.5  # of a round trip's time
_REDIAL_SECONDS = 0.25
_pack = cast(Callable[[Command], bytes], hiredis.pack_command)

# The errors with which Redis turns a command away before it runs.
_REFUSALS = {
    *("OOM", "READONLY", "LOADING", "BUSY", "MISCONF", "MASTERDOWN", "NOREPLICAS"),
    *("NOAUTH", "NOPERM", "NOSCRIPT", "MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN", "CROSSSLOT"),
}
# What a master says once another has taken its place.
_DEPOSED = {"READONLY", "MASTERDOWN", "LOADING", "NOREPLICAS"}
_FAILURES = (exceptions.RedisError, OSError)  # asyncio's TimeoutError is an OSError
_TIMEOUTS = (TimeoutError, exceptions.TimeoutError)


class Refusal(StoreError):
    """Redis turned a command away, and ran none of it."""

    def __init__(self, code: str, text: str) -> None:
        self.code, self.text = code, text.removeprefix(f"{code} ")
        super().__init__(f"Redis says {code}: {self.text}")


class Unreplicated(StoreError):
    """The master ran a command, and a fail-over could still undo it."""

    def __init__(self, cause: object) -> None:
        super().__init__(cause, in_doubt=True)


def refusal_code(reply: object) -> str:
    return reply.code if isinstance(reply, Refusal) else ""


class RedisLink:
    """redis-py's connections, without the client above them, whose retries are not safe here.

    Once a server has let a round trip time out, it is sent nothing but a ping until it answers.
    Commands then fail at once, and with no doubt about their outcome.

    A proxy or a DNS name may lead to a new master while open connections stay with the old one,
    so they are all dropped when the server answers as a deposed master would.
    """

    def __init__(
        self,
        address: Address,
        options: Mapping[str, Any],
        timeout: float,
        other_names: Sequence[str] = (),
    ) -> None:
        self.address = address
        self.reachable = True  # as far as the last round trip showed
        self._names = list(dict.fromkeys([address.host, *other_names]))
        self._factory = ConnectionPool(
            **_connection_options(address, options, timeout, self._names)
        )
        self._timeout = timeout
        self._idle: list[AbstractConnection] = [self._new_connection()]
        self._connections = asyncio.Semaphore(_CONNECTIONS)
        self._silent = self._closed = False
        self._hung_up = 0.0  # when; a connection that was in use by then is not used again
        self._ping = Errand(self._break_silence)

    def also_named(self, name: str) -> None:
        """Accept a certificate for this name too."""
        if name not in self._names:
            self._names.insert(0, name)

    async def exchange(
        self, commands: Sequence[Command], *, asking: bool = False, replicas: int = 0
    ) -> list[Any]:
        """Send commands in one round trip. The reply to one that failed is a `StoreError`.

        `asking` lets them reach a slot that this node of a cluster is importing. A command has
        succeeded only once so many `replicas` have what it wrote, and all that came before.
        """
        if self._silent:
            await self._ping.give_a_moment()
        if self._silent:
            return [StoreError(f"Redis at {self.address} is not answering")] * len(commands)
        replies = await self._send(commands, asking, replicas)
        if any(map(_may_be_deposed, replies)) and monotonic() > self._hung_up + _REDIAL_SECONDS:
            await self._hang_up()
            if unrun := [i for i, reply in enumerate(replies) if refusal_code(reply) in _DEPOSED]:
                again = await self._send([commands[i] for i in unrun], asking, replicas)
                for i, reply in zip(unrun, again, strict=True):
                    replies[i] = reply
        return replies

    async def close(self) -> None:
        self._closed = True
        await self._ping.cancel()
        await self._hang_up()

    async def _hang_up(self) -> None:
        idle, self._idle, self._hung_up = self._idle, [], monotonic()
        for connection in idle:
            await connection.disconnect(nowait=True)

    async def _break_silence(self) -> None:
        await self._hang_up()  # the idle connections may be as dead as the one that timed out
        await self._round_trip([("PING",)], 0)

    def _new_connection(self) -> AbstractConnection:
        try:
            connection: AbstractConnection = self._factory.make_connection()  # type: ignore[no-untyped-call]
        except (TypeError, exceptions.RedisError) as error:
            raise ValueError(f"the Redis URL has an unknown option: {error}") from None
        return connection

    async def _send(self, commands: Sequence[Command], asking: bool, replicas: int) -> list[Any]:
        send = self._ask if asking else self._round_trip
        replies = await send(commands, replicas)
        if exceptions.NoScriptError in replies:
            unrun = [i for i, reply in enumerate(replies) if reply is exceptions.NoScriptError]
            loads = [(b"SCRIPT", b"LOAD", script.source) for script in SCRIPTS]
            again = await send([*loads, *(commands[i] for i in unrun)], replicas)
            cause = again[0]
            if not isinstance(cause, Refusal):
                cause = StoreError(f"Redis would not load the scripts ({cause})")
            for i, reply in zip(unrun, again[len(loads) :], strict=True):
                replies[i] = cause if reply is exceptions.NoScriptError else reply
        return replies

    async def _ask(self, commands: Sequence[Command], replicas: int) -> list[Any]:
        pairs = [part for command in commands for part in (("ASKING",), command)]
        return (await self._round_trip(pairs, replicas))[1::2]

    async def _round_trip(self, commands: Sequence[Command], replicas: int) -> list[Any]:
        packed = b"".join(map(_pack, commands))
        replies: list[Any] = []
        connection, sent, finished, hung_up = None, False, False, self._hung_up
        timeout = self._timeout + len(packed) / _LEAST_BYTES_PER_SECOND
        try:
            async with asyncio.timeout(timeout), self._connections:
                connection = self._idle.pop() if self._idle else self._new_connection()
                await _make_ready(connection)
                sent = True
                await connection.send_packed_command(packed, check_health=False)
                for _ in commands:
                    replies.append(await _read_reply(connection))
                if replicas and any(map(_ran, replies)):
                    lag = await _await_replicas(connection, replicas, _SHARE_FOR_REPLICAS * timeout)
                    replies = _in_doubt(replies, lag) if lag else replies
                finished = True
        except _FAILURES as error:
            self.reachable, self._silent = False, isinstance(error, _TIMEOUTS)
            cause = str(error) or f"Redis at {self.address} gave no answer within {timeout:.1f} s"
            failure = StoreError(cause, in_doubt=sent)
            replies = _in_doubt(replies, failure) if replicas else replies
            return replies + [failure] * (len(commands) - len(replies))
        finally:
            if connection and finished and hung_up == self._hung_up and not self._closed:
                self._idle.append(connection)
            elif connection:
                await connection.disconnect(nowait=True)
        self.reachable, self._silent = True, False
        return replies


def _may_be_deposed(reply: object) -> bool:
    return isinstance(reply, Unreplicated) or refusal_code(reply) in _DEPOSED


def _ran(reply: object) -> bool:
    return reply is not exceptions.NoScriptError and not isinstance(reply, Refusal)


def _in_doubt(replies: Sequence[Any], failure: StoreError) -> list[Any]:
    return [failure if _ran(reply) else reply for reply in replies]


async def _await_replicas(
    connection: AbstractConnection, wanted: int, seconds: float
) -> Unreplicated | None:
    """WAIT covers the log of the master up to the last write of its own connection."""
    wait = _pack(("WAIT", wanted, max(1, round(1000 * seconds))))  # 0 would be for ever
    await connection.send_packed_command(wait, check_health=False)
    count = await _read_reply(connection)
    if isinstance(count, StoreError):
        return Unreplicated(count.cause)
    if count < wanted:
        return Unreplicated(
            f"{count} of Redis's replicas confirmed within {seconds:.1f} s, "
            f"and wait_for_replicas is {wanted}"
        )
    return None


def _connection_options(
    address: Address, options: Mapping[str, Any], timeout: float, names: list[str]
) -> dict[str, Any]:
    if options.get("connection_class") is SSLConnection:
        options = {**options, "connection_class": NamedConnection, "names": names}
    return {
        **options,
        **(address._asdict() if address.port else {"path": address.host}),
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": None,  # `_round_trip` times the whole exchange
        "socket_connect_timeout": timeout,
        "health_check_interval": 0,
        "decode_responses": False,
        "protocol": 2,
    }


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
            return Refusal(str(error.status_code), str(error))
        if isinstance(error, exceptions.ResponseError):
            return StoreError(error, in_doubt=True)
        raise


def fields_of(reply: Sequence[Any]) -> dict[bytes, Any]:
    """A reply in which keys and values alternate."""
    return dict(zip(reply[::2], reply[1::2], strict=True))


def read_result(reply: Any) -> Any:
    """The reply to a command that changes nothing, whose outcome is therefore never in doubt."""
    if isinstance(reply, StoreError):
        raise StoreError(reply.cause)
    return reply
