"""From protobuf's messages to plain data."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from google.protobuf import json_format
from google.protobuf.timestamp_pb2 import Timestamp

from statecast.client import errors, results
from statecast.client.distributions import Distribution, Moments
from statecast.client.estimate import Estimate
from statecast.figures.shapes import VALUE, Cell, Figure
from statecast.figures.table import FIGURES
from statecast.v1 import stream_service_pb2 as pb


def _plain(value: Any) -> Any:
    """Struct holds every number as a float, and its keys in no order."""
    if isinstance(value, dict):
        return {key: _plain(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if whole else value


def model(message: pb.Model) -> dict[str, Any]:
    return {"kind": message.kind, **_plain(json_format.MessageToDict(message.options))}


def _moment(stamp: Timestamp) -> np.datetime64:
    return np.datetime64(stamp.ToNanoseconds(), "ns")


def _time(message: Any, field: str = "time") -> np.datetime64 | None:
    return _moment(getattr(message, field)) if message.HasField(field) else None


def stream_error(message: pb.TickError) -> errors.ClientError | None:
    """What is wrong with one stream of many, if anything is."""
    return errors.from_tick(message.reason, message.message, 0, False) if message.reason else None


def _figures(figures: Mapping[str, float]) -> dict[str, float]:
    return {name: figures[name] for name in sorted(figures)} if figures else {}


def _moments(named: Mapping[str, pb.Moments]) -> dict[str, Moments]:
    if not named:
        return {}
    return {name: Moments(named[name].mean, named[name].stddev) for name in sorted(named)}


def _distributions(
    messages: Sequence[pb.Distribution], levels: Sequence[float]
) -> list[Distribution]:
    return [
        Distribution(m.mean, m.stddev, m.median, dict(zip(levels, m.quantiles[:], strict=False)))
        for m in messages[:]  # a slice is faster to go through than protobuf's own list
    ]


def _reader(figure: Figure) -> Callable[[Any, Sequence[float]], Any]:
    field, get = figure.field, attrgetter(figure.field)
    if figure.cell is Cell.DISTRIBUTION:
        return lambda message, levels: _distributions(get(message), levels)
    if figure.per == VALUE:
        return lambda message, _: get(message)[:]
    if figure.is_named:
        read = _moments if figure.cell is Cell.MOMENTS else _figures
        return lambda message, _: read(get(message))
    if figure.optional:
        return lambda message, _: get(message) if message.HasField(field) else None
    return lambda message, _: get(message)


_READERS = [(figure.field, _reader(figure)) for figure in FIGURES if figure.field]


def _estimate(
    holder: pb.Stream | pb.ObserveResponse | pb.WatchedTick, levels: Sequence[float]
) -> Estimate | None:
    if not holder.HasField("estimate"):
        return None
    message = holder.estimate
    return Estimate(message.tick_count, **{name: read(message, levels) for name, read in _READERS})


def answer(message: pb.ObserveResponse, levels: Sequence[float]) -> results.Answer:
    outcome, error = results.Outcome(message.outcome), None
    if outcome >= results.Outcome.REJECTED:
        unknown = outcome is results.Outcome.UNKNOWN
        fault = message.error
        error = errors.from_tick(fault.reason, fault.message, message.sequence, unknown)
    estimate = _estimate(message, levels)
    return results.Answer(
        message.stream_id, outcome, message.sequence, estimate, error, message.inserted
    )


def _change(message: pb.Change) -> results.Change:
    return results.Change(
        kind=message.kind,
        amendment_id=message.amendment_id or None,
        made=_time(message, "made"),
        tick_count=message.tick_count,
        time=_time(message),
        summary=message.summary,
    )


def stream(message: pb.Stream, levels: Sequence[float] = ()) -> results.Stream:
    return results.Stream(
        stream_id=message.stream_id,
        model=model(message.model),
        tick_count=message.tick_count,
        sequence=message.sequence,
        time=_time(message),
        value_names=list(message.value_names),
        input_names=list(message.input_names),
        regime_names=list(message.regime_names),
        kept_tick_count=message.kept_tick_count,
        estimate=_estimate(message, levels),
        error=stream_error(message.error),
        warnings=list(message.warnings),
        keep=message.keep or None,
        earliest_time=_time(message, "earliest_time"),
        changes=list(map(_change, message.changes)),
        ignored=[(_moment(span.start), _moment(span.end)) for span in message.ignored],
    )


def amendment(message: pb.AmendResponse, amendment_id: str) -> results.Amendment:
    return results.Amendment(
        amendment_id=amendment_id,
        stream=stream(message.stream) if message.HasField("stream") else None,
        duplicate=message.duplicate,
        replayed=message.replayed,
        stream_count=message.stream_count,
        errors={
            name: errors.from_tick(fault.reason, fault.message, 0, False)
            for name, fault in sorted(message.errors.items())
        },
    )


def forecast(
    message: pb.ForecastResponse, levels: Sequence[float], risk: Sequence[float]
) -> results.Forecast:
    def by_level(step: pb.ForecastStep, figure: str) -> list[dict[float, float]]:
        given = [dict(zip(risk, getattr(each, figure), strict=True)) for each in step.risk]
        return given or [{} for _ in step.forecast]

    steps = [
        results.ForecastStep(
            forecast=_distributions(step.forecast, levels),
            volatility=list(step.volatility),
            regime_probabilities=_figures(step.regime_probabilities),
            states=_moments(step.states),
            parameters=_moments(step.parameters),
            horizon_volatility=list(step.horizon_volatility),
            value_at_risk=by_level(step, "value_at_risk"),
            expected_shortfall=by_level(step, "expected_shortfall"),
            time=_time(step),
        )
        for step in message.steps
    ]
    return results.Forecast(steps, message.tick_count, message.sequence, message.warming_up)


def crossing(message: pb.CrossingResponse) -> results.Crossing:
    earliest, time, latest = (
        _time(point) if point.HasField("time") else point.steps or None
        for point in (message.earliest, message.time, message.latest)
    )
    where = message.tick_count, message.sequence, message.warming_up
    return results.Crossing(message.probability, earliest, time, latest, *where)


def smoothed_tick(message: pb.SmoothedTick) -> results.SmoothedTick:
    return results.SmoothedTick(
        tick_count=message.tick_count,
        sequence=message.sequence,
        time=_time(message),
        values=list(message.values),
        inputs=list(message.inputs),
        states=_moments(message.states),
        parameters=_moments(message.parameters),
        regime_probabilities=_figures(message.regime_probabilities),
        smoothed=[Moments(value.mean, value.stddev) for value in message.smoothed],
    )


def watched(message: pb.WatchedTick, levels: Sequence[float]) -> results.WatchedTick:
    return results.WatchedTick(
        stream_id=message.stream_id,
        sequence=message.sequence,
        time=_time(message),
        values=list(message.values),
        inputs=list(message.inputs),
        estimate=_estimate(message, levels),
        skipped=message.skipped,
        error=stream_error(message.error),
        change=_change(message.change) if message.HasField("change") else None,
        cursor=message.cursor,
    )


def fit(message: pb.FitStreamResponse) -> results.Fit:
    return results.Fit(
        model=model(message.model),
        parameters=_figures(message.parameters),
        standard_errors=_figures(message.standard_errors),
        intervals={name: (span.lower, span.upper) for name, span in message.intervals.items()},
        log_likelihood=message.log_likelihood,
        aic=message.aic,
        converged=message.converged,
        applied=message.applied,
        method=message.method,
        tick_count=message.tick_count,
        warnings=list(message.warnings),
        diagnostics=_figures(message.diagnostics),
        reason=message.reason,
        comparison=_comparison(message.comparison) if message.HasField("comparison") else None,
        kept_state=message.kept_state,
    )


def _comparison(message: pb.Comparison) -> results.Comparison:
    likelihoods = message.live_log_likelihood, message.fitted_log_likelihood
    return results.Comparison(message.tick_count, *likelihoods, message.gain, message.needed_gain)


def model_kinds(message: pb.ListModelKindsResponse) -> list[results.ModelKind]:
    return [
        results.ModelKind(
            kind=kind.kind,
            description=kind.description,
            keys=list(kind.keys),
            example=model(kind.example),
            is_default=kind.kind == message.default_kind,
        )
        for kind in message.kinds
    ]
