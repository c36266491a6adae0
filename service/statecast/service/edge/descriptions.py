"""Models, streams and kinds, as messages."""

import base64
import inspect
from typing import Any

from google.protobuf.struct_pb2 import Value

from statecast.filters.ticks import NO_TIME
from statecast.models.kinds import DEFAULT_KIND, KINDS
from statecast.models.model import Model
from statecast.models.reading import parse_model
from statecast.service import limits
from statecast.service.edge.estimates import fill_estimate
from statecast.service.edge.requests import invalid, query_of
from statecast.service.errors import ServiceError
from statecast.service.state.stored import Stored
from statecast.service.streams import Listing
from statecast.v1 import stream_service_pb2 as pb


def read_model(message: pb.Model) -> Model:
    limits.check_limit(message.ByteSize(), limits.MODEL_BYTES, "bytes in a model")
    keys = {key: _plain(value) for key, value in message.options.fields.items()}
    if message.kind and keys.setdefault("kind", message.kind) != message.kind:
        raise ValueError("the model's kind differs from the `kind` among its options")
    return parse_model(keys)


def _plain(value: Value) -> Any:
    """A Struct has only doubles, so a whole number becomes an int again. Infinity passes."""
    match value.WhichOneof("kind"):
        case "number_value":
            number = value.number_value
            return int(number) if number.is_integer() and abs(number) <= 2**53 else number
        case "string_value":
            return value.string_value
        case "bool_value":
            return value.bool_value
        case "list_value":
            return [_plain(item) for item in value.list_value.values]
        case "struct_value":
            return {key: _plain(item) for key, item in sorted(value.struct_value.fields.items())}
    return None


def model_message(model: Model) -> pb.Model:
    keys = model.to_dict()
    message = pb.Model(kind=keys.pop("kind"))
    message.options.update(keys)
    return message


def stream_message(stored: Stored) -> pb.Stream:
    """The stream without its estimate, for which it would have to be replayed."""
    model, position = stored.model.model, stored.position()
    message = pb.Stream(
        stream_id=stored.id,
        model=model_message(model),
        tick_count=position.tick_count,
        sequence=position.sequence,
        value_names=model.value_names,
        input_names=model.input_names,
        regime_names=stored.model.stepper.names.regimes,
        kept_tick_count=stored.kept_ticks,
    )
    if position.time != NO_TIME:
        message.time.FromNanoseconds(position.time)
    return message


def stream_with_estimate(stored: Stored, request: pb.GetStreamRequest) -> pb.Stream:
    message = stream_message(stored)
    query = query_of(request.quantile_levels, states=request.include_state)
    _, report = stored.replay(query)
    if report is not None:
        message.estimate.tick_count = message.tick_count
        names = stored.model.stepper.names
        fill_estimate(message.estimate, names, report.figures(), 0, query, request)
    return message


def listing_message(listing: Listing) -> pb.ListStreamsResponse:
    response = pb.ListStreamsResponse(next_page_token=page_token(listing.last_id))
    for stream_id, stored in listing.streams.items():
        if isinstance(stored, ServiceError):
            error = pb.TickError(reason=stored.reason, message=str(stored))
            response.streams.add(stream_id=stream_id, error=error)
        else:
            response.streams.append(stream_message(stored))
    return response


def page_token(last_id: str) -> str:
    return base64.urlsafe_b64encode(last_id.encode()).decode()


def read_page_token(token: str) -> str:
    try:
        return base64.b64decode(token, b"-_", validate=True).decode()
    except ValueError:
        raise invalid("page_token is not one that ListStreams gave") from None


def kinds_message() -> pb.ListModelKindsResponse:
    response = pb.ListModelKindsResponse(default_kind=DEFAULT_KIND)
    for name, kind in KINDS.items():
        response.kinds.add(
            kind=name,
            description=inspect.getdoc(kind),
            keys=[key for key in kind.model_fields if key != "kind"],
            example=model_message(parse_model({**kind.examples[0].options, "kind": name})),
        )
    return response
