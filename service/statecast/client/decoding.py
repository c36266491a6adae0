"""From protobuf's messages to plain data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from google.protobuf import json_format

from statecast.client import errors, results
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


def _time(message: pb.Stream | pb.SmoothedTick | pb.WatchedTick) -> np.datetime64 | None:
    return np.datetime64(message.time.ToNanoseconds(), "ns") if message.HasField("time") else None


def stream_error(message: pb.TickError) -> errors.ClientError | None:
    """What is wrong with one stream of many, if anything is."""
    return errors.from_tick(message.reason, message.message, 0, False) if message.reason else None


def _figures(figures: Mapping[str, float]) -> dict[str, float]:
    return {name: figures[name] for name in sorted(figures)}


def _moments(named: Mapping[str, pb.Moments]) -> dict[str, results.Moments]:
    return {name: results.Moments(named[name].mean, named[name].stddev) for name in sorted(named)}


def _distributions(
    messages: Iterable[pb.Distribution], levels: Sequence[float]
) -> list[results.Distribution]:
    return [
        results.Distribution(
            m.mean, m.stddev, m.median, dict(zip(levels, m.quantiles, strict=False))
        )
        for m in messages
    ]


def _estimate(
    holder: pb.Stream | pb.ObserveResponse | pb.WatchedTick, levels: Sequence[float]
) -> results.Estimate | None:
    if not holder.HasField("estimate"):
        return None
    message = holder.estimate
    return results.Estimate(
        tick_count=message.tick_count,
        forecast=_distributions(message.forecast, levels),
        predicted=_distributions(message.predicted, levels),
        volatility=list(message.volatility),
        regime_probabilities=_figures(message.regime_probabilities),
        log_likelihood=message.log_likelihood,
        anomaly_score=message.anomaly_score,
        warming_up=message.warming_up,
        states=_moments(message.states),
        parameters=_moments(message.parameters),
        revised_regime_probabilities=_figures(message.revised_regime_probabilities),
        diagnostics=_figures(message.diagnostics),
    )


def answer(message: pb.ObserveResponse, levels: Sequence[float]) -> results.Answer:
    outcome, error = results.Outcome(message.outcome), None
    if outcome >= results.Outcome.REJECTED:
        unknown = outcome is results.Outcome.UNKNOWN
        fault = message.error
        error = errors.from_tick(fault.reason, fault.message, message.sequence, unknown)
    estimate = _estimate(message, levels)
    return results.Answer(message.stream_id, outcome, message.sequence, estimate, error)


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
        )
        for step in message.steps
    ]
    return results.Forecast(steps, message.tick_count, message.sequence, message.warming_up)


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
    )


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
