"""Values and inputs that come with names go to a stream in its own order."""

from collections.abc import Mapping
from typing import Any

from statecast.client.encoding import refusal
from statecast.client.errors import ClientError, RefusedError
from statecast.client.session import Session, Steps, harmless, request
from statecast.figures.labels import in_order, labels_of
from statecast.v1 import stream_service_pb2 as pb


def by_name(
    session: Session, stream_id: str, values: Any, inputs: Any, *, table: bool = False
) -> Steps[tuple[Any, Any]]:
    """The stream is asked each time, since another client may have changed its model."""
    value_labels, input_labels = labels_of(values, table=table), labels_of(inputs, table=table)
    if not (value_labels or input_labels):
        return values, inputs
    try:
        with session._ledger.turn([stream_id]) as ahead:  # so that calls keep their order
            for turn in ahead:  # noqa: UP028 (a list cannot be sent to)
                yield turn
            message = pb.GetStreamRequest(stream_id=stream_id)
            stream = yield from request(session, "GetStream", message)
    except RefusedError:
        if isinstance(values, Mapping) or isinstance(inputs, Mapping):
            raise
        return values, inputs  # There is no such stream yet, or the ticks will be refused too.
    except ClientError as failure:
        raise harmless(failure) from None
    try:
        if value_labels:
            values = in_order(values, value_labels, stream.value_names, "values")
        if input_labels:
            inputs = in_order(inputs, input_labels, stream.input_names, "inputs")
    except ValueError as error:
        raise refusal(f"stream {stream_id!r}: {error}") from None
    return values, inputs
