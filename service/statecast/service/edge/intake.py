"""Bounding the memory of the requests that are in hand."""

from statecast.service import limits
from statecast.service.errors import ServiceError

_CALL_BYTES = 2_048  # what a call holds, whatever its request
_LARGE_BYTES = 1 << 20


class Intake:
    """Large requests have room of their own, so that they cannot crowd out small ones."""

    def __init__(self) -> None:
        self._held = [0, 0]

    def enter(self, size: int) -> None:
        large = size > _LARGE_BYTES
        room = limits.LARGE_REQUESTS_BYTES if large else limits.SMALL_REQUESTS_BYTES
        if self._held[large] + size + _CALL_BYTES > room:
            raise ServiceError("OVERLOADED", "too many requests are in hand; slow down")
        self._held[large] += size + _CALL_BYTES

    def leave(self, size: int) -> None:
        self._held[size > _LARGE_BYTES] -= size + _CALL_BYTES
