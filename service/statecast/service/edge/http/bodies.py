"""Reading a request's body, within the limits on its size and on the memory of all in hand."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Self

import cramjam
from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from statecast.service import costs, limits
from statecast.service.edge.http.refusals import Refusal, check_size
from statecast.service.edge.intake import Intake
from statecast.service.errors import ServiceError, invalid
from statecast.service.work import compute

_PIECE_BYTES = 1 << 18


class Body:
    """Until it is closed, what it has read counts among the requests in hand.

    Only what has come counts, so a sender that promises much and sends little takes no room.
    """

    def __init__(self, request: web.BaseRequest, intake: Intake, limit: int) -> None:
        self._request, self._intake, self._limit = request, intake, limit
        self._held: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._release()

    async def read(self, encoding: str) -> bytes:
        """`encoding` is "identity", "gzip" or "snappy"."""
        pieces, size = [], 0
        async for piece in _gunzipped(self._pieces()) if encoding == "gzip" else self._pieces():
            self._hold(size := size + len(piece))
            pieces.append(piece)
        data = b"".join(pieces)
        return await self._unsnapped(data) if encoding == "snappy" and data else data

    async def _pieces(self) -> AsyncIterator[bytes]:
        request, size = self._request, 0
        check_size(request.content_length or 0, self._limit)
        expects = request.headers.get("Expect", "").lower() == "100-continue"
        if expects and request.version >= HttpVersion11 and request.transport:
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        while not request.content.at_eof():
            try:
                async with asyncio.timeout(limits.HTTP_SILENT_SECONDS):
                    piece = await request.content.readany()
            except TimeoutError:
                message = f"no more of the request came for {limits.HTTP_SILENT_SECONDS:g} s"
                raise Refusal(HTTPStatus.REQUEST_TIMEOUT, message) from None
            except (web.RequestPayloadError, HttpProcessingError, OSError):
                raise invalid("the request's body is cut short, or its chunks are wrong") from None
            check_size(size := size + len(piece), self._limit)
            yield piece

    async def _unsnapped(self, data: bytes) -> bytes:
        """A block starts with its unpacked size, which the library then holds it to."""
        try:
            self._hold(size := cramjam.snappy.decompress_raw_len(data))
            return await compute(
                costs.packing(size), lambda: bytes(cramjam.snappy.decompress_raw(data))
            )
        except cramjam.DecompressionError:
            raise invalid("the body is not in snappy's block format") from None

    def _hold(self, size: int) -> None:
        check_size(size, self._limit, "bytes in a request, once it is unpacked")
        self._release()
        self._intake.enter(size)
        self._held = size

    def _release(self) -> None:
        if self._held is not None:
            self._intake.leave(self._held)
        self._held = None


async def _gunzipped(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """A little at a time, however much it swells."""
    unpacker = None
    async for piece in pieces:
        rest = piece
        while rest:
            if unpacker is None or unpacker.eof:
                unpacker = zlib.decompressobj(16 + zlib.MAX_WBITS)
            try:
                yield unpacker.decompress(rest, _PIECE_BYTES)
            except zlib.error:
                raise _not_gzip() from None
            rest = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
            if rest:
                await asyncio.sleep(0)
    if unpacker is not None and not unpacker.eof:
        raise _not_gzip()


def _not_gzip() -> ServiceError:
    return invalid("Content-Encoding says gzip, but the body is not, or is cut short")


def encoding_of(request: web.BaseRequest, default: str) -> str:
    return request.headers.get("Content-Encoding", "").strip().lower() or default
