"""Fitting a regime kind by maximum likelihood.

The search may end with the regimes under any names, and with any of a row's chances the likeliest.
So its optimum is put in order, and judged afresh from there.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.fitting.coordinates import Coordinates
from statecast.models.fitting.optimising import maximise
from statecast.models.fitting.optimum import Optimum, assess
from statecast.models.fitting.options import check_options
from statecast.models.fitting.results import Fit
from statecast.models.regimes.flat_data import floor_warnings
from statecast.models.regimes.problem import Guess, Odds, Problem

if TYPE_CHECKING:
    from statecast.models.regimes.regime_model import RegimeModel

METHOD = "maximum_likelihood"
_AGREEING = 3  # starts that are enough, if they are the best of many runs of EM
_FEW_TICKS = 3  # a regime with less than this has caught outliers, and may hide a higher maximum
_WIDER, _WIDER_SECONDS = 20, 15.0  # the starts that are then made, and the work that they may take
_GRADIENTS_A_START = 40


def _search(problem: Problem, options: dict[str, Any]) -> tuple[Guess, Optimum]:
    odds = Odds(problem, problem.rows)

    def in_order(vector: Floats) -> Guess:
        return Guess(*problem.labels.ordered(*odds.guess(vector)))

    def log_likelihoods(vectors: Floats) -> Floats:
        return np.array([problem.log_likelihood(in_order(vector)) for vector in vectors])

    free = [*problem.labels.spread(problem.series, problem.scales), *problem.tilts.free, *odds.free]
    guesses = [odds.vector(guess) for guess in problem.starts(options.get("seed", 0))]
    trusts_em = len(guesses) >= _AGREEING and options.get("starts") is None
    if any(one.given.start is not None for one in free):  # the user's start comes first
        space = Coordinates(free, problem.scales)
        guesses.insert(0, space.parameters(space.start[np.newaxis])[0])

    def search(**more: int) -> tuple[Guess, Optimum]:
        found = maximise(
            free, log_likelihoods, problem.scales, None, problem.seconds, guesses, **options | more
        )
        return in_order(found.parameters), found

    if not trusts_em:
        return search()
    guess, found = search(starts=_AGREEING)
    if free and _visits(problem.fixed(guess), problem.series).min() < _FEW_TICKS:
        each = _GRADIENTS_A_START * (len(free) + 1) * problem.seconds
        starts = min(_WIDER, int(_WIDER_SECONDS / each))
        if starts > found.diagnostics["starts"]:
            return search(starts=starts)
    return guess, found


def _judge(problem: Problem, odds: Odds, guess: Guess, polish: int) -> Optimum:
    space = Coordinates([*problem.free, *odds.free], problem.scales)

    def log_likelihoods(vectors: Floats) -> Floats:
        return np.array([problem.log_likelihood(odds.guess(vector)) for vector in vectors])

    point = space.locate(odds.vector(guess)).clip(space.lower, space.upper)
    return assess(space, log_likelihoods, point, polish)


def _chance_errors(odds: Odds, optimum: Optimum) -> Floats:
    """The standard errors of the transition's chances, by the delta method."""
    errors = np.nan_to_num(optimum.standard_errors)
    vector, steps = optimum.parameters, np.diag(1e-6 * errors)
    rows = odds.guess(vector).rows
    changes = np.array([(odds.guess(vector + step).rows - rows).ravel() for step in steps])
    slopes = changes / np.where(errors > 0, 1e-6 * errors, 1.0)[:, np.newaxis]
    variances = np.einsum("ai,ab,bi->i", slopes, optimum.covariance, slopes).reshape(rows.shape)
    variances[odds.cells] += 0 * optimum.standard_errors[len(vector) - len(odds.free) :]
    return np.sqrt(np.where(variances > 0, variances, np.nan)).ravel()


def _visits(model: "RegimeModel", series: Series) -> Floats:
    """The ticks that each regime accounts for, each counted at its weight."""
    engine = model.engine()
    regimes = engine.smooth(engine.new_state(), series, 0).regimes
    return model.tick_weights(series.times) @ regimes


def _visit_warnings(model: "RegimeModel", series: Series) -> list[str]:
    return [
        f"The regime {name} accounts for only {ticks:.1f} ticks, so its parameters mean little. "
        "Try fewer regimes or more data, or more `starts` in case there is a higher maximum."
        for name, ticks in zip(model.regime_names, _visits(model, series), strict=True)
        if ticks < 2
    ]


def _check_data(series: Series, count: int) -> None:
    if (present := int(np.isfinite(series.values).sum())) < 2 * count + 1:
        raise ValueError(f"{present} values are too few for {count} parameters")
    if count and (np.nanmin(series.values, 0) == np.nanmax(series.values, 0)).all():
        raise ValueError("the series never changes, so there is nothing to fit")


def estimate(problem: Problem, method: str | None, **options: Any) -> Fit:
    model, series, odds = problem.model, problem.series, Odds(problem, problem.rows)
    if method not in (None, METHOD):
        raise ValueError(f"{model.kind} is fitted by {METHOD}, not {method!r}")
    check_options(options, maximise, METHOD)
    _check_data(series, count := len(problem.free) + len(odds.free))
    guess, optimum = _search(problem, options)
    diagnostics = dict(optimum.diagnostics)
    lone = [text for text in optimum.warnings if "starts reached" in text]
    if count:
        odds = Odds(problem, problem.tilts.at_means(*guess))
        optimum = _judge(problem, odds, guess, min(options.get("iterations", 11) - 1, 10))
        guess = odds.guess(optimum.parameters)
    fitted = problem.fixed(guess)
    diffuse = fitted.engine().diffuse_states
    if not math.isfinite(optimum.log_likelihood):
        raise ValueError("the model yields no number at some tick of this series")
    names = [*(one.name for one in problem.free), *model.transition_names]
    estimates = [*guess.numbers.tolist(), *guess.rows.ravel().tolist()]
    errors = optimum.standard_errors[: len(guess.numbers)].tolist()
    errors += _chance_errors(odds, optimum).tolist() if count else []
    floors = floor_warnings(model, series, problem.free, guess.numbers)
    others = [text for text in optimum.warnings if text.split()[0] not in floors]
    others += problem.warnings(guess)
    return Fit(
        model=fitted,
        method=METHOD,
        parameters=dict(zip(names, estimates, strict=False)),
        standard_errors=dict(zip(names, errors, strict=False)),
        log_likelihood=optimum.log_likelihood,
        aic=2 * (count + diffuse - optimum.log_likelihood),
        converged=optimum.converged,
        warnings=(*lone, *floors.values(), *others, *_visit_warnings(fitted, series)),
        diagnostics={**diagnostics, **({"diffuse_states": diffuse} if diffuse else {})},
    )
