"""Looking many steps ahead of a stream's record."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from statecast.analysis.portfolios import (
    Portfolio,
    PortfolioRisk,
    checked_horizon,
    next_covariance,
    weights_by_name,
    weights_of,
)
from statecast.analysis.reaching import FULL, Reach, limit_of, most_steps, reach
from statecast.analysis.risk import Risk, forecast_risk, horizon_volatility, risk_query
from statecast.filters.arrays import Floats, Integers
from statecast.filters.refusals import TickError
from statecast.filters.report import STDDEV, Figures, Query
from statecast.filters.stepper import Pace
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError, invalid, stream_error
from statecast.service.operations.requests import query_of
from statecast.service.state.ending import Ending
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.work import WorkQueue, check_budget

_VOLATILITY_ONLY = Query(predicted=False)
_Answer = TypeVar("_Answer")


class Forecast(NamedTuple):
    """Each array has a row for each step."""

    stored: Stored
    query: Query
    figures: Figures  # a step's distribution is its `predicted`
    volatility: Floats
    horizon_volatility: Floats
    risk: Risk | None
    warming_up: bool
    times: Integers | None


class Crossing(NamedTuple):
    stored: Stored
    reach: Reach
    warming_up: bool


class Joint(NamedTuple, Generic[_Answer]):
    """An answer about all of a stream's values together."""

    stored: Stored
    answer: _Answer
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
        every: int = 1,
    ) -> Forecast:
        grant.check_read([stream_id])
        ending = await self._loader.ending(await self._loader.get(stream_id))
        stored = ending.stored
        limits.check_limit(steps, limits.FORECAST_STEPS, "steps in a forecast")
        limits.check_limit(steps * every, limits.FORECAST_REACH, "steps ahead, with `every`")
        numbers = steps * (every - 1) * sum(stored.model.shape)  # which are all held at once
        limits.check_limit(numbers, limits.SKIPPED_NUMBERS, "values and inputs that `every` skips")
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
        each += (1 + bool(risk_levels)) * costs.skipping(stepper.rates, every - 1)
        return await self._readings.compute(
            ending.seconds(_VOLATILITY_ONLY) + steps * each,
            lambda: _forecast(ending, steps, every, future, query, list(risk_levels)),
        )

    async def crossing(
        self,
        grant: Grant,
        stream_id: str,
        above: float | None,
        below: float | None,
        within: str | int,
        value: str | None,
    ) -> Crossing:
        grant.check_read([stream_id])
        ending = await self._loader.ending(await self._loader.get(stream_id))
        stored = ending.stored
        stepper = stored.model.stepper
        with _refusing(stored):
            limit = limit_of(stored.model.model, above, below, within, value)
        state, last = await self._readings.compute(
            ending.seconds(_VOLATILITY_ONLY), lambda: ending.replay(_VOLATILITY_ONLY)
        )
        with _refusing(stored):
            steps = most_steps(stepper, state, within)

        def find() -> Reach:
            with _refusing(stored):
                return reach(stepper, state, limit, FULL, check_budget)

        found = await self._readings.compute(costs.crossing(stepper, steps, FULL), find)
        return Crossing(stored, found, last is None or bool(last.warming_up[0]))

    async def covariance(self, grant: Grant, stream_id: str) -> Joint[Floats]:
        grant.check_read([stream_id])
        ending = await self._loader.ending(await self._loader.get(stream_id))
        stored = ending.stored
        stepper = stored.model.stepper
        seconds = costs.joint_moments(stepper, stepper.frame.values, 1)
        return await self._jointly(ending, seconds, lambda state: next_covariance(stepper, state))

    async def portfolio(
        self,
        grant: Grant,
        stream_id: str,
        weights: Sequence[float],
        names: Sequence[str],
        levels: Sequence[float],
        steps: int,
        *,
        from_last: bool,
    ) -> Joint[PortfolioRisk]:
        grant.check_read([stream_id])
        ending = await self._loader.ending(await self._loader.get(stream_id))
        stored = ending.stored
        stepper, values = stored.model.stepper, stored.model.model.value_names
        limits.check_limit(max(len(weights), len(names)), limits.TICK_NUMBERS, "weights")
        limits.check_limit(len(levels), limits.RISK_LEVELS, "levels of risk")
        with _refusing(stored):
            given = weights_by_name(names, weights, values) if names else list(weights)
            held, tails = Portfolio(values, weights_of(given, values), from_last), list(levels)
            count, query = int(np.count_nonzero(held.weights)), risk_query(tails)
            seconds = costs.portfolio(stepper, count, checked_horizon(steps), query)
        return await self._jointly(
            ending, seconds, lambda state: held.risk(stepper, state, tails, steps)
        )

    async def _jointly(
        self, ending: Ending, seconds: float, answer: Callable[[Floats], _Answer]
    ) -> Joint[_Answer]:
        def find() -> Joint[_Answer]:
            state, last = ending.replay(_VOLATILITY_ONLY)
            warming_up = last is None or bool(last.warming_up[0])
            with _refusing(ending.stored):
                return Joint(ending.stored, answer(state), warming_up)

        return await self._readings.compute(ending.seconds(_VOLATILITY_ONLY) + seconds, find)


@contextmanager
def _refusing(stored: Stored) -> Iterator[None]:
    try:
        yield
    except ServiceError:
        raise
    except TickError as error:
        raise stream_error(error.reason, stored.id, f"in its forecast, {error}") from None
    except ValueError as error:
        raise invalid(str(error)) from None


def _forecast(
    ending: Ending,
    steps: int,
    every: int,
    inputs: Floats | None,
    query: Query,
    risk_levels: list[float],
) -> Forecast:
    stored, stepper = ending.stored, ending.stored.model.stepper
    state, last = ending.replay(_VOLATILITY_ONLY)
    pace = Pace(every, stepper.times_ahead(state, steps * every), own_volatility=True)
    try:
        figures = stepper.forecast(state, steps, inputs, query, pace).figures()
    except TickError as error:
        raise stream_error(error.reason, stored.id, f"at step {error.index + 1}, {error}") from None
    # A tick's volatility is that of the tick after it, under the same inputs.
    first = np.full_like(figures.volatility[:1], np.nan) if last is None else last.volatility
    volatility = (
        figures.volatility if every > 1 else np.concatenate([first, figures.volatility[:-1]])
    )
    if inputs is not None and stored.model.model.transform == "none":
        volatility = figures.predicted[:, :, STDDEV]
    return Forecast(
        stored,
        query,
        figures,
        volatility,
        horizon_volatility(stepper.frame, figures.predicted),
        forecast_risk(stepper, state, steps, inputs, risk_levels, pace) if risk_levels else None,
        last is None or bool(last.warming_up[0]),
        None if pace.times is None else pace.times[every - 1 :: every],
    )


def _future_inputs(stored: Stored, given: Sequence[float], steps: int) -> Floats | None:
    if not given:
        return None
    width = stored.model.stepper.frame.inputs
    if len(given) != steps * width:
        problem = f"its model takes {steps * width} inputs for {steps} steps, got {len(given)}"
        raise stream_error("WRONG_INPUT_COUNT", stored.id, problem)
    return np.array(given, np.float64).reshape(steps, width)
