"""Fitting a regime kind by maximum likelihood.

The search runs over the odds of each transition against its row's likeliest, which cannot leave the
simplex. The optimum is then judged in the probabilities themselves, for their standard errors.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.fitting.coordinates import Coordinates, Scales
from statecast.models.fitting.optimising import maximise
from statecast.models.fitting.optimum import Optimum, assess
from statecast.models.fitting.options import check_options
from statecast.models.fitting.results import Fit
from statecast.models.parameters import Unknown
from statecast.models.regimes.labels import Labels
from statecast.models.regimes.regime_model import RegimeModel
from statecast.models.regimes.transitions import LearnedTransition, transition_rows
from statecast.models.unknowns import Free, Size, with_numbers

METHOD = "maximum_likelihood"
STARTS = 6


class _Problem:
    """A model's open parameters, followed by its open transition probabilities."""

    def __init__(self, model: RegimeModel, series: Series) -> None:
        self.model, self.series, self.keys = model, series, model.open_keys()
        self.free = list(model.free_parameters())
        self.rows = np.array(transition_rows(model.transition, len(model.regime_names)))
        self.learned = isinstance(model.transition, LearnedTransition)
        self.labels = Labels(model, self.free, self.rows > 0 if self.learned else self.rows)

    def open_cells(self, rows: Floats) -> Any:
        """Each row's likeliest entry takes what the others leave."""
        others = np.arange(rows.shape[1]) != rows.argmax(1, keepdims=True)
        return others & (self.rows > 0) & self.learned

    def chances(self, rows: Floats) -> list[Free]:
        cells = self.open_cells(rows)
        names = np.array(self.model.transition_names)[np.flatnonzero(cells)]
        upper = self.model.largest_frequency if len(rows) == 1 else math.inf
        return [Free(str(name), (), Unknown(), "variance", 0.0, upper, Size(0.1)) for name in names]

    def from_odds(self, point: Floats) -> tuple[Floats, Floats]:
        if not self.learned:
            return self.labels.ordered(point, self.rows)
        odds = 1.0 * (self.rows > 0)
        odds[self.open_cells(self.rows)] = point[len(self.free) :]
        return self.labels.ordered(point[: len(self.free)], odds / odds.sum(1, keepdims=True))

    def from_chances(self, point: Floats, near: Floats) -> tuple[Floats, Floats]:
        rows = near.copy()
        rows[self.open_cells(near)] = point[len(self.free) :]
        rows[np.arange(len(rows)), near.argmax(1)] += 1 - rows.sum(1)
        return point[: len(self.free)], rows

    def fixed(self, numbers: Floats, rows: Floats) -> RegimeModel:
        found = {one.name: number for one, number in zip(self.free, numbers.tolist(), strict=True)}
        with_numbers(self.keys, self.free, found)
        return self.model.model_validate({**self.keys, "transition": rows.tolist()})

    def log_likelihood(self, numbers: Floats, rows: Floats) -> float:
        try:
            scores = self.fixed(numbers, rows).engine().log_likelihoods(self.series)
        except ValueError:
            return -math.inf
        return float(np.nansum(scores + self.series.log_jacobians))


def _search(problem: _Problem, scales: Scales, options: dict[str, Any]) -> tuple[Floats, Floats]:
    odds = (problem.rows / problem.rows.max(1, keepdims=True))[problem.open_cells(problem.rows)]
    chances = problem.chances(problem.rows)
    free = problem.labels.spread(problem.series, scales)
    free += [
        replace(one, start=start, upper=2 * one.upper)
        for one, start in zip(chances, odds, strict=True)
    ]

    def log_likelihoods(points: Floats) -> Floats:
        return np.array([problem.log_likelihood(*problem.from_odds(point)) for point in points])

    return problem.from_odds(maximise(free, log_likelihoods, scales, **options).parameters)


def _judge(
    problem: _Problem, scales: Scales, numbers: Floats, rows: Floats, polish: int
) -> Optimum:
    plain = [
        replace(one, form="number", group=None) if one.form == "stationary" else one
        for one in problem.free
    ]
    space = Coordinates([*plain, *problem.chances(rows)], scales)

    def log_likelihoods(points: Floats) -> Floats:
        parts = (problem.from_chances(point, rows) for point in points)
        return np.array([problem.log_likelihood(*part) for part in parts])

    point = space.locate(np.concatenate([numbers, rows[problem.open_cells(rows)]]))
    return assess(space, log_likelihoods, point, polish)


def _visit_warnings(model: RegimeModel, series: Series) -> list[str]:
    engine = model.engine()
    regimes = engine.smooth(engine.new_state(), series, 0).regimes
    return [
        f"The regime {name} accounts for only {ticks:.1f} ticks, so its parameters mean little. "
        "Try fewer regimes, or more data."
        for name, ticks in zip(model.regime_names, regimes.sum(0), strict=True)
        if ticks < 2
    ]


def estimate(model: RegimeModel, series: Series, method: str | None, **options: Any) -> Fit:
    if method not in (None, METHOD):
        raise ValueError(f"{model.kind} is fitted by {METHOD}, not {method!r}")
    check_options(options, maximise, METHOD)
    problem, scales = _Problem(model, series), Scales.of(series)
    count = len(problem.free) + int(problem.open_cells(problem.rows).sum())
    if (present := int(np.isfinite(series.values).sum())) < 2 * count + 1:
        raise ValueError(f"{present} values are too few for {count} parameters")
    if count and (np.nanmin(series.values, 0) == np.nanmax(series.values, 0)).all():
        raise ValueError("the series never changes, so there is nothing to fit")
    numbers, near = np.empty(0), problem.rows
    if count:
        numbers, near = _search(problem, scales, {"starts": STARTS, **options})
        optimum = _judge(problem, scales, numbers, near, min(options.get("iterations", 6) - 1, 5))
    else:
        optimum = Optimum(numbers, numbers, problem.log_likelihood(numbers, near), True, ())
    numbers, rows = problem.from_chances(optimum.parameters, near)
    fitted = problem.fixed(numbers, rows)
    if not math.isfinite(optimum.log_likelihood):
        fitted.engine()
        raise ValueError("the model yields no number at some tick of this series")
    cells, errors = problem.open_cells(near), np.full(rows.shape, np.nan)
    errors[cells] = optimum.standard_errors[len(numbers) :]
    for row in np.flatnonzero(cells.sum(1) == 1):  # the likeliest is 1 less the only other
        errors[row, near[row].argmax()] = errors[row, cells[row].argmax()]
    names = [*(one.name for one in problem.free), *model.transition_names]
    all_errors = [*optimum.standard_errors[: len(numbers)].tolist(), *errors.ravel().tolist()]
    return Fit(
        model=fitted,
        method=METHOD,
        parameters=dict(zip(names, [*numbers.tolist(), *rows.ravel().tolist()], strict=False)),
        standard_errors=dict(zip(names, all_errors, strict=False)),
        log_likelihood=optimum.log_likelihood,
        aic=2 * (count + fitted.engine().diffuse_states - optimum.log_likelihood),
        converged=optimum.converged,
        warnings=(*optimum.warnings, *_visit_warnings(fitted, series)),
    )
