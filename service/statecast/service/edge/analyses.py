"""The answers to Forecast, Smooth and FitStream, each worked out from a stream's record."""

from collections.abc import Sequence

import numpy as np

from statecast.analysis.risk import forecast_risk, horizon_volatility, risk_query
from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.report import STDDEV, Query
from statecast.filters.ticks import NO_TIME
from statecast.models.fitting.results import Fit
from statecast.models.model import Model
from statecast.service import limits
from statecast.service.edge.descriptions import model_message
from statecast.service.edge.estimate_plans import quantile_columns
from statecast.service.edge.estimates import fill_distributions, fill_moments, fill_named
from statecast.service.edge.requests import MEDIAN, invalid, query_of
from statecast.service.errors import stream_error
from statecast.service.state.stored import Stored
from statecast.service.ticks.costs import work_seconds
from statecast.v1 import stream_service_pb2 as pb

_VOLATILITY_ONLY = Query(predicted=False)
_STEP_SECONDS, _FIGURE_SECONDS = 50e-6, 0.2e-6  # roughly, to put each in a message
_NAMED_FIGURES = 8  # a figure in a map takes the room of this many in a list
_SMOOTHING_PASSES = 3


def forecast_seconds(stored: Stored, request: pb.ForecastRequest) -> float:
    """The likely work of a forecast. Refuses one that is beyond the limits on its size."""
    steps, model = request.steps or 1, stored.model
    limits.check_limit(steps, limits.FORECAST_STEPS, "steps in a forecast")
    query = query_of(request.quantile_levels, median=False)
    limits.check_limit(len(request.risk_levels), limits.RISK_LEVELS, "levels of risk")
    try:
        query = Query(query.levels + risk_query(request.risk_levels).levels)
    except ValueError as error:
        raise invalid(str(error)) from None
    figures = model.shape[0] * max(len(request.quantile_levels), len(query.levels))
    figures += request.include_state * _state_figures(stored)
    limits.check_limit(steps * figures, limits.ANSWER_QUANTILES, "figures in an answer")
    writing = steps * (_STEP_SECONDS + figures * _FIGURE_SECONDS)
    return stored.replay_seconds + work_seconds(model, steps, query) + writing


def check_smooth(stored: Stored) -> None:
    figures = stored.kept_ticks * _state_figures(stored)
    limits.check_limit(figures, limits.ANSWER_QUANTILES, "figures in an answer")
    limits.check_work(_SMOOTHING_PASSES * stored.kept_ticks * stored.model.tick_seconds)


def _state_figures(stored: Stored) -> int:
    names = stored.model.stepper.names
    return _NAMED_FIGURES * (len(names.states) + len(names.parameters))


def forecast(stored: Stored, request: pb.ForecastRequest) -> pb.ForecastResponse:
    steps, stepper = request.steps or 1, stored.model.stepper
    query = query_of(request.quantile_levels, states=request.include_state)
    inputs = _future_inputs(stored, request.inputs, steps)
    state, last = stored.replay(_VOLATILITY_ONLY)
    try:
        figures = stepper.forecast(state, steps, inputs, query).figures()
    except TickError as error:
        raise stream_error(error.reason, stored.id, f"at step {error.index + 1}, {error}") from None
    # A tick's volatility is that of the tick after it, under the same inputs.
    first = (
        np.full_like(figures.volatility[:1], np.nan) if last is None else last.figures().volatility
    )
    volatility = np.concatenate([first, figures.volatility[:-1]])
    if inputs is not None and stored.model.model.transform == "none":
        volatility = figures.predicted[:, :, STDDEV]
    position, names = stored.position(), stepper.names
    response = pb.ForecastResponse(
        stream_id=stored.id,
        tick_count=position.tick_count,
        sequence=position.sequence,
        warming_up=last is None or bool(last.figures().warming_up[0]),
    )
    columns = quantile_columns(query, (MEDIAN, *request.quantile_levels))
    for row in range(steps):
        step = response.steps.add(volatility=volatility[row].tolist())
        fill_distributions(step.forecast, figures.predicted[row], columns)
        fill_named(step.regime_probabilities, names.regimes, figures.regimes[row])
        fill_moments(step.states, names.states, figures.states[row])
        fill_moments(step.parameters, names.parameters, figures.parameters[row])
    _add_risk(response, stored, state, inputs, figures.predicted, request.risk_levels[:])
    return response


