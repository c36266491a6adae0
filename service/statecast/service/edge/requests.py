"""From messages to the plain values that operations take."""

from typing import Any

from google.protobuf.message import Message
from google.protobuf.struct_pb2 import Value
from google.protobuf.timestamp_pb2 import Timestamp

from statecast.filters.ticks import ANY_SEQUENCE, NO_TIME
from statecast.service import costs, limits
from statecast.service.errors import ServiceError
from statecast.service.operations.batches import Batch
from statecast.service.operations.models import ModelKeys
from statecast.service.ticks.blocks import SingleTick
from statecast.service.work import compute
from statecast.v1 import stream_service_pb2 as pb

_ANY_SEQUENCE = int(ANY_SEQUENCE)


def nanos_of(given: Timestamp) -> int:
    seconds, nanos = given.seconds, given.nanos
    time = seconds * 1_000_000_000 + nanos
    if not (0 <= nanos < 1_000_000_000 and NO_TIME < time < -NO_TIME):
        message = f"a time lies between the years 1678 and 2261, got {seconds} s and {nanos} ns"
        raise ServiceError("INVALID_TIME", message)
    return time


def bound_of(request: Message, name: str) -> int | None:
    """One end of a span that is asked for, which may lie beyond the times that ticks can have."""
    if not request.HasField(name):
        return None
    given: Timestamp = getattr(request, name)
    return min(max(given.seconds * 10**9 + given.nanos, NO_TIME + 1), -NO_TIME - 2)


def single_tick(request: pb.ObserveRequest) -> SingleTick:
    time = nanos_of(request.time) if request.HasField("time") else NO_TIME
    previous = request.previous_sequence if request.HasField("previous_sequence") else _ANY_SEQUENCE
    values, inputs = request.values, request.inputs
    if len(values) + len(inputs) > limits.TICK_NUMBERS:  # it will be refused, so copy nothing
        return SingleTick(request.stream_id, values, inputs, time, request.sequence, previous)
    return SingleTick(request.stream_id, values[:], inputs[:], time, request.sequence, previous)


def batch_of(request: pb.ObserveBatchRequest) -> Batch:
    return Batch._make([getattr(request, column) for column in Batch._fields])


async def model_keys(
    request: pb.CreateStreamRequest | pb.UpdateStreamRequest | pb.FitStreamRequest,
) -> ModelKeys | None:
    if not request.HasField("model"):
        return None
    message = request.model
    limits.check_limit(size := message.ByteSize(), limits.MODEL_BYTES, "bytes in a model")
    keys = await compute(
        costs.messages(1, size),
        lambda: {key: _plain(value) for key, value in message.options.fields.items()},
    )
    if message.kind and keys.setdefault("kind", message.kind) != message.kind:
        problem = "the model's kind differs from the `kind` among its options"
        raise ServiceError("INVALID_MODEL", problem)
    return keys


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
