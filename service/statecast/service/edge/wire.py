"""Protobuf's wire format. Parsing it in one call is far faster than setting field after field."""

from functools import lru_cache

DOUBLE, DELIMITED = 1, 2  # the wire types


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def tag(field: int, wire_type: int) -> bytes:
    return varint(field << 3 | wire_type)


@lru_cache(1024)
def opening(field: int, size: int) -> bytes:
    """What precedes `size` bytes of a message, a text or a packed list."""
    return tag(field, DELIMITED) + varint(size)
