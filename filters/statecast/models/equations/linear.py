"""Equations that are linear in their states, with normal noise, as a linear model's matrices."""

import math
from collections.abc import Mapping

import numpy as np

from statecast.models.equations.binding import bind, first_lags
from statecast.models.equations.form import ELAPSED, Form, Law, Meaning
from statecast.models.expressions.affine import ONE, NotLinearError, Weights, combined, split
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable, variables_in
from statecast.models.linear.state_space import INTERCEPT, LARGEST_STATE, StateSpace
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Free


def linear_space(form: Form, parameters: Mapping[str, float | Unknown]) -> StateSpace:
    """Raises NotLinearError, saying what stands in the way.

    A value's lags are states if they can be, which makes missing values and forecasts exact.
    Otherwise, as where one multiplies a state, they are regressors.
    """
    try:
        return _Builder(form, parameters, regressors=False).build()
    except NotLinearError:
        return _Builder(form, parameters, regressors=True).build()


class _Builder:
    def __init__(
        self, form: Form, parameters: Mapping[str, float | Unknown], regressors: bool
    ) -> None:
        self.space = space = StateSpace(len(form.observations), len(form.inputs))
        self.form = form = bind(form, parameters, space.unknowns, regressors)
        space.single_step, space.starts_early = form.uses_elapsed, True
        space.sizes_known = False
        space.first_lags = first_lags(form) if regressors else {}
        remembered = [name for name in form.observations if name in form.lags and not regressors]
        self.names = [*form.states, *remembered]
        self.places: dict[Variable, int] = {}  # of each name and its lags, among the states
        self.shocks: dict[Variable, int] = {}

    def build(self) -> StateSpace:
        form, space = self.form, self.space
        moves: dict[Variable, Weights] = {}  # each name now, from the lags and the shocks
        for name, meaning in {**form.draws, **form.definitions, **form.observations}.items():
            if name in self.names:
                moves[Variable(name)] = self._move(name, meaning, moves)
        seen = [self._seen(value, name) for value, name in enumerate(form.observations)]
        self._place({one for weights in seen for one in weights})
        for one, row in self.places.items():
            self._write_move(row, moves.get(one, {one: 1.0}))
        for row, weights in enumerate(seen):
            for one, weight in weights.items():
                space.design[row, INTERCEPT if one == ONE else self.places[one]] = weight
        for name in form.states:
            space.report(name, {self.places[Variable(name)]: 1.0})
        self._start()
        matrices = (space.transition, space.design, space.shock_loadings, space.shock_covariance)
        for cells in (*matrices, space.noise_covariance, space.initial):
            if any(isinstance(it, float) and not abs(it) < 1e290 for it in cells.values()):
                raise ValueError("equations: a weight or a variance is too large, or is no number")
        return space

    def _split(self, name: str, meaning: Meaning) -> tuple[Weights, Term]:
        """The weights of the mean, and the variance."""
        if isinstance(meaning, Law) and meaning.family != "normal":
            raise NotLinearError(f"{name} is {meaning.family}, not normal")
        mean, stddev = meaning.arguments if isinstance(meaning, Law) else (meaning, 0.0)
        if any(one.name in self.names for one in variables_in([stddev])):
            raise NotLinearError(f"the spread of {name} depends on a state")
        if isinstance(stddev, float) and stddev < 0:
            raise ValueError(f"equations: the spread of {name} is {stddev:g}, which is below 0")
        try:
            return split(mean, lambda one: one.name in self.names), stddev * stddev
        except NotLinearError:
            raise NotLinearError(f"{name} is not linear in the states") from None

    def _move(self, name: str, meaning: Meaning, moves: Mapping[Variable, Weights]) -> Weights:
        weights, variance = self._split(name, meaning)
        found = combined(*((weight, moves.get(one, {one: 1.0})) for one, weight in weights.items()))
        if variance != 0:
            shock = Variable(f"shock of {name}")
            found[shock], self.shocks[shock] = 1.0, self.space.shocks
            self.space.add_shock(variance, {})
        return found

    def _seen(self, value: int, name: str) -> Weights:
        if name in self.names:
            return {Variable(name): 1.0}
        weights, variance = self._split(name, self.form.observations[name])
        self.space.noise_covariance[value, value] = variance
        return weights

    def _place(self, seen: set[Variable]) -> None:
        for name in self.names:
            depth = self.form.lags.get(name, 0)
            for lag in range(max(depth + (Variable(name, -depth) in seen), 1)):
                self.places[Variable(name, -lag)] = len(self.places)
        if len(self.places) > LARGEST_STATE:
            raise NotLinearError(f"there are more than {LARGEST_STATE} states and lags")
        self.space.add_states(max(len(self.places), 1), "given")

    def _write_move(self, row: int, weights: Weights) -> None:
        for one, weight in weights.items():
            if one in self.shocks:
                self.space.shock_loadings[row, self.shocks[one]] = weight
            else:
                column = INTERCEPT if one == ONE else self.places[Variable(one.name, one.shift + 1)]
                self.space.transition[row, column] = weight

    def _start(self) -> None:
        """A lag that `initial` leaves out is stationary if it can be, and diffuse otherwise."""
        form, space, hidden = self.form, self.space, set()
        for one, row in self.places.items():
            before = Variable(one.name, one.shift - 1)
            if before in form.initial:
                mean, variance = self._split(f"the start of {one.name}", form.initial[before])
                space.initial |= {(row, INTERCEPT): mean[ONE], (row, row): variance}
            elif -before.shift <= form.lags.get(one.name, 0):
                space.starts[row] = "diffuse"
                hidden |= {row} if one.name in form.states else set()
        for row in _stationary(space, hidden):
            space.starts[row] = "stationary"
        # The diffuse likelihood would be infinite where a weight on a diffuse state is 0.
        cells = (*space.transition.items(), *space.design.items())
        used = variables_in(term for (_, column), term in cells if column != INTERCEPT)
        space.conditional = any(one.variable in used for one in space.unknowns.free)


def _likely(one: Free, share: float) -> float:
    """A value for an open parameter; with no hint, the small `share`."""
    if one.given.start is not None:
        return one.given.start
    if math.isfinite(one.upper - one.lower):
        return (one.lower + one.upper) / 2
    return min(max(share, one.lower + share), one.upper - share)


def _stationary(space: StateSpace, candidates: set[int]) -> list[int]:
    """The candidates that follow only candidates, in a block with fixed roots below 1."""
    count, free = len(space.starts), space.unknowns.free
    guesses = {ELAPSED: 1.0, **{one.variable: _likely(one, 0.5 / count) for one in free}}
    matrix = np.zeros((count, count))
    cells = {place: term for place, term in space.transition.items() if place[1] != INTERCEPT}
    follows = np.eye(count)
    for place, term in zip(cells, substitute(cells.values(), guesses), strict=True):
        matrix[place] = term if isinstance(term, float) else np.nan
        follows[place] += cells[place] != 0
    for _ in range(count.bit_length()):
        follows = (follows @ follows).clip(max=1)
    stable: dict[tuple[int, ...], bool] = {}
    found = []
    for row in sorted(candidates):
        block = tuple(np.flatnonzero(follows[row]).tolist())
        if block not in stable:
            part = matrix[np.ix_(block, block)]
            known = candidates.issuperset(block) and bool(np.isfinite(part).all())
            stable[block] = known and abs(np.linalg.eigvals(part)).max() < 1 - 1e-4
        found += [row] * bool(stable[block])
    return found
