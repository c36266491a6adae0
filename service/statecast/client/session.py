"""What the two clients share.

Every operation is a generator that does no I/O. It yields what it wants done, and the blocking or
the asyncio client does it: a list of calls to make at once, seconds to pause, or a turn to await.
"""

import random
import time
import weakref
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeAlias, TypeVar

from statecast.client.channels import Tls
from statecast.client.errors import ClientError, OutcomeUnknownError, RefusedError, UnavailableError
from statecast.client.ledger import Ledger
from statecast.client.replicas import Replicas

DEFAULT_ADDRESS = "127.0.0.1:50051"
LONG_TIMEOUT = 600.0  # of a call that may run over all of a stream's kept ticks
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 1.0


class Call(NamedTuple):
    address: str
    method: str
    request: Any
    """For a call that takes many, a list of them."""
    timeout: float

    @property
    def argument(self) -> Any:
        """The request as a stub takes it."""
        return iter(self.request) if isinstance(self.request, list) else self.request


class Reply(NamedTuple):
    response: Any
    """For ObserveStream, a list of those that came before any error."""
    error: ClientError | None = None


Result = TypeVar("Result")
Steps: TypeAlias = Generator[list[Call] | float | Future[None], Any, Result]


class Backoff:
    """Growing, jittered pauses, for so long from the first failure."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline: float | None = None
        self._ceiling = _FIRST_PAUSE

    def next_pause(self) -> float | None:
        """None once it is time to give up."""
        now = time.monotonic()
        if self._deadline is None:
            self._deadline = now + self._seconds
        if now >= self._deadline:
            return None
        ceiling, self._ceiling = self._ceiling, min(2 * self._ceiling, _LONGEST_PAUSE)
        return min(ceiling * random.SystemRandom().uniform(0.5, 1), self._deadline - now)


class Session:
    """A client's settings, and what it has learned of servers and streams."""

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        number_ticks: bool = False,
        timeout: float = 30.0,
        retry_for: float = 10.0,
        token: str | None = None,
        tls: Tls | bool = False,
    ) -> None:
        """
        address: HOST:PORT, or those of several replicas that share one store.
        number_ticks: give a sequence to each tick that has none, so that it can be sent again.
        timeout: the deadline of each attempt, in seconds.
        retry_for: how long to go on trying after a failure that may pass.
        token: a bearer token. Without `tls` it travels in the clear.
        """
        if not (timeout > 0 and retry_for >= 0):
            raise ValueError("timeout must be positive, and retry_for must not be negative")
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("a token must be printable ASCII")
        self.number_ticks, self.timeout, self.retry_for = number_ticks, timeout, retry_for
        self._tls = Tls() if tls is True else tls or None
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        self._replicas = Replicas(address)
        self._ledger = Ledger()
        self._channels: dict[str, Any] = {}
        self._stubs: dict[str, Any] = {}
        self._check_stoppers: list[Callable[[], object]] = []
        self._closed = False

    def _open(self, address: str) -> tuple[Any, Any]:
        """A channel and its stub."""
        raise NotImplementedError

    def _stop_on_closing(self, stop_checks: Callable[[], object]) -> None:
        """Or when the client is dropped, as the checks would keep its channel open for ever."""
        self._check_stoppers.append(weakref.finalize(self, stop_checks))

    def _mark_closed(self) -> None:
        self._closed = True
        for stop_checks in self._check_stoppers:
            stop_checks()

    def _method(self, call: Call) -> Any:
        if self._closed:
            raise ValueError("the client is closed")
        if call.address not in self._stubs:
            self._channels[call.address], self._stubs[call.address] = self._open(call.address)
        return getattr(self._stubs[call.address], call.method)


def request(
    session: Session,
    method: str,
    message: Any,
    *,
    repeatable: bool = True,
    timeout: float | None = None,
) -> Steps[Any]:
    """One unary call. Unless it is `repeatable`, it is tried again only if it was not applied."""
    backoff = Backoff(session.retry_for)
    while True:
        address = session._replicas.choose(getattr(message, "stream_id", ""))
        [(response, error)] = yield [Call(address, method, message, timeout or session.timeout)]
        if error is None:
            return response
        if isinstance(error, RefusedError):
            raise error
        session._replicas.failed(address)
        if isinstance(error, OutcomeUnknownError) and not repeatable:
            raise error
        if (pause := backoff.next_pause()) is None:
            raise error
        yield pause


def harmless(error: ClientError) -> UnavailableError:
    """The same failure, of a call that would have changed nothing."""
    return UnavailableError(str(error), error.reason)
