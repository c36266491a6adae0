"""Looking many steps ahead of a stream's record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.analysis.risk import Risk, forecast_risk, horizon_volatility, risk_query
from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.report import STDDEV, Figures, Query
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import invalid, stream_error
from statecast.service.operations.requests import query_of
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.work import WorkQueue

_VOLATILITY_ONLY = Query(predicted=False)


class Forecast(NamedTuple):
    """Each array has a row for each step."""

    stored: Stored
    query: Query
    figures: Figures  # a step's distribution is its `predicted`
    volatility: Floats
    horizon_volatility: Floats
    risk: Risk | None
    warming_up: bool


class Forecasting:
    def __init__(self, loader: Loader, readings: WorkQueue) -> None:
        self._loader = loader
        self._readings = readings

    async def forecast(
        self,
        grant: Grant,
        stream_id: str,
        steps: int,
        inputs: Sequence[float],
        levels: Sequence[float],
        risk_levels: Sequence[float],
        *,
        states: bool,
    ) -> Forecast:
        grant.check_read([stream_id])
        stored = await self._loader.get(stream_id)
        limits.check_limit(steps, limits.FORECAST_STEPS, "steps in a forecast")
        limits.check_limit(len(risk_levels), limits.RISK_LEVELS, "levels of risk")
        query, stepper = query_of(levels, states=states), stored.model.stepper
        try:
            tails = risk_query(risk_levels)
        except ValueError as error:
            raise invalid(str(error)) from None
        figures = costs.figures(stepper, len(levels) + len(tails.levels), states=states)
        limits.check_figures(steps * figures)
        future = _future_inputs(stored, inputs, steps)
        each = stepper.rates.seconds(query) + bool(risk_levels) * stepper.rates.seconds(tails)
        return await self._readings.compute(
            stored.replay_seconds(_VOLATILITY_ONLY) + steps * each,
            lambda: _forecast(stored, steps, future, query, list(risk_levels)),
        )


def _forecast(
    stored: Stored, steps: int, inputs: Floats | None, query: Query, risk_levels: list[float]
) -> Forecast:
    stepper = stored.model.stepper
    state, report = stored.replay(_VOLATILITY_ONLY)
    try:
        figures = stepper.forecast(state, steps, inputs, query).figures()
    except TickError as error:
        raise stream_error(error.reason, stored.id, f"at step {error.index + 1}, {error}") from None
    # A tick's volatility is that of the tick after it, under the same inputs.
    last = None if report is None else report.figures()
    first = np.full_like(figures.volatility[:1], np.nan) if last is None else last.volatility
    volatility = np.concatenate([first, figures.volatility[:-1]])
    if inputs is not None and stored.model.model.transform == "none":
        volatility = figures.predicted[:, :, STDDEV]
    return Forecast(
        stored,
        query,
        figures,
        volatility,
        horizon_volatility(stepper.frame, figures.predicted),
        forecast_risk(stepper, state, steps, inputs, risk_levels) if risk_levels else None,
        last is None or bool(last.warming_up[0]),
    )


def _future_inputs(stored: Stored, given: Sequence[float], steps: int) -> Floats | None:
    if not given:
        return None
    width = stored.model.stepper.frame.inputs
    if len(given) != steps * width:
        problem = f"its model takes {steps * width} inputs for {steps} steps, got {len(given)}"
        raise stream_error("WRONG_INPUT_COUNT", stored.id, problem)
    return np.array(given, np.float64).reshape(steps, width)
