"""A stream's history and its corrections, from and to their messages."""

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from statecast.filters.ticks import NO_TIME
from statecast.service.edge.descriptions import described_message
from statecast.service.edge.requests import nanos_of
from statecast.service.edge.wire import merge_columns
from statecast.service.errors import invalid
from statecast.service.operations.corrections import Amended
from statecast.service.operations.history import Kept
from statecast.service.past.amending import Amendment, Place, Put
from statecast.service.past.annals import Receipt
from statecast.service.state.rows import IGNORED, USUAL, extent_of, issued_of
from statecast.service.state.terms import Span
from statecast.v1 import stream_service_pb2 as pb


def amendment_of(request: pb.AmendRequest) -> Amendment:
    if request.scale.factor and request.scale.factors:
        raise invalid("a scale takes either a factor for all values, or factors by name")
    scale = _time(request.scale, "before"), dict(request.scale.factors) or request.scale.factor
    return Amendment(
        drop=[_place(match) for match in request.drop],
        scale=scale if request.HasField("scale") else None,
        put=[Put(_place(put), put.values[:], put.inputs[:]) for put in request.put],
        ignore=tuple(map(_span, request.ignore)),
        heed=tuple(map(_span, request.heed)),
    )


def receipt_of(request: pb.AmendRequest | pb.RewindRequest) -> Receipt:
    """Its content leaves out the streams, so a prefix's retry may name one of them."""
    parts = [request.DESCRIPTOR.name.encode()]
    for field, given in request.ListFields():
        if field.name not in ("stream_id", "prefix", "amendment_id"):
            parts.append(type(request)(**{field.name: given}).SerializeToString(deterministic=True))
    return Receipt(request.amendment_id, b"".join(parts))


def _time(message: Message, name: str) -> int:
    given: Timestamp = getattr(message, name)
    return nanos_of(given) if message.HasField(name) else NO_TIME


def _place(message: pb.TickMatch | pb.PutTick) -> Place:
    return Place(_time(message, "time"), message.sequence)


def _span(message: pb.Span) -> Span:
    return _time(message, "start"), _time(message, "end")


def amend_response(amended: Amended) -> pb.AmendResponse:
    described, duplicate, replayed, count, errors = amended
    response = pb.AmendResponse(duplicate=duplicate, replayed=replayed, stream_count=count)
    if described:
        response.stream.CopyFrom(described_message(described, pb.GetStreamRequest()))
    for stream_id, error in errors.items():
        response.errors[stream_id].CopyFrom(pb.TickError(reason=error.reason, message=str(error)))
    return response


def history_response(kept: Kept) -> pb.HistoryResponse:
    stored, _, rows, token = kept
    model, issued = stored.model.model, issued_of(rows)
    response = pb.HistoryResponse(
        stream_id=stored.id,
        value_names=model.value_names,
        input_names=model.input_names,
        next_page_token=token,
    )
    columns = {
        "time_unix_nanos": rows["time"],
        "sequences": rows["sequence"],
        "values": rows["values"],
        "inputs": rows["inputs"],
        "predicted_means": issued.mean,
        "predicted_stddevs": issued.stddev,
        "predicted_lower": issued.lower,
        "predicted_upper": issued.upper,
        "volatilities": issued.volatility,
        "anomaly_scores": issued.anomaly_score,
    }
    if USUAL in (stored.model.extent, extent_of(rows)):
        columns |= {name: getattr(issued, name) for name in ("usual", "usual_lower", "usual_upper")}
        columns |= {"incident_scores": issued.incident_score, "incidents": issued.incident}
    if (ignored := rows["marks"] & IGNORED != 0).any():
        columns["ignored"] = ignored
    merge_columns(response, columns)
    return response
