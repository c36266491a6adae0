"""Putting together a stream that is imported in pieces."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import accumulate, pairwise
from typing import NamedTuple

from statecast.service import limits
from statecast.service.errors import ServiceError, invalid
from statecast.v1 import stream_service_pb2 as pb


class Assembled(NamedTuple):
    stream_id: str
    parts: list[bytes]
    replace: bool


class Assembler:
    """All its calls together hold no more than the largest stream that may be imported."""

    def __init__(self) -> None:
        self._held = 0

    @asynccontextmanager
    async def assembled(
        self, pieces: AsyncIterator[pb.ImportLargeStreamRequest]
    ) -> AsyncIterator[Assembled]:
        if (first := await anext(pieces, None)) is None:
            raise invalid("the import has no message")
        size, data, held = sum(first.part_sizes), bytearray(), 0
        limits.check_limit(size, limits.RECORD_BYTES, "bytes in an imported stream")
        limits.check_limit(len(first.part_sizes), limits.RECORD_PARTS, "parts of a stream")
        piece: pb.ImportLargeStreamRequest | None = first
        try:
            while piece is not None and len(data) <= size:
                data += piece.data
                self._held, held = self._held + len(data) - held, len(data)
                if self._held > limits.RECORD_BYTES and held <= size:
                    raise ServiceError("OVERLOADED", "other large streams are being imported")
                piece = await anext(pieces, None)
            if held != size:
                raise invalid(f"the parts' sizes come to {size:,} bytes, but {held:,} were sent")
            with memoryview(data) as view:
                edges = pairwise(accumulate(first.part_sizes, initial=0))
                parts = [view[start:end].tobytes() for start, end in edges]
            data.clear()
            yield Assembled(first.stream_id, parts, first.replace)
        finally:
            self._held -= held
