"""Models, streams and kinds, as messages."""

import inspect
from collections.abc import Mapping

from statecast.filters.ticks import NO_TIME
from statecast.models.grammar import UNLISTED_KEYS
from statecast.models.kinds import DEFAULT_KIND
from statecast.models.model import Model
from statecast.service.edge.estimates import fill_estimate
from statecast.service.errors import ServiceError
from statecast.service.operations.describing import Described
from statecast.service.operations.streams import Listing
from statecast.service.past.annals import Annals, Change
from statecast.service.state.stored import Stored
from statecast.v1 import stream_service_pb2 as pb


def model_message(model: Model) -> pb.Model:
    keys = {key: given for key, given in model.to_dict().items() if key not in UNLISTED_KEYS}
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
        keep=stored.model.terms.keep,
    )
    if position.time != NO_TIME:
        message.time.FromNanoseconds(position.time)
    return message


def change_message(change: Change) -> pb.Change:
    message = pb.Change(
        kind=change.kind,
        amendment_id=change.amendment_id,
        tick_count=change.tick_count,
        summary=change.summary,
    )
    message.made.FromNanoseconds(change.made)
    if change.time != NO_TIME:
        message.time.FromNanoseconds(change.time)
    return message


def described_message(described: Described, request: pb.GetStreamRequest) -> pb.Stream:
    stored, query, figures, warnings = described
    message = stream_message(stored)
    message.warnings.extend(warnings)
    if (earliest := stored.earliest_time()) != NO_TIME:
        message.earliest_time.FromNanoseconds(earliest)
    annals = Annals.of(stored)
    message.changes.extend(map(change_message, annals.changes))
    for start, end in annals.ignored:
        span = message.ignored.add()
        span.start.FromNanoseconds(start)
        span.end.FromNanoseconds(end)
    if figures is not None:
        message.estimate.tick_count = message.tick_count
        names = stored.model.stepper.names
        fill_estimate(message.estimate, names, figures, 0, query, request)
    return message


def listing_message(listing: Listing) -> pb.ListStreamsResponse:
    response = pb.ListStreamsResponse(next_page_token=listing.next_page_token)
    for stream_id, stored in listing.streams.items():
        if isinstance(stored, ServiceError):
            error = pb.TickError(reason=stored.reason, message=str(stored))
            response.streams.add(stream_id=stream_id, error=error)
        else:
            response.streams.append(stream_message(stored))
    return response


def kinds_message(examples: Mapping[str, Model]) -> pb.ListModelKindsResponse:
    response = pb.ListModelKindsResponse(default_kind=DEFAULT_KIND)
    for name, example in examples.items():
        kind = type(example)
        response.kinds.add(
            kind=name,
            description=inspect.getdoc(kind),
            keys=[key for key in kind.model_fields if key not in ("kind", *UNLISTED_KEYS)],
            example=model_message(example),
        )
    return response