def _add_risk(
    response: pb.ForecastResponse,
    stored: Stored,
    state: Floats,
    inputs: Floats | None,
    predicted: Floats,
    levels: Sequence[float],
) -> None:
    stepper, steps = stored.model.stepper, response.steps
    for step, spread in zip(steps, horizon_volatility(stepper.frame, predicted), strict=True):
        step.horizon_volatility.extend(spread.tolist())
    if levels:
        risk = forecast_risk(stepper, state, len(steps), inputs, levels)
        for step, edges, means in zip(steps, *(table.tolist() for table in risk), strict=True):
            for edge, mean in zip(edges, means, strict=True):
                step.risk.add(value_at_risk=edge, expected_shortfall=mean)


def _future_inputs(stored: Stored, given: Sequence[float], steps: int) -> Floats | None:
    if not given:
        return None
    width = stored.model.stepper.frame.inputs
    if len(given) != steps * width:
        problem = f"its model takes {steps * width} inputs for {steps} steps, got {len(given)}"
        raise stream_error("WRONG_INPUT_COUNT", stored.id, problem)
    return np.array(given, np.float64).reshape(steps, width)


def smooth(stored: Stored, history: Sequence[bytes], lag: int | None) -> pb.SmoothResponse:
    response, stepper = pb.SmoothResponse(stream_id=stored.id), stored.model.stepper
    checkpoint, ticks = stored.since_checkpoint(history)
    if not stored.kept_ticks:
        return response
    try:
        smoothed = stepper.smooth(checkpoint, ticks, lag)
    except ValueError as error:
        raise stream_error("CANNOT_SMOOTH", stored.id, error) from None
    before = stored.position().tick_count - stored.kept_ticks
    for row, time in enumerate(ticks.times.tolist()):
        tick = response.ticks.add(
            tick_count=before + row + 1,
            sequence=ticks.sequences.item(row),
            values=ticks.values[row].tolist(),
            inputs=ticks.inputs[row].tolist(),
        )
        if time != NO_TIME:
            tick.time.FromNanoseconds(time)
        fill_moments(tick.states, stepper.names.states, smoothed.states[row])
        fill_moments(tick.parameters, stepper.names.parameters, smoothed.parameters[row])
        fill_named(tick.regime_probabilities, stepper.names.regimes, smoothed.regimes[row])
    return response


def fit(stored: Stored, history: Sequence[bytes], model: Model, method: str) -> Fit:
    from statecast.analysis.fitting import fit_ticks  # it loads scipy, which would delay the start

    _, ticks = stored.since_checkpoint(history)
    try:
        return fit_ticks(model, ticks, method or None)
    except ValueError as error:
        raise stream_error("CANNOT_FIT", stored.id, error) from None


def fit_response(stored: Stored, estimates: Fit) -> pb.FitStreamResponse:
    return pb.FitStreamResponse(
        stream_id=stored.id,
        model=model_message(estimates.model),
        parameters=dict(estimates.parameters),
        standard_errors=dict(estimates.standard_errors),
        log_likelihood=estimates.log_likelihood,
        aic=estimates.aic,
        converged=bool(estimates.converged),
        warnings=estimates.warnings,
        method=estimates.method,
        tick_count=stored.kept_ticks,
        intervals={
            name: pb.Interval(lower=lower, upper=upper)
            for name, (lower, upper) in estimates.intervals.items()
        },
        diagnostics=dict(estimates.diagnostics),
    )
