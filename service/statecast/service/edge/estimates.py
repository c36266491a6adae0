"""From one row of figures to messages."""

from collections.abc import Iterable, Sequence

from google.protobuf.internal.containers import (
    MessageMap,
    RepeatedCompositeFieldContainer,
    ScalarMap,
)

from statecast.filters.arrays import Floats
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Figures, Names, Query
from statecast.filters.ticks import Status
from statecast.service.edge.requests import MEDIAN
from statecast.service.errors import ServiceError
from statecast.service.ticks.jobs import Share
from statecast.service.ticks.results import ANSWERED_AGAIN, Failed
from statecast.v1 import stream_service_pb2 as pb

_APPLIED, _DUPLICATE = Status.APPLIED.value, Status.DUPLICATE.value


def quantile_columns(query: Query, levels: Iterable[float]) -> list[int]:
    """Where a distribution that was made for `query` has these levels."""
    return [QUANTILES + query.levels.index(level) for level in levels]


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
    request: pb.ObserveRequest | pb.GetStreamRequest | pb.WatchRequest,
) -> None:
    """Fill in all but the tick count. `query` made the figures, and covers the request."""
    columns = quantile_columns(query, (MEDIAN, *request.quantile_levels))
    fill_distributions(estimate.forecast, figures.forecast[row], columns)
    fill_distributions(estimate.predicted, figures.predicted[row], columns)
    estimate.volatility.extend(figures.volatility[row].tolist())
    fill_named(estimate.regime_probabilities, names.regimes, figures.regimes[row])
    estimate.log_likelihood = figures.log_likelihood.item(row)
    estimate.anomaly_score = figures.anomaly_score.item(row)
    estimate.warming_up = figures.warming_up.item(row) == 1
    if names.revises_regimes:
        fill_named(
            estimate.revised_regime_probabilities, names.regimes, figures.revised_regimes[row]
        )
    if names.diagnostics:
        fill_named(estimate.diagnostics, names.diagnostics, figures.diagnostics[row])
    if request.include_state:
        fill_moments(estimate.states, names.states, figures.states[row])
        fill_moments(estimate.parameters, names.parameters, figures.parameters[row])


def observe_response(request: pb.ObserveRequest, share: Share) -> pb.ObserveResponse | ServiceError:
    [(result, row, _)] = share.parts
    if isinstance(result, Failed):
        return result.error
    status = result.statuses.item(row)
    if status not in (_APPLIED, _DUPLICATE, ANSWERED_AGAIN):
        return result.error(row)
    response = pb.ObserveResponse(
        stream_id=request.stream_id,
        outcome=pb.OUTCOME_APPLIED if status == _APPLIED else pb.OUTCOME_DUPLICATE,
        sequence=result.sequences.item(row),
    )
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
