"""Every reason for which a call or a tick can fail, with its status code."""

import json

from grpc import StatusCode

CODES = {
    # The request is wrong in itself.
    "INVALID_STREAM_ID": StatusCode.INVALID_ARGUMENT,
    "INVALID_MODEL": StatusCode.INVALID_ARGUMENT,
    "INVALID_REQUEST": StatusCode.INVALID_ARGUMENT,
    "INVALID_VALUE": StatusCode.INVALID_ARGUMENT,
    "INVALID_INPUT": StatusCode.INVALID_ARGUMENT,
    "INVALID_TIME": StatusCode.INVALID_ARGUMENT,
    "WRONG_VALUE_COUNT": StatusCode.INVALID_ARGUMENT,
    "WRONG_INPUT_COUNT": StatusCode.INVALID_ARGUMENT,
    "IMPOSSIBLE_TICK": StatusCode.INVALID_ARGUMENT,
    "LIMIT_EXCEEDED": StatusCode.INVALID_ARGUMENT,
    # The caller may not do this.
    "UNAUTHENTICATED": StatusCode.UNAUTHENTICATED,
    "PERMISSION_DENIED": StatusCode.PERMISSION_DENIED,
    # It does not suit the stream as it stands.
    "STREAM_NOT_FOUND": StatusCode.NOT_FOUND,
    "STREAM_EXISTS": StatusCode.ALREADY_EXISTS,
    "SEQUENCE_GAP": StatusCode.FAILED_PRECONDITION,
    "LATE_TICK": StatusCode.FAILED_PRECONDITION,
    "INCOMPATIBLE_MODEL": StatusCode.FAILED_PRECONDITION,
    "CANNOT_FIT": StatusCode.FAILED_PRECONDITION,
    "CANNOT_SMOOTH": StatusCode.FAILED_PRECONDITION,
    # The stream's record cannot be used.
    "DAMAGED_RECORD": StatusCode.DATA_LOSS,
    "INCOMPATIBLE_RECORD": StatusCode.FAILED_PRECONDITION,
    # Nothing was changed, and the same request may well succeed later.
    "STORE_UNAVAILABLE": StatusCode.UNAVAILABLE,
    "SHUTTING_DOWN": StatusCode.UNAVAILABLE,
    "CONTENDED": StatusCode.ABORTED,
    "OVERLOADED": StatusCode.RESOURCE_EXHAUSTED,
    "INTERNAL": StatusCode.INTERNAL,
    # The change may or may not have been made.
    "OUTCOME_UNKNOWN": StatusCode.UNAVAILABLE,
}


class ServiceError(Exception):
    """`reason` is a key of `CODES`. For a refused tick, `sequence` is its stream's."""

    def __init__(self, reason: str, message: str, sequence: int | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.sequence = sequence


def stream_error(
    reason: str, stream_id: str, problem: object, sequence: int | None = None
) -> ServiceError:
    return ServiceError(reason, f"stream {quoted(stream_id)}: {problem}", sequence)


def quoted(text: str) -> str:
    """A client's text, made safe for one line of a message or a log."""
    shown = text if len(text) <= 120 else f"{text[:120]}..."
    return json.dumps(shown, ensure_ascii=not shown.isprintable())
