"""Forecasts, smoothed ticks and fits, as messages."""

from collections.abc import Sequence

from statecast.analysis.portfolios import PortfolioRisk
from statecast.filters.arrays import Floats
from statecast.filters.ticks import NO_TIME
from statecast.service.edge.descriptions import model_message
from statecast.service.edge.estimate_plans import quantile_columns
from statecast.service.edge.estimates import fill_distributions, fill_moments, fill_named
from statecast.service.operations.analyses import Fitted, SmoothedTicks
from statecast.service.operations.forecasting import Crossing, Forecast, Joint
from statecast.service.operations.requests import MEDIAN
from statecast.service.work import check_budget
from statecast.v1 import stream_service_pb2 as pb


def forecast_response(found: Forecast, levels: Sequence[float]) -> pb.ForecastResponse:
    stored, figures, risk = found.stored, found.figures, found.risk
    position, names = stored.position(), stored.model.stepper.names
    response = pb.ForecastResponse(
        stream_id=stored.id,
        tick_count=position.tick_count,
        sequence=position.sequence,
        warming_up=found.warming_up,
    )
    columns = quantile_columns(found.query, (MEDIAN, *levels))
    for row in range(len(found.volatility)):
        check_budget()
        step = response.steps.add(
            volatility=found.volatility[row].tolist(),
            horizon_volatility=found.horizon_volatility[row].tolist(),
        )
        if found.times is not None:
            step.time.FromNanoseconds(found.times.item(row))
        fill_distributions(step.forecast, figures.predicted[row], columns)
        fill_named(step.regime_probabilities, names.regimes, figures.regimes[row])
        fill_moments(step.states, names.states, figures.states[row])
        fill_moments(step.parameters, names.parameters, figures.parameters[row])
        if risk is not None:
            for edge, mean in zip(*(table[row].tolist() for table in risk), strict=True):
                step.risk.add(value_at_risk=edge, expected_shortfall=mean)
    return response


def crossing_response(found: Crossing) -> pb.CrossingResponse:
    stored, (probability, steps, times), warming_up = found
    position = stored.position()
    response = pb.CrossingResponse(
        stream_id=stored.id,
        probability=probability,
        tick_count=position.tick_count,
        sequence=position.sequence,
        warming_up=warming_up,
    )
    points = response.earliest, response.time, response.latest
    for point, step, time in zip(points, steps, times or (None,) * len(steps), strict=True):
        if step is not None:
            point.steps = step
        if time is not None:
            point.time.FromNanoseconds(time)
    return response


def covariance_response(found: Joint[Floats]) -> pb.CovarianceResponse:
    stored, position = found.stored, found.stored.position()
    return pb.CovarianceResponse(
        stream_id=stored.id,
        names=stored.model.model.value_names,
        covariance=found.answer.ravel().tolist(),
        tick_count=position.tick_count,
        sequence=position.sequence,
        warming_up=found.warming_up,
    )


def portfolio_response(found: Joint[PortfolioRisk]) -> pb.PortfolioResponse:
    risk, position = found.answer, found.stored.position()
    return pb.PortfolioResponse(
        stream_id=found.stored.id,
        mean=risk.mean,
        volatility=risk.volatility,
        value_at_risk=risk.value_at_risk.tolist(),
        expected_shortfall=risk.expected_shortfall.tolist(),
        names=risk.names,
        contributions=risk.contributions.tolist(),
        tick_count=position.tick_count,
        sequence=position.sequence,
        warming_up=found.warming_up,
    )


def smooth_response(found: SmoothedTicks) -> pb.SmoothResponse:
    stored, ticks, estimates, warnings = found
    response = pb.SmoothResponse(stream_id=stored.id, warnings=warnings)
    names = stored.model.stepper.names
    for row, time in enumerate(ticks.times.tolist()):
        check_budget()
        tick = response.ticks.add(
            tick_count=stored.tick_count - len(ticks.times) + row + 1,
            sequence=ticks.sequences.item(row),
            values=ticks.values[row].tolist(),
            inputs=ticks.inputs[row].tolist(),
        )
        if time != NO_TIME:
            tick.time.FromNanoseconds(time)
        for mean, stddev in estimates["values"][row].tolist():
            tick.smoothed.add(mean=mean, stddev=stddev)
        fill_moments(tick.states, names.states, estimates["states"][row])
        fill_moments(tick.parameters, names.parameters, estimates["parameters"][row])
        fill_named(tick.regime_probabilities, names.regimes, estimates["regimes"][row])
    return response


def fit_response(fitted: Fitted) -> pb.FitStreamResponse:
    stored, fit, tick_count, comparison, reason, applied, kept_state = fitted
    return pb.FitStreamResponse(
        stream_id=stored.id,
        model=model_message(fit.model),
        parameters=fit.parameters,
        standard_errors=fit.standard_errors,
        log_likelihood=fit.log_likelihood,
        aic=fit.aic,
        converged=fit.converged,
        warnings=fit.warnings,
        method=fit.method,
        tick_count=tick_count,
        applied=applied,
        reason=reason,
        comparison=None if comparison is None else pb.Comparison(**comparison._asdict()),
        kept_state=kept_state,
        intervals={
            name: pb.Interval(lower=lower, upper=upper)
            for name, (lower, upper) in fit.intervals.items()
        },
        diagnostics=fit.diagnostics,
    )
