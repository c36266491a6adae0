"""Comparing models on rolling origins."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from statecast.analysis.baselines import calendar_season, naive_forecasts
from statecast.analysis.portfolio_backtests import portfolio_changes, portfolio_forecasts
from statecast.analysis.portfolios import Portfolio, Weights, weights_of
from statecast.analysis.scoring import (
    PINBALL_LEVELS,
    Forecasts,
    breach_tests,
    coverage,
    pinball_loss,
    shortfall_levels,
    shortfall_test,
)
from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import MEAN, QUANTILES, Query, Report
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.models.model import Model

BASELINES = ("random_walk", "seasonal_naive")


@dataclass(frozen=True)
class Plan:
    """What to score: see `backtest`."""

    horizons: Sequence[int] | None = None
    start: int | None = None
    season: int | None = None
    origins: int = 200
    band: float = 0.9
    value_at_risk: Sequence[float] = (0.01,)
    weights: Weights | None = None

    def __post_init__(self) -> None:
        counts = [("a horizon", horizon) for horizon in self.horizons or ()]
        counts += [(name, getattr(self, name)) for name in ("start", "season", "origins")]
        for name, count in counts:
            if count is not None and (not isinstance(count, int | np.integer) or count < 1):
                raise ValueError(f"{name} is a whole number, 1 or more; got {count!r}")
        if not 0 < self.band < 1:
            raise ValueError(f"band is a probability between 0 and 1, got {self.band}")

    @cached_property
    def query(self) -> Query:
        ends = ((1 - self.band) / 2, (1 + self.band) / 2)
        risks = Query(tuple(map(float, self.value_at_risk))).levels
        tails = (level for risk in risks for level in (risk, *shortfall_levels(risk)))
        return Query((*PINBALL_LEVELS, *ends, *tails), forecast=False)


def distinct_names(names: Sequence[str]) -> list[str]:
    """The second `auto` is `auto 2`."""
    repeats = [names[:place].count(name) for place, name in enumerate(names)]
    return [f"{name} {n + 1}" if n else name for name, n in zip(names, repeats, strict=True)]


def compare(
    entrants: Mapping[str, tuple[Model, Ticks]],
    names: Sequence[str],
    plan: Plan,
    progress: Callable[[], object] = lambda: None,
) -> list[dict[str, Any]]:
    """The rows of a backtest. The entrants' ticks have the same values, which have `names`."""
    if clash := entrants.keys() & BASELINES:
        raise ValueError(f"{clash.pop()} is the name of a baseline; give the model another")
    ticks = next(iter(entrants.values()))[1]
    if any(not np.array_equal(other.values, ticks.values, True) for _, other in entrants.values()):
        raise ValueError("the models of a backtest must take the same values")
    count, season = len(ticks.values), plan.season or calendar_season(ticks.times)
    if season and not plan.season and 4 * season > count:
        season = None
    start = plan.start or max(min(max(100, 3 * (season or 0)), count // 2), 1)
    horizons = plan.horizons or {1, max(min(season or 10, (count - start) // 4), 1)}
    targets = {horizon: _targets(count, start, horizon, plan) for horizon in sorted(horizons)}
    made, values = {}, ticks.values
    field_of: Callable[..., dict[int, Forecasts]] = _forecasts
    if plan.weights is not None:
        models = [model for model, _ in entrants.values()]
        portfolio = Portfolio(names, weights_of(plan.weights, names))
        if len({model.transform for model in models}) > 1:
            raise ValueError("the models of a portfolio's backtest must have the same transform")
        changes = portfolio_changes(models[0].stepper(), ticks, portfolio)
        values, names = np.nancumsum(changes)[:, np.newaxis], ["portfolio"]
        field_of = partial(portfolio_forecasts, portfolio, changes)
    for name, (model, own_ticks) in entrants.items():
        made[name] = field_of(model.stepper(), own_ticks, targets, plan.query)
        progress()
    rows = []
    for horizon, scored in targets.items():
        field = {name: by_horizon[horizon] for name, by_horizon in made.items()}
        for name, lag in zip(BASELINES, (1, season), strict=True):
            if lag:
                levels = plan.query.level_table[0]
                field[name] = naive_forecasts(values, lag, horizon, scored, levels)
        for position, value in enumerate(names):
            scores = _scores(field, values[scored, position], position, scored, horizon, plan)
            rows += [{"value": value, "horizon": horizon, **row} for row in scores]
    return rows


def _targets(count: int, start: int, horizon: int, plan: Plan) -> Integers:
    """The rows to score. A sample of them is spread unevenly, so as to meet every phase."""
    targets = np.arange(start + horizon - 1, count)
    if not len(targets):
        raise ValueError(f"{count} rows are too few to learn from {start} and look {horizon} ahead")
    if horizon == 1 or len(targets) <= plan.origins:
        return targets
    stretches = np.array_split(targets, plan.origins)
    offsets = np.random.default_rng(0).random(plan.origins)
    return np.array(
        [rows[int(at * len(rows))] for rows, at in zip(stretches, offsets, strict=True)]
    )


def _rows(ticks: Ticks, first: int, last: int) -> Ticks:
    return Ticks(*(column[first:last] for column in ticks))  # type: ignore[arg-type]


def _of_report(report: Report, rows: Any) -> Forecasts:
    figures = report.figures()
    predicted = figures.predicted[rows]
    return Forecasts(predicted[..., MEAN], predicted[..., QUANTILES:], figures.log_likelihood[rows])


def _forecasts(
    stepper: Stepper, ticks: Ticks, targets: Mapping[int, Integers], query: Query
) -> dict[int, Forecasts]:
    """One pass finds any bad tick. A second stops at each origin, and looks ahead from a copy."""
    whole = stepper.step_all(stepper.start(), ticks, query)
    made: dict[int, list[Forecasts]] = {horizon: [] for horizon in targets}
    if 1 in targets:
        made[1].append(_of_report(whole, targets[1]))
    stops = [(t - h + 1, h) for h, rows in targets.items() if h > 1 for t in rows.tolist()]
    state, done = stepper.start(), 0
    for origin, horizon in sorted(stops):
        stepper.step_all(state, _rows(ticks, done, origin))
        ahead, done = _rows(ticks, origin, origin + horizon), origin
        hidden = ahead.values.copy()
        hidden[:-1] = np.nan
        report = stepper.step(state[np.newaxis].copy(), ahead._replace(values=hidden), query)
        made[horizon].append(_of_report(report, [-1]))
    return {h: Forecasts(*map(np.concatenate, zip(*made[h], strict=True))) for h in made}


def _without_overlap(targets: Integers, horizon: int) -> list[int]:
    """Forecasts that share ticks breach together, which the tests would hold against them."""
    kept, free = [], 0
    for place, target in enumerate(targets.tolist()):
        if target >= free:
            kept.append(place)
            free = target + horizon
    return kept


def _scores(
    field: Mapping[str, Forecasts],
    actual: Floats,
    position: int,
    targets: Integers,
    horizon: int,
    plan: Plan,
) -> Iterator[dict[str, Any]]:
    shared, dense = ~np.isnan(actual), ~np.isnan(actual)
    for name, forecasts in field.items():
        shared &= ~np.isnan(forecasts.quantiles[:, position]).any(axis=1)
        dense &= shared & ~np.isnan(forecasts.log_densities)
        if not shared.any():
            raise ValueError(f"no value to score at horizon {horizon} has a forecast from {name}")
    actual, apart = actual[shared], _without_overlap(targets[shared], horizon)
    for name, forecasts in field.items():
        quantiles = forecasts.quantiles[shared, position]
        lower, upper, *tails = quantiles[:, len(PINBALL_LEVELS) :].T
        risks = np.split(np.array(tails), len(plan.value_at_risk)) if tails else []
        row = {
            "model": name,
            "ticks": len(actual),
            "log_score": float(forecasts.log_densities[dense].mean()) if dense.any() else np.nan,
            "pinball_loss": pinball_loss(actual, quantiles[:, : len(PINBALL_LEVELS)]),
            "rmse": float(np.sqrt(np.mean((actual - forecasts.means[shared, position]) ** 2))),
            "coverage": coverage(actual, lower, upper),
        }
        for level, limits in zip(plan.value_at_risk, risks, strict=True):
            breaches = (actual < limits if level <= 0.5 else actual > limits)[:, apart]
            chance = min(level, 1 - level)
            tests = breach_tests(breaches[0], chance) | shortfall_test(breaches[1:], chance)
            row |= {f"var{level}.{key}": figure for key, figure in tests.items()}
        yield row
