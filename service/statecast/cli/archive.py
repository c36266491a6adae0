"""The file that `export` writes and `import` reads.

    archive = gzip of: "statecast export 1\\n", stream..., a length of 0
    stream  = length (uint32, little-endian), a statecast.v1.ExportedStream

The last length tells a whole file from one whose export broke off.
"""

import gzip
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import IO

from google.protobuf.message import DecodeError

from statecast.client import ExportedStream
from statecast.v1 import stream_service_pb2 as pb

_NAME, _OPENING = b"statecast export ", b"statecast export 1\n"
_LENGTH = struct.Struct("<I")


def write_archive(file: IO[bytes], streams: Iterable[ExportedStream]) -> int:
    """Returns how many streams it wrote."""
    count = 0
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        packed.write(_OPENING)
        for stream in streams:
            message = pb.ExportedStream(stream_id=stream.stream_id, parts=stream.parts)
            packed.write(_LENGTH.pack(message.ByteSize()) + message.SerializeToString())
            count += 1
        packed.write(_LENGTH.pack(0))
    return count


def read_archive(file: IO[bytes], name: str) -> Iterator[ExportedStream]:
    """Damage may come to light only at the end, so read it through before you act on it."""
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as packed:
            if (opening := packed.read(len(_OPENING))) != _OPENING:
                what = "from a newer release" if opening.startswith(_NAME) else "not an export"
                raise ValueError(f"{name} is {what}")
            while length := _LENGTH.unpack(packed.read(_LENGTH.size))[0]:
                message = pb.ExportedStream.FromString(packed.read(length))
                yield ExportedStream(message.stream_id, message.parts[:])
            if packed.read(1):  # which also makes gzip test its checksum
                raise ValueError(f"{name} goes on after its end; import one export at a time")
    except (gzip.BadGzipFile, EOFError, zlib.error, struct.error, DecodeError):
        raise ValueError(f"{name} is cut short, damaged, or not an export") from None
