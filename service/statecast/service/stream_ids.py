"""What a stream may be called."""

import unicodedata
from collections.abc import Sequence

from statecast.service.errors import ServiceError, quoted
from statecast.service.limits import STREAM_ID_BYTES

_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling of several scripts and of emoji


def check_stream_id(stream_id: str) -> None:
    size = len(stream_id.encode())
    if not 1 <= size <= STREAM_ID_BYTES:
        message = f"a stream id has 1 to {STREAM_ID_BYTES} bytes, got {size}"
        raise ServiceError("INVALID_STREAM_ID", message)
    if not stream_id.isprintable() and any(map(_is_unprintable, stream_id)):
        message = f"a stream id is printable text, got {quoted(stream_id)}"
        raise ServiceError("INVALID_STREAM_ID", message)


def are_plain_ids(stream_ids: Sequence[str]) -> bool:
    """A quick test of many. If it fails, they may all be good even so."""
    short = max(map(len, stream_ids), default=0) <= STREAM_ID_BYTES // 4
    return short and all(stream_ids) and "".join(stream_ids).isprintable()


def _is_unprintable(character: str) -> bool:
    return unicodedata.category(character) in _UNPRINTABLE and character not in _JOINERS
