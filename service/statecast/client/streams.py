"""The calls that carry no ticks."""

import warnings
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from statecast.client import decoding, encoding, results
from statecast.client.encoding import KeepLike, ModelLike
from statecast.client.errors import NotFoundError
from statecast.client.session import LONG_TIMEOUT, Session, Steps, request
from statecast.v1 import stream_service_pb2 as pb

_PAGE_SIZE = 1000


def create_stream(
    session: Session,
    stream_id: str,
    model: ModelLike | None = None,
    *,
    keep: KeepLike | None = None,
) -> Steps[results.Stream]:
    """Create a stream, by the server's rules if there is no model. Doing so twice is harmless.

    `keep` is how much of its past can be read and corrected: "30d", or a number of ticks.
    """
    message = pb.CreateStreamRequest(
        stream_id=stream_id, model=encoding.model(model), keep=encoding.keep(keep)
    )
    stream = decoding.stream((yield from request(session, "CreateStream", message)))
    session._ledger.applied.setdefault(stream_id, stream.sequence)
    return stream


def get_stream(
    session: Session,
    stream_id: str,
    *,
    quantiles: Sequence[float] = (),
    include_state: bool = False,
) -> Steps[results.Stream]:
    """A stream, with the answer to its last tick."""
    message = pb.GetStreamRequest(
        stream_id=stream_id, quantile_levels=quantiles, include_state=include_state
    )
    return decoding.stream((yield from request(session, "GetStream", message)), quantiles)


def resume(session: Session, stream_id: str) -> Steps[int]:
    """The stream's sequence, or 0 if there is no such stream. The next tick will follow it.

    This forgives whatever the stream lacks, so send that next.
    """
    try:
        message = pb.GetStreamRequest(stream_id=stream_id, confirm=True)
        sequence: int = (yield from request(session, "GetStream", message)).sequence
    except NotFoundError:
        sequence = 0
    session._ledger.forget(stream_id)
    session._ledger.reached(stream_id, sequence)
    return sequence


def list_page(session: Session, prefix: str, token: str) -> Steps[tuple[list[results.Stream], str]]:
    message = pb.ListStreamsRequest(prefix=prefix, page_size=_PAGE_SIZE, page_token=token)
    page = yield from request(session, "ListStreams", message)
    return [decoding.stream(stream) for stream in page.streams], page.next_page_token


def update_stream(
    session: Session,
    stream_id: str,
    model: ModelLike | None = None,
    *,
    reset: bool = False,
    keep: KeepLike | None = None,
    sequence: int | None = None,
    keep_state: bool = False,
    dry_run: bool = False,
) -> Steps[results.Stream]:
    """Run a new model over the stream's kept ticks. The answer's `warnings` say what it forgets.

    reset: forget all but the stream's sequence.
    keep: as in `create_stream`; 0 goes back to the server's `kept_ticks`.
    sequence: set it, which nothing else lowers. With `reset`, 0 lets the ticks be sent again.
    keep_state: the new model takes over the state, if no key that shapes the state has changed.
    dry_run: change nothing, and answer as if.
    """
    message = pb.UpdateStreamRequest(
        stream_id=stream_id,
        model=encoding.model(model),
        reset=reset,
        keep=encoding.keep(keep),
        sequence=encoding.count(sequence, "sequence"),
        keep_state=keep_state,
        dry_run=dry_run,
    )
    update = request(session, "UpdateStream", message, repeatable=dry_run)
    if sequence is None or dry_run:
        return decoding.stream((yield from update))
    with session._ledger.turn([stream_id]) as ahead:
        for turn in ahead:  # noqa: UP028 (a list cannot be sent to)
            yield turn
        session._ledger.start_over(stream_id)  # whatever comes of it, the next tick asks the server
        return decoding.stream((yield from update))


def delete_stream(session: Session, stream_id: str) -> Steps[None]:
    """Delete a stream and all that it has learned."""
    session._ledger.forget(stream_id)
    message = pb.DeleteStreamRequest(stream_id=stream_id)
    yield from request(session, "DeleteStream", message, repeatable=False)


