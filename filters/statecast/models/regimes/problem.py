"""A regime model's likelihood on one series, as a function of what the model leaves open."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.optimising import USUAL_SECONDS
from statecast.models.parameters import Unknown
from statecast.models.regimes.flat_data import with_floors
from statecast.models.regimes.labels import Labels
from statecast.models.regimes.tilts import Tilts
from statecast.models.regimes.transitions import LearnedTransition, transition_rows
from statecast.models.unknowns import Free, Size, with_numbers

if TYPE_CHECKING:
    from statecast.models.regimes.regime_model import RegimeModel


class Guess(NamedTuple):
    numbers: Floats  # of the open parameters
    rows: Floats  # of the transition, where its inputs are 0


def _unconstrained(model: "RegimeModel", one: Free) -> Free:
    """A regime's own lags may be explosive, since the series can be stationary all the same."""
    if one.form == "stationary" and model.owner(one) is not None:
        return replace(one, form="number", group=None, size=Size(0.3))
    return one


class Problem:
    def __init__(self, model: "RegimeModel", series: Series) -> None:
        self.model, self.series, self.keys = model, series, model.open_keys()
        self.scales = Scales.of(series)
        self.seconds = USUAL_SECONDS + 2e-6 * len(series.elapsed)  # of one likelihood
        self.rows = np.array(transition_rows(model.transition, len(model.regime_names)))
        self.learned = isinstance(model.transition, LearnedTransition)
        own = [_unconstrained(model, one) for one in with_floors(model, series)]
        self.tilts = Tilts(model, series, self.rows, first=len(own))
        self.free = [*own, *self.tilts.free]
        self.labels = Labels(model, own, self.rows > 0 if self.learned else self.rows, self.tilts)

    def fixed(self, guess: Guess) -> "RegimeModel":
        names = (one.name for one in self.free)
        with_numbers(self.keys, self.free, dict(zip(names, guess.numbers.tolist(), strict=True)))
        return self.model.model_validate({**self.keys, "transition": guess.rows.tolist()})

    def log_likelihood(self, guess: Guess) -> float:
        try:
            scores = self.fixed(guess).engine().log_likelihoods(self.series)
        except ValueError:
            return -math.inf
        return float(np.nansum(scores + self.series.log_jacobians))

    def starts(self, seed: int) -> Sequence[Guess]:
        """Guesses that the data suggest, the best first."""
        return ()

    def warnings(self, guess: Guess) -> Sequence[str]:
        """What this kind has to say about an optimum."""
        return ()


class Odds:
    """Vectors of the open parameters, followed by the odds of the transition's open chances.

    The odds are against each row's likeliest chance in `near`, so that no vector leaves the
    simplex. They hold at the inputs' means, where they depend least on the inputs' coefficients.
    """

    def __init__(self, problem: Problem, near: Floats) -> None:
        self._problem, model = problem, problem.model
        self._references = near.argmax(1, keepdims=True)
        others = np.arange(near.shape[1]) != self._references
        self.cells = others & (problem.rows > 0) & problem.learned
        names = np.array(model.transition_names)[np.flatnonzero(self.cells)]
        most = model.largest_frequency if len(near) == 1 else 1.0
        upper = most / (1 - most) if most < 1 else math.inf
        one = Free("", (), Unknown(), "variance", 0.0, upper, Size(0.1))
        self.free = [
            replace(one, name=str(name), start=min(start, upper))
            for name, start in zip(names, self._odds(near), strict=True)
        ]

    def _odds(self, rows: Floats) -> Floats:
        references = np.take_along_axis(rows, self._references, 1)
        odds: Floats = (rows / np.maximum(references, 1e-12))[self.cells]
        return odds

    def vector(self, guess: Guess) -> Floats:
        central = self._problem.tilts.at_means(*guess)
        return np.concatenate([guess.numbers, self._odds(central)])

    def guess(self, vector: Floats) -> Guess:
        problem = self._problem
        numbers = vector[: len(problem.free)]
        if not problem.learned:
            return Guess(numbers, problem.rows)
        odds = (problem.rows > 0).astype(np.float64)
        odds[self.cells] = vector[len(numbers) :]
        return Guess(numbers, problem.tilts.at_zero(numbers, odds))
