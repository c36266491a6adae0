"""Correcting a stream's past. Each correction has an id, so it can always be tried again."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from statecast.client import decoding, encoding
from statecast.client.encoding import TimeLike, refusal
from statecast.client.errors import OutcomeUnknownError
from statecast.client.naming import by_name
from statecast.client.results import Amendment
from statecast.client.session import LONG_TIMEOUT, Session, Steps, request
from statecast.client.ticks import Tick
from statecast.v1 import stream_service_pb2 as pb


def amend(
    session: Session,
    stream_id: str | None = None,
    *,
    prefix: str | None = None,
    put: Iterable[Tick] = (),
    drop: Iterable[TimeLike | Tick] = (),
    ignore: Iterable[tuple[TimeLike, TimeLike]] = (),
    scale: tuple[TimeLike, float | Mapping[str, float]] | None = None,
    heed: Iterable[tuple[TimeLike, TimeLike]] = (),
    amendment_id: str | None = None,
    timeout: float = LONG_TIMEOUT,
) -> Steps[Amendment]:
    """Correct a stream's past, in the order drop, scale, put, ignore. All is applied, or nothing.

    put: each replaces the tick with its sequence, or else the one at its time, or is inserted.
    drop: the times of ticks, or `Tick`s that have their sequences.
    ignore: spans, with both ends, in which values count as missing. They may lie in the future.
    scale: a time, and what to multiply the values before it by: a number, or numbers by name.
    heed: spans in which values count again. This takes back an `ignore`.
    prefix: in place of `stream_id`, for spans alone: every present stream whose id starts so.
    """
    if (stream_id is None) == (prefix is None):
        raise refusal("give either a stream's id or a prefix")
    puts = []
    for tick in [_own(tick, stream_id) for tick in _several(put)]:
        values, inputs = yield from by_name(session, tick.stream_id, tick.values, tick.inputs)
        puts.append(_put(replace(tick, values=values, inputs=inputs)))
    message = pb.AmendRequest(
        put=puts,
        drop=[_match(tick, stream_id) for tick in _several(drop)],
        ignore=[_span(span, "ignore") for span in _several(ignore)],
        heed=[_span(span, "heed") for span in _several(heed)],
        scale=None if scale is None else _scale(scale),
    )
    if prefix is None:
        message.stream_id = stream_id or ""
    else:
        message.prefix = prefix
    return (yield from _correct(session, "Amend", message, amendment_id, timeout))


def rewind(
    session: Session,
    stream_id: str,
    *,
    time: TimeLike | None = None,
    tick_count: int | None = None,
    amendment_id: str | None = None,
    timeout: float = LONG_TIMEOUT,
) -> Steps[Amendment]:
    """Keep the ticks up to a time, or so many ticks, and drop later ticks and changes of model."""
    message, count = pb.RewindRequest(stream_id=stream_id), encoding.count(tick_count, "tick_count")
    if count is not None and time is None:
        message.tick_count = count
    elif time is not None and count is None:
        message.time.CopyFrom(_time(time, "time"))
    else:
        raise refusal("give either `time` or `tick_count`")
    return (yield from _correct(session, "Rewind", message, amendment_id, timeout))


def _correct(
    session: Session,
    method: str,
    message: pb.AmendRequest | pb.RewindRequest,
    amendment_id: str | None,
    timeout: float,
) -> Steps[Amendment]:
    message.amendment_id = amendment_id or uuid.uuid4().hex
    try:
        response = yield from request(session, method, message, timeout=timeout)
    except OutcomeUnknownError as error:
        error.args = (f"{error}; send it again with amendment_id={message.amendment_id!r}",)
        error.amendment_id = message.amendment_id
        raise
    if response.HasField("stream"):  # a tick that was put may have raised the sequence
        session._ledger.reached(message.stream_id, response.stream.sequence)
    return decoding.amendment(response, message.amendment_id)


def _several(given: Any) -> Any:
    return [given] if isinstance(given, Tick) or encoding.is_one_time(given) else given


def _own(tick: Tick, stream_id: str | None) -> Tick:
    if not isinstance(tick, Tick):
        raise refusal(f"put takes ticks, such as Tick(stream_id, 101.5, time=t), not {tick!r}")
    if stream_id is not None and tick.stream_id != stream_id:
        raise refusal(f"an amendment of {stream_id!r} has a tick of {tick.stream_id!r}")
    if tick.time is None and tick.sequence is None:
        raise refusal("a tick of an amendment needs a time or a sequence")
    return tick


def _put(tick: Tick) -> pb.PutTick:
    return pb.PutTick(
        values=encoding.flat(tick.values, "values"),
        inputs=encoding.flat(tick.inputs, "inputs"),
        time=encoding.timestamp(tick.time),
        sequence=encoding.sequence(tick.sequence),
    )


def _match(tick: TimeLike | Tick, stream_id: str | None) -> pb.TickMatch:
    if not isinstance(tick, Tick):
        return pb.TickMatch(time=_time(tick, "drop"))
    if _own(tick, stream_id).sequence is None:
        return pb.TickMatch(time=_time(tick.time, "drop"))
    return pb.TickMatch(sequence=encoding.sequence(tick.sequence))


def _span(span: Any, name: str) -> pb.Span:
    start, end = _pair(span, f"{name} takes a list of (start, end)")
    return pb.Span(start=_time(start, name), end=_time(end, name))


def _scale(scale: Any) -> pb.Scale:
    before, given = _pair(scale, "scale is (time, factor)")
    if not hasattr(given, "items"):
        return pb.Scale(before=_time(before, "scale"), factor=_factor(given))
    if not (factors := {str(name): _factor(one) for name, one in given.items()}):
        raise refusal("scale is (time, factor), and its factors name no value")
    return pb.Scale(before=_time(before, "scale"), factors=factors)


def _factor(factor: Any) -> float:
    if not isinstance(factor, int | float | np.integer | np.floating):
        raise refusal(f"scale is (time, factor), and {factor!r} is no number")
    return float(factor)


def _pair(given: Any, expected: str) -> tuple[Any, Any]:
    try:
        first, second = [given] if isinstance(given, str) else given
    except (TypeError, ValueError):
        raise refusal(f"{expected}, not {given!r}") from None
    return first, second


def _time(time: TimeLike | None, name: str) -> Timestamp:
    if (stamp := encoding.timestamp(time)) is None:
        raise refusal(f"{name} needs a time, not {time!r}")
    return stamp
