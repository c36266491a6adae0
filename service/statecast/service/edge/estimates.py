"""From one row of figures to messages."""

from collections.abc import Sequence
from typing import Protocol

from google.protobuf.internal.containers import (
    MessageMap,
    RepeatedCompositeFieldContainer,
    ScalarMap,
)

from statecast.filters.arrays import Floats
from statecast.filters.report import MEAN, STDDEV, Figures, Names, Query
from statecast.filters.ticks import Status
from statecast.service.edge.estimate_plans import plan_of
from statecast.service.errors import ServiceError
from statecast.service.ticks.results import ANSWERED_AGAIN, INSERTED, Failed, Share
from statecast.v1 import stream_service_pb2 as pb

_APPLIED, _DUPLICATE = Status.APPLIED.value, Status.DUPLICATE.value


class Asking(Protocol):
    """What a request says of the figures that it wants."""

    @property
    def quantile_levels(self) -> Sequence[float]: ...
    @property
    def include_state(self) -> bool: ...


def fill_distributions(
    target: RepeatedCompositeFieldContainer[pb.Distribution], table: Floats, columns: Sequence[int]
) -> None:
    """`columns` starts with the median's."""
    for row in table.tolist():
        distribution = target.add(mean=row[MEAN], stddev=row[STDDEV], median=row[columns[0]])
        if len(columns) > 1:
            distribution.quantiles.extend([row[column] for column in columns[1:]])


def fill_named(target: ScalarMap[str, float], names: Sequence[str], figures: Floats) -> None:
    for name, figure in zip(names, figures.tolist(), strict=False):
        target[name] = figure


def fill_moments(target: MessageMap[str, pb.Moments], names: Sequence[str], table: Floats) -> None:
    for name, row in zip(names, table.tolist(), strict=False):
        moments = target[name]
        moments.mean, moments.stddev = row[MEAN], row[STDDEV]


def fill_estimate(
    estimate: pb.Estimate,
    names: Names,
    figures: Figures,
    row: int,
    query: Query,
    request: Asking,
) -> None:
    """Fill in all but the tick count. `query` made the figures, and covers the request."""
    packed, single = plan_of(names, query, tuple(request.quantile_levels[:]), request.include_state)
    estimate.MergeFromString(b"".join([pack(figures[place][row]) for place, pack in packed]))
    for place, field, read in single:
        setattr(estimate, field, read(figures[place].item(row)))


def observe_response(request: pb.ObserveRequest, share: Share) -> pb.ObserveResponse | ServiceError:
    [(result, row, _)] = share.parts
    if isinstance(result, Failed):
        return result.error
    status = result.statuses.item(row)
    if status not in (_APPLIED, _DUPLICATE, ANSWERED_AGAIN, INSERTED):
        return result.error(row)
    response = pb.ObserveResponse(
        stream_id=request.stream_id,
        outcome=pb.OUTCOME_APPLIED if status in (_APPLIED, INSERTED) else pb.OUTCOME_DUPLICATE,
        sequence=result.sequences.item(row),
    )
    if status == INSERTED:
        response.inserted = True
    if status != _DUPLICATE:
        estimate, names = response.estimate, result.model.stepper.names
        estimate.tick_count = result.tick_counts.item(row)
        fill_estimate(estimate, names, result.figures, row, share.query, request)
    return response


def outcome_of(error: ServiceError) -> pb.Outcome.ValueType:
    return pb.OUTCOME_UNKNOWN if error.reason == "OUTCOME_UNKNOWN" else pb.OUTCOME_REJECTED


def refusal_response(stream_id: str, index: int, error: ServiceError) -> pb.ObserveResponse:
    return pb.ObserveResponse(
        stream_id=stream_id,
        outcome=outcome_of(error),
        error=pb.TickError(index=index % 2**32, reason=error.reason, message=str(error)),
        sequence=error.sequence or 0,
    )
