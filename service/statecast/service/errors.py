"""Every reason for which a call or a tick can fail, with its canonical status code."""

import json

CODES = {
    # The request is wrong in itself.
    "INVALID_STREAM_ID": "INVALID_ARGUMENT",
    "INVALID_MODEL": "INVALID_ARGUMENT",
    "INVALID_REQUEST": "INVALID_ARGUMENT",
    "INVALID_VALUE": "INVALID_ARGUMENT",
    "INVALID_INPUT": "INVALID_ARGUMENT",
    "INVALID_TIME": "INVALID_ARGUMENT",
    "WRONG_VALUE_COUNT": "INVALID_ARGUMENT",
    "WRONG_INPUT_COUNT": "INVALID_ARGUMENT",
    "IMPOSSIBLE_TICK": "INVALID_ARGUMENT",
    "FUTURE_TICK": "INVALID_ARGUMENT",
    "LIMIT_EXCEEDED": "INVALID_ARGUMENT",
    # The caller may not do this.
    "UNAUTHENTICATED": "UNAUTHENTICATED",
    "PERMISSION_DENIED": "PERMISSION_DENIED",
    # It does not suit the stream as it stands.
    "STREAM_NOT_FOUND": "NOT_FOUND",
    "STREAM_EXISTS": "ALREADY_EXISTS",
    "SEQUENCE_GAP": "FAILED_PRECONDITION",
    "LATE_TICK": "FAILED_PRECONDITION",
    "INCOMPATIBLE_MODEL": "FAILED_PRECONDITION",
    "CANNOT_FIT": "FAILED_PRECONDITION",
    "CANNOT_SMOOTH": "FAILED_PRECONDITION",
    "CANNOT_RESCALE": "FAILED_PRECONDITION",
    "BEYOND_KEPT": "FAILED_PRECONDITION",
    "TICK_NOT_FOUND": "FAILED_PRECONDITION",
    "AMBIGUOUS_TICK": "FAILED_PRECONDITION",
    "AMENDMENT_ID_REUSED": "FAILED_PRECONDITION",
    # The stream's record cannot be used.
    "DAMAGED_RECORD": "DATA_LOSS",
    "INCOMPATIBLE_RECORD": "FAILED_PRECONDITION",
    # Nothing was changed, and the same request may well succeed later.
    "STORE_UNAVAILABLE": "UNAVAILABLE",
    "SHUTTING_DOWN": "UNAVAILABLE",
    "CONTENDED": "ABORTED",
    "OVERLOADED": "RESOURCE_EXHAUSTED",
    "INTERNAL": "INTERNAL",
    # The change may or may not have been made.
    "OUTCOME_UNKNOWN": "UNAVAILABLE",
}


class ServiceError(Exception):
    """`reason` is a key of `CODES`. For a refused tick, `sequence` is its stream's."""

    def __init__(self, reason: str, message: str, sequence: int | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.sequence = sequence


def is_transient(error: ServiceError) -> bool:
    """Whether the same request may well succeed later."""
    return CODES[error.reason] in ("UNAVAILABLE", "ABORTED", "RESOURCE_EXHAUSTED", "INTERNAL")


def invalid(message: str) -> ServiceError:
    return ServiceError("INVALID_REQUEST", message)


def stream_error(
    reason: str, stream_id: str, problem: object, sequence: int | None = None
) -> ServiceError:
    return ServiceError(reason, f"stream {quoted(stream_id)}: {problem}", sequence)


def quoted(text: str) -> str:
    """A client's text, made safe for one line of a message or a log."""
    shown = text if len(text) <= 120 else f"{text[:120]}..."
    return json.dumps(shown, ensure_ascii=not shown.isprintable())
