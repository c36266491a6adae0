"""Fitting `markov_ar`: a quick likelihood, and starts from EM (Hamilton 1990)."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.switching import complete
from statecast.filters.switching.layout import LAGS, LEVEL, VARIANCE
from statecast.filters.ticks import Series
from statecast.models.regimes.hamilton import coefficient_table, slot_table
from statecast.models.regimes.problem import Guess, Problem
from statecast.models.regimes.splits import splits

if TYPE_CHECKING:
    from statecast.models.kinds.markov_ar import MarkovAr

_SPLITS_PER_REGIME = 20
_MOST_WORK = 2e6  # in splits times ticks times pairs
_SHORT_RUN, _LONG_RUN = 15, 150  # iterations
_SURVIVORS = 8  # of the short runs
_SETTLED = 1e-3  # a change in the log likelihood


class HamiltonProblem(Problem):
    def __init__(self, model: "MarkovAr", series: Series) -> None:
        super().__init__(model, series)
        self._lags, self._shares_lags = slice(LAGS, LAGS + model.order), len(model.lag_rows()) == 1
        self._named_by = VARIANCE if model.by_variance else LEVEL
        self._table = coefficient_table(model)
        self._slots = slot_table(model, model.free_parameters())
        self._lower, self._upper = np.reshape([(p.lower, p.upper) for p in self.free], (-1, 2)).T
        values = series.values[:, 0]
        self._sample = complete.sample_of(values, series.inputs, model.regimes, model.order)
        present = np.flatnonzero(~np.isnan(values))
        self._jacobian = series.log_jacobians[present[model.order :]].sum()
        self._is_complete = bool(
            (np.diff(present) == 1).all()
            and (series.elapsed == 1).all()
            and not series.carried[present].any()
            and not model.downweight
        )
        self.seconds += 3e-7 * self._sample.pairs.size
        if self._is_complete:
            self.seconds = 2e-4 + 3e-8 * self._sample.pairs.size

    def log_likelihood(self, guess: Guess) -> float:
        if not self._is_complete:
            return super().log_likelihood(guess)
        return self._filter(guess) if self._is_in_order(guess) else -math.inf

    def warnings(self, guess: Guess) -> Sequence[str]:
        rows = () if self._shares_lags else self._filled(guess.numbers)[:, self._lags]
        return [
            f"The lags of {name} are explosive: deviations from the mean grow while it lasts. "
            "That does no harm if its spells are short. Otherwise take differences, or bound `ar`."
            for name, row in zip(self.model.regime_names, rows, strict=False)
            if _largest_root(row) > 1
        ]

    def _filled(self, numbers: Floats) -> Floats:
        return np.where(self._slots < 0, self._table, np.append(numbers, 0.0)[self._slots])

    def _is_in_order(self, guess: Guess) -> bool:
        column = self._filled(guess.numbers)[:, self._named_by]
        return bool((column[1:] >= column[:-1]).all())

    def _filter(self, guess: Guess) -> float:
        square = np.ones((len(self._table),) * 2)
        transition, coefficients = guess.rows * square, self.tilts.table(guess.numbers) * square
        table = self._filled(guess.numbers)
        total = complete.filter_pairs(self._sample, table, transition, coefficients)
        return total + self._jacobian if math.isfinite(total) else -math.inf

    def starts(self, seed: int) -> Sequence[Guess]:
        """EM knows no weights, so it runs both with and without the ticks that count for less.

        The likelihood, which does know them, then ranks what it found.
        """
        values = self.series.values[:, 0]
        guesses = self._em_starts(values, seed)
        weights = self.model.tick_weights(self.series.times)
        kept = np.where(weights < weights.max(), np.nan, values)
        if np.isfinite(values).sum() > np.isfinite(kept).sum() > 2 * len(self.free):
            guesses += self._em_starts(kept, seed)
            guesses.sort(key=lambda guess: -self.log_likelihood(guess))
            self._sample.values[:] = values
        return guesses

    def _em_starts(self, values: Floats, seed: int) -> list[Guess]:
        """Short runs of EM from many splits of the ticks, and long runs from the best of those."""
        regimes, sample = len(self._table), self._sample
        sample.values[:] = values
        count = int(np.clip(_MOST_WORK // sample.pairs.size, 8, _SPLITS_PER_REGIME * regimes))
        random = np.random.default_rng(seed)
        features = splits(sample, self._slots, self.tilts.slots, count, random)
        with np.errstate(all="ignore"):
            runs = [self._run(self._from_split(split), _SHORT_RUN) for split in features]
            runs.sort(key=lambda run: -run[0])
            runs = [self._run(guess, _LONG_RUN) for _, guess in runs[: min(_SURVIVORS, count // 3)]]
        runs.sort(key=lambda run: -run[0])
        return [guess for score, guess in runs if score > -math.inf]

    def _from_split(self, split: Integers) -> Guess:
        """Fit each regime to the ticks that a split gives it."""
        sample, numbers = self._sample, np.zeros(len(self.free) + 1)
        pairs = np.zeros(len(split), np.int64)
        for lag in range(sample.histories.shape[1]):
            pairs = pairs * len(self._table) + np.roll(split, lag)
        sample.pairs[:] = 0.0
        sample.pairs[np.arange(len(pairs)), pairs] = 1.0
        numbers[self._slots[:, LEVEL]] = self.scales.means[0]
        numbers[self._slots[:, VARIANCE]] = self.scales.changes[0] ** 2
        numbers = numbers[:-1].clip(self._lower, self._upper)
        for _ in range(3):
            numbers = self._fit_regimes(numbers)
        return self._fit_transition(Guess(numbers, self.rows), smoothing=1.0)

    def _run(self, guess: Guess, iterations: int) -> tuple[float, Guess]:
        """Where EM ends, with its log likelihood: minus infinity if it is no use as a start."""
        score = self._filter(guess)
        for _ in range(iterations if score > -math.inf else 0):
            complete.smooth_pairs(self._sample)
            guess = self._fit_transition(guess._replace(numbers=self._fit_regimes(guess.numbers)))
            before, score = score, self._filter(guess)
            if score == -math.inf or abs(score - before) < _SETTLED:
                break
        if score == -math.inf or self._has_a_spike():
            return -math.inf, guess
        guess = Guess(*self.labels.ordered(*guess))
        return score if self._is_in_order(guess) else -math.inf, guess

    def _has_a_spike(self) -> bool:
        """Whether a regime with a variance of its own has so few ticks that it can fit them all."""
        slots, pairs = self._slots, self._sample.pairs
        own = (slots >= 0) & (slots != np.roll(slots, 1, 0))
        ticks = pairs.reshape(len(pairs), len(slots), -1).sum((0, 2))
        return bool((own[:, VARIANCE] & (ticks < own.sum(1) + 2)).any())

    def _fit_regimes(self, numbers: Floats) -> Floats:
        """A step of Gauss-Newton for the coefficients, and the variances that it leaves."""
        table, size = self._filled(numbers), len(numbers) + 2
        products = np.zeros((len(table), size, size))
        complete.sum_products(self._sample, table, self._slots, np.zeros(size), products)
        weighted = np.tensordot(1 / table[:, VARIANCE], products, 1)
        if not np.isfinite(weighted).all():
            return numbers
        step = _solve(weighted[1:-1, 1:-1], weighted[1:-1, -1])
        moved = self._stationary((numbers + step).clip(self._lower, self._upper))
        combination = np.concatenate([[0.0], numbers - moved, [1.0]])
        squares, slots = products @ combination @ combination, self._slots[:, VARIANCE]
        for slot in set(slots[slots >= 0]):
            if (ticks := products[slots == slot, 0, 0].sum()) > 0:
                moved[slot] = squares[slots == slot].sum() / ticks
        return moved.clip(self._lower, self._upper)

    def _stationary(self, numbers: Floats) -> Floats:
        """The same numbers, with the roots of shared lags drawn inside the unit circle."""
        slots = self._slots[0, self._lags]
        if self._shares_lags and (slots >= 0).any():
            row = self._filled(numbers)[0, self._lags]
            if abs(row).sum() > 0.995 and (root := _largest_root(row)) > 0.995:
                shrunk = row * (0.995 / root) ** np.arange(1, len(row) + 1)
                numbers[slots[slots >= 0]] = shrunk[slots >= 0]
        return numbers

    def _fit_transition(self, guess: Guess, smoothing: float = 1e-3) -> Guess:
        """`smoothing` is a count that is added to every possible move."""
        if not self.learned:
            return guess
        regimes, pairs = len(self._table), self._sample.pairs[1:]
        moves = pairs.reshape(len(pairs), regimes, regimes, -1).sum(-1).transpose(0, 2, 1)
        moves = moves if len(self.rows) > 1 else moves.sum(1, keepdims=True)
        moves = (moves + smoothing / len(moves)) * (self.rows > 0)
        if not (len(self.tilts.slots) and self.tilts.are_all_open and self.rows.all()):
            return Guess(guess.numbers, self.tilts.at_zero(guess.numbers, moves.sum(0)))
        return self._fit_tilts(guess, moves)

    def _fit_tilts(self, guess: Guess, moves: Floats) -> Guess:
        """A step of Newton's method for each row's multinomial logit on the standardised inputs."""
        tilts, numbers = self.tilts, guess.numbers.copy()
        used = (tilts.slots >= 0).any((1, 2))
        stddevs = tilts.stddevs[used, np.newaxis]
        inputs = (self._sample.inputs[1:] - tilts.means)[:, used] / stddevs.T
        design = np.column_stack([np.ones(len(inputs)), inputs])
        table, log_odds = tilts.table(numbers), np.log(tilts.at_means(*guess))
        for row, counts in enumerate(moves.transpose(1, 0, 2)):
            weights = np.vstack([log_odds[row], table[used, row] * stddevs])
            scores = design @ weights
            chances = np.exp(scores - scores.max(1, keepdims=True))
            chances /= chances.sum(1, keepdims=True)
            expected = counts.sum(1, keepdims=True) * chances
            slopes = expected[..., np.newaxis] * (np.eye(len(chances.T)) - chances[:, np.newaxis])
            outer = design[..., np.newaxis] * design[:, np.newaxis]
            information = np.tensordot(outer, slopes, (0, 0)).transpose(0, 2, 1, 3)
            information = information.reshape(weights.size, -1) + 0.01 * np.eye(weights.size)
            step = np.linalg.solve(information, (design.T @ (counts - expected)).ravel())
            weights += step.reshape(weights.shape) / max(abs(step).max(), 1.0)
            log_odds[row], table[used, row] = weights[0], weights[1:] / stddevs
        tilts.put(table, numbers)
        odds = np.exp(log_odds - log_odds.max(1, keepdims=True))
        return Guess(numbers, tilts.at_zero(numbers, odds))


def _largest_root(lags: Floats) -> float:
    return float(abs(np.roots([1, *-lags])).max(initial=0.0))


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """For a matrix of products that may be singular and unevenly scaled."""
    sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    scaled = matrix / sizes / sizes[:, np.newaxis] + 1e-10 * np.eye(len(sizes))
    solved: Floats = np.linalg.solve(scaled, vector / sizes) / sizes
    return solved
