"""What a call can raise, sorted by what the caller can do about it."""

from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2


class ClientError(Exception):
    """The base of the client's errors."""

    def __init__(self, message: str, reason: str = "", sequence: int = 0) -> None:
        super().__init__(message)
        self.reason = reason
        """A fixed name for the cause, such as LATE_TICK."""
        self.sequence = sequence
        """The stream's sequence, where the server gave it."""
        self.answers: Any = None
        """When a call of many ticks gives up: what became of each, as the call would have said."""


class RefusedError(ClientError, ValueError):
    """The request changed nothing, and the same request would be refused again."""


class NotFoundError(RefusedError):
    """There is no such stream."""


class AlreadyExistsError(RefusedError):
    """The stream exists, with another model."""


class SequenceGapError(RefusedError):
    """The stream lacks a tick that comes before this one."""


class AccessDeniedError(RefusedError):
    """The token is missing, wrong, or not good for this stream."""


class UnavailableError(ClientError, ConnectionError):
    """The server or its store is away or busy. Nothing was changed."""


class OutcomeUnknownError(ClientError, ConnectionError):
    """The request may have been applied. A tick can be sent again only with its sequence."""

    tick_sequence = 0
    """The sequence with which to send the tick again. It is 0 if it had none, or for many ticks."""
    amendment_id = ""
    """The id with which to send an amendment or a rewind again."""


_BY_REASON: dict[str, type[ClientError]] = {
    "SEQUENCE_GAP": SequenceGapError,
    "STORE_UNAVAILABLE": UnavailableError,
    "SHUTTING_DOWN": UnavailableError,
    "CONTENDED": UnavailableError,
    "OVERLOADED": UnavailableError,
    "OUTCOME_UNKNOWN": OutcomeUnknownError,
}
_BY_CODE: dict[grpc.StatusCode, type[ClientError]] = {
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.ALREADY_EXISTS: AlreadyExistsError,
    grpc.StatusCode.UNAUTHENTICATED: AccessDeniedError,
    grpc.StatusCode.PERMISSION_DENIED: AccessDeniedError,
    grpc.StatusCode.UNAVAILABLE: OutcomeUnknownError,
    grpc.StatusCode.DEADLINE_EXCEEDED: OutcomeUnknownError,
    grpc.StatusCode.CANCELLED: OutcomeUnknownError,
    grpc.StatusCode.INTERNAL: OutcomeUnknownError,
    grpc.StatusCode.UNKNOWN: OutcomeUnknownError,
}
# How gRPC words the failures of a call that never left. Any other wording counts as unknown.
_NEVER_SENT = ("failed to connect to all addresses", "errors resolving", "DNS resolution failed")


def from_tick(reason: str, message: str, sequence: int, unknown: bool) -> ClientError:
    """The error of one tick of a batch or a streaming call."""
    kind = OutcomeUnknownError if unknown else _BY_REASON.get(reason, RefusedError)
    return kind(message, reason, sequence)


def from_status(failure: Any, address: str) -> ClientError:
    """The error of a failed call, blocking or asyncio."""
    code, message = failure.code(), failure.details() or ""
    info = error_details_pb2.ErrorInfo()
    for key, value in failure.trailing_metadata() or ():
        if key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(value).details:
                detail.Unpack(info)
    kind = _BY_REASON.get(info.reason) or _BY_CODE.get(code, RefusedError)
    if info.reason:
        return kind(message, info.reason, int(info.metadata.get("sequence", 0)))
    if code == grpc.StatusCode.UNAVAILABLE and message.startswith(_NEVER_SENT):
        cause = message.rpartition(": ")[2]
        return UnavailableError(f"cannot reach a server at {address} ({cause})", "UNREACHABLE")
    return kind(f"{address}: {message}", code.name)