def forecast(
    session: Session,
    stream_id: str,
    steps: int = 1,
    *,
    inputs: ArrayLike = (),
    quantiles: Sequence[float] = (),
    risk: Sequence[float] = (),
    include_state: bool = False,
    every: int = 1,
) -> Steps[results.Forecast]:
    """Look some steps ahead. `inputs` has a row per step; without them the last tick's hold.

    `risk` has levels of value at risk and expected shortfall: 0.01 is the lowest 1%.
    With `every`, each of the `steps` is that many steps after the one before.
    """
    for name, count in (("steps", steps), ("every", every)):
        if not 1 <= count < 2**32:
            raise encoding.refusal(f"{name} must be at least 1, and within reason, not {count}")
    message = pb.ForecastRequest(
        stream_id=stream_id,
        steps=steps,
        inputs=encoding.flat(inputs, "inputs"),
        quantile_levels=quantiles,
        risk_levels=risk,
        every=every,
        include_state=include_state,
    )
    return decoding.forecast((yield from request(session, "Forecast", message)), quantiles, risk)


def crossing(
    session: Session,
    stream_id: str,
    *,
    above: float | None = None,
    below: float | None = None,
    within: str | int | timedelta,
    value: str | None = None,
) -> Steps[results.Crossing]:
    """The chance that a stream reaches a limit, and when it first does.

    `within` is a duration such as "60d", or a number of steps, from the stream's last tick.
    `value` names the value that has the limit, if there are several.
    """
    message = pb.CrossingRequest(stream_id=stream_id, value=value or "")
    if above is not None and below is None:
        message.above = above
    elif below is not None and above is None:
        message.below = below
    else:
        raise encoding.refusal("give one limit, as `above` or as `below`")
    if isinstance(within, timedelta):
        message.within = f"{within.total_seconds():.6f}s"
    elif isinstance(within, str):
        message.within = within
    elif isinstance(within, int | np.integer) and 1 <= within < 2**32:
        message.within_steps = within
    else:
        raise encoding.refusal(f"within is a duration such as 60d, or some steps, not {within!r}")
    return decoding.crossing((yield from request(session, "Crossing", message)))


def adopt(session: Session, stream_id: str) -> Steps[results.Stream]:
    """Take the stream as it is now for the new usual. This closes its incident, if it has one."""
    message = pb.AdoptRequest(stream_id=stream_id)
    return decoding.stream((yield from request(session, "Adopt", message)))


def smooth(
    session: Session, stream_id: str, *, lag: int | None = None, timeout: float = LONG_TIMEOUT
) -> Steps[list[results.SmoothedTick]]:
    """Estimate each kept tick from all those after it too, or from `lag` of them."""
    message = pb.SmoothRequest(stream_id=stream_id, lag=lag)
    response = yield from request(session, "Smooth", message, timeout=timeout)
    for warning in response.warnings:
        warnings.warn(f"stream {stream_id!r}: {warning}", stacklevel=1)
    return [decoding.smoothed_tick(tick) for tick in response.ticks]


def fit_stream(
    session: Session,
    stream_id: str,
    model: ModelLike | None = None,
    *,
    method: str = "",
    apply: bool = False,
    apply_if_better: bool = False,
    last: int | None = None,
    timeout: float = LONG_TIMEOUT,
) -> Steps[results.Fit]:
    """Estimate a model from the stream's kept ticks, or from the `last` so many of them.

    `apply` gives it to the stream. `apply_if_better` does so only if it beats the live model on
    the latest ticks, which it is then not fitted on.
    """
    if last is not None and not 1 <= last < 2**32:
        raise encoding.refusal(f"last must be at least 1, and within reason, not {last}")
    message = pb.FitStreamRequest(
        stream_id=stream_id,
        model=encoding.model(model),
        method=method,
        apply=apply,
        apply_if_better=apply_if_better,
        last=last or 0,
    )
    repeatable = not (apply or apply_if_better)
    fit = yield from request(session, "FitStream", message, repeatable=repeatable, timeout=timeout)
    return decoding.fit(fit)


def list_model_kinds(session: Session) -> Steps[list[results.ModelKind]]:
    """The kinds of model that the server runs."""
    kinds = yield from request(session, "ListModelKinds", pb.ListModelKindsRequest())
    return decoding.model_kinds(kinds)
