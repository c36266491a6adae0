"""Exporting whole streams, and importing them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from statecast.client import decoding, errors
from statecast.client.session import Session, Steps, request
from statecast.v1 import stream_service_pb2 as pb

_STREAMS_PER_CALL, _BYTES_PER_CALL = 200, 8 << 20
_LARGE_BYTES = 56 << 20  # a request may have 64 MiB


class ExportedStream(NamedTuple):
    stream_id: str
    parts: Sequence[bytes]
    """Its model, state and kept ticks, which only a server can read."""
    error: errors.ClientError | None = None
    """Set if its record is damaged. It then has no parts."""


def export_page(
    session: Session, prefix: str, token: str
) -> Steps[tuple[list[ExportedStream], str]]:
    message = pb.ExportStreamsRequest(prefix=prefix, page_token=token)
    page = yield from request(session, "ExportStreams", message)
    streams = [
        ExportedStream(each.stream_id, each.parts[:], decoding.stream_error(each.error))
        for each in page.streams
    ]
    return streams, page.next_page_token


def import_streams(
    session: Session, streams: Iterable[ExportedStream], *, replace: bool = False
) -> Steps[dict[str, errors.ClientError]]:
    """Put exported streams in the server's store. Returns those that it refused, and why.

    A stream that exists and differs is refused, or with `replace` overwritten.
    """
    refused = {}
    for some in _portions(streams):
        response = yield from _send(session, some, replace)
        for failure in response.errors:
            stream = some[failure.index]
            if error := stream.error or decoding.stream_error(failure):
                refused[stream.stream_id] = error
        for stream in some:
            if stream.stream_id not in refused:
                session._ledger.forget(stream.stream_id)
    return refused


def _send(
    session: Session, some: list[ExportedStream], replace: bool
) -> Steps[pb.ImportStreamsResponse]:
    """A large stream is alone in its portion."""
    stream_id, parts, _ = some[0]
    if (size := sum(sizes := list(map(len, parts)))) > _LARGE_BYTES:
        piece, data = pb.ImportLargeStreamRequest, b"".join(parts)
        pieces = [piece(stream_id=stream_id, replace=replace, part_sizes=sizes)]
        pieces += [
            piece(data=data[at : at + _BYTES_PER_CALL]) for at in range(0, size, _BYTES_PER_CALL)
        ]
        del data
        timeout = session.timeout * size / _LARGE_BYTES
        return request(session, "ImportLargeStream", pieces, timeout=timeout)
    message = pb.ImportStreamsRequest(replace=replace)
    for stream in some:
        message.streams.add(stream_id=stream.stream_id, parts=stream.parts)
    return request(session, "ImportStreams", message)


def _portions(streams: Iterable[ExportedStream]) -> Iterator[list[ExportedStream]]:
    some: list[ExportedStream] = []
    total = 0
    for stream in streams:
        size = sum(map(len, stream.parts))
        if some and (len(some) == _STREAMS_PER_CALL or total + size > _BYTES_PER_CALL):
            yield some
            some, total = [], 0
        some.append(stream)
        total += size
    if some:
        yield some
