"""Protobuf's wire format. Parsing it in one call is far faster than setting field after field."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import Message
from numpy.typing import NDArray

DOUBLE, DELIMITED = 1, 2  # the wire types


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def tag(field: int, wire_type: int) -> bytes:
    return varint(field << 3 | wire_type)


@lru_cache(1024)
def opening(field: int, size: int) -> bytes:
    """What precedes `size` bytes of a message, a text or a packed list."""
    return tag(field, DELIMITED) + varint(size)


@cache
def _fields_of(message: Any) -> dict[str, tuple[int, bool]]:
    """Each one's number, and whether its entries take eight bytes."""
    fixed = Field.TYPE_DOUBLE, Field.TYPE_FIXED64, Field.TYPE_SFIXED64
    return {each.name: (each.number, each.type in fixed) for each in message.fields}


def merge_columns(message: Message, columns: Mapping[str, NDArray[Any]]) -> None:
    """Columns go through the wire format, which spares a Python number for each entry.

    A packed field of doubles, of fixed64s, or of whole numbers below 128, is just their bytes.
    """
    fields, parts = _fields_of(message.DESCRIPTOR), list[bytes]()
    for name, column in columns.items():
        if not column.size:
            continue
        number, is_fixed = fields[name]
        if column.itemsize == 1 or is_fixed:
            parts += opening(number, column.nbytes), column.tobytes()
        else:
            getattr(message, name).extend(column.tolist())
    message.MergeFromString(b"".join(parts))
