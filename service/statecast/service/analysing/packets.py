"""What passes between a server and its child: some JSON, and arrays of numbers. Never a pickle."""

import io
import json
import struct
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

import numpy as np

_SIZES = struct.Struct("<QQ")


class Packet(NamedTuple):
    facts: Mapping[str, Any]
    arrays: Mapping[str, Any]


def send(pipe: IO[bytes], packet: Packet) -> None:
    facts, arrays = json.dumps(packet.facts).encode(), io.BytesIO()
    np.savez(arrays, allow_pickle=False, **packet.arrays)
    pipe.write(_SIZES.pack(len(facts), arrays.tell()) + facts)
    pipe.write(arrays.getbuffer())
    pipe.flush()


def receive(pipe: IO[bytes]) -> Packet:
    """Raises `EOFError` if the other side has gone."""
    facts, arrays = (_read(pipe, size) for size in _SIZES.unpack(_read(pipe, _SIZES.size)))
    with np.load(io.BytesIO(arrays), allow_pickle=False) as archive:
        return Packet(json.loads(facts), dict(archive))


def _read(pipe: IO[bytes], size: int) -> bytes:
    if len(text := pipe.read(size)) < size:
        raise EOFError
    return text
