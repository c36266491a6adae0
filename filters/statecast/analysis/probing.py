"""The joint moments of any engine's values, found by trying ticks on copies of its state.

A step gives each value's own distribution, and the joint density of whichever values a tick holds.
A pair's density over the product of its two own is their copula, and a small grid integrates that
to a correlation. How later forecasts answer to a tick gives the covariance across steps.
"""

import math
from itertools import combinations

import numpy as np

from statecast.analysis.conditions import held_inputs
from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Query
from statecast.filters.stepper import REPLAY, Stepper
from statecast.filters.ticks import Ticks

_KNOTS = np.linspace(-6, 6, 97)
_TABLE = Query(tuple(0.5 * math.erfc(-knot / math.sqrt(2)) for knot in _KNOTS), forecast=False)
_MOMENTS = Query(forecast=False)
_NODES = np.linspace(-4.5, 4.5, 19)
_ROUNDS, _CLOSEST = 2, 0.9999
_EACH_STEP = 5  # up to here each step's correlations are found, and then those of powers of 2
_COPIED_NUMBERS = 1 << 20


def probing_ticks(values: int, steps: int, summed_by_engine: bool) -> float:
    """About how many ticks `Probe.moments` tries."""
    pairs = values * (values - 1) // 2 * _ROUNDS * 3 * len(_NODES) ** 2 + values * len(_KNOTS)
    return (
        pairs + steps
        if summed_by_engine
        else pairs * min(steps, _EACH_STEP + steps.bit_length()) + values * steps**2
    )


class Probe:
    """Looks at some of a stream's values, on the modelled scale."""

    def __init__(self, stepper: Stepper, state: Floats, places: Integers) -> None:
        frame = stepper.frame._replace(logs=False, resets=False, lower=-math.inf, upper=math.inf)
        self._stepper = type(stepper)(frame, stepper.engine, stepper.kind)
        self._state, self._places = state.copy(), places
        anchors = stepper.header(self._state).anchors
        anchors[~np.isnan(anchors) & frame.differences] = 0.0
        self._inputs = held_inputs(stepper, state, 1, None)

    def predicted(self, steps: int, query: Query) -> Floats:
        state = self._state.copy()
        if steps > 1:
            self._stepper.step_all(state, self._stepper.ticks_ahead(state, steps - 1, None))
        return np.asarray(self._ahead(state, 1, query)[0])

    def moments(self, steps: int, summed: bool) -> tuple[Floats, Floats]:
        """As `Engine.moments_ahead`, with NaN for the values that it does not look at."""
        count, state = len(self._places), self._state.copy()
        adds = summed and not self._stepper.frame.differences
        mean, total, correlation = np.zeros(count), np.zeros((count, count)), np.eye(count)
        for step in range(1, steps + 1):
            if adds or step == steps:
                if (
                    not adds or step <= _EACH_STEP or step.bit_count() == 1
                ):  # in between, the last ones hold
                    correlation = self._correlation(state)
                own = self._ahead(state, 1, _MOMENTS)[0]
                covariance = correlation * np.outer(own[:, STDDEV], own[:, STDDEV])
                mean, total = mean + own[:, MEAN], total + covariance
                if step < steps and np.isfinite(covariance).all():
                    later = self._with_later(state, own, correlation, steps - step)
                    total += later + later.T
            self._stepper.step_all(state, self._stepper.ticks_ahead(state, 1, None))
        means = np.full(self._stepper.frame.values, np.nan)
        whole = np.full((len(means), len(means)), np.nan)
        means[self._places], whole[np.ix_(self._places, self._places)] = mean, total
        return means, whole

    def _ahead(self, state: Floats, steps: int, query: Query) -> Floats:
        ticks = self._stepper.ticks_ahead(state, steps, None)
        return (
            self._stepper.step_all(state.copy(), ticks, query).figures().predicted[:, self._places]
        )

    def _ticks(self, state: Floats, places: Integers, points: Floats) -> Ticks:
        values = np.full((len(points), self._stepper.frame.values), np.nan)
        values[:, places] = points
        due = self._stepper.times_ahead(state, 1)
        times = None if due is None else due.repeat(len(points))
        return Ticks.of_one_stream(values, self._inputs.repeat(len(points), axis=0), times)

    def _densities(self, state: Floats, places: Integers, points: Floats) -> Floats:
        """The log density of each row of `points`, as the next tick."""
        found, most = [], max(_COPIED_NUMBERS // len(state), 1)
        for first in range(0, len(points), most):
            ticks = self._ticks(state, places, points[first : first + most])
            ticks.streams[:] = np.arange(len(ticks.streams))
            report = self._stepper.step(np.tile(state, (len(ticks.streams), 1)), ticks, REPLAY)
            found.append(report.figures().log_likelihood)
        return np.concatenate(found)

    def _correlation(self, state: Floats) -> Floats:
        table = self._ahead(state, 1, _TABLE)[0]
        matrix, varies = np.eye(len(table)), np.flatnonzero(table[:, STDDEV] > 0)
        for pair in map(list, combinations(varies, 2)):
            found = self._of_pair(state, self._places[pair], table[pair, QUANTILES:])
            matrix[pair, pair[::-1]] = found
        sizes, directions = np.linalg.eigh(matrix)  # pairs found apart need not fit together
        matrix = (directions * sizes.clip(0)) @ directions.T
        return np.asarray(matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))

    def _of_pair(self, state: Floats, places: Integers, quantiles: Floats) -> float:
        def copula(scores: Floats) -> tuple[Floats, Floats]:
            """The points that have these normal scores, and the log of the copula there."""
            pairs = zip(scores, quantiles, strict=True)
            points = np.array([_point(score, table) for score, table in pairs])
            logs = self._densities(state, places, points.T)
            for side in range(2):
                distinct, rows = np.unique(points[side], return_inverse=True)
                logs -= self._densities(state, places[[side]], distinct[:, np.newaxis])[rows]
            return points, np.nan_to_num(logs, nan=-1e300, neginf=-1e300)

        # For a normal pair this cross difference is 4 rho / (1 - rho^2), which gives a start.
        corners = copula(np.array([[1.0, -1, 1, -1], [1, -1, -1, 1]]))[1]
        twist = (corners.clip(-1e12, 1e12) @ [1, 1, -1, -1]) / 4
        found = guess = 2 * twist / (1 + math.hypot(1, 2 * twist))
        first, second = (grid.ravel() for grid in np.meshgrid(_NODES, _NODES))
        for _ in range(_ROUNDS * (abs(guess) < _CLOSEST)):
            scores = np.array([first, guess * first + math.sqrt(1 - guess**2) * second])
            points, logs = copula(scores)
            logs -= 0.5 * np.square(scores).sum(axis=0)
            weights = np.exp(logs - logs.max()) * (abs(scores[1]) <= _KNOTS[-1])
            found = _weighted_correlation(points, weights)
            guess, last = (
                min(max(_weighted_correlation(scores, weights), -_CLOSEST), _CLOSEST),
                guess,
            )
            if abs(math.atanh(guess) - math.atanh(last)) < 0.1:
                break
        return float(found)

    def _with_later(self, state: Floats, own: Floats, correlation: Floats, steps: int) -> Floats:
        """The covariance of the sum of so many later steps with the next one."""
        sizes, directions = np.linalg.eigh(correlation)
        roots = own[:, [STDDEV]] * directions * np.sqrt(sizes.clip(0))
        quantiles = self._ahead(state, 1, _TABLE)[0][:, QUANTILES:]
        points = own[:, MEAN] + np.vstack([roots.T, -roots.T])
        points = points.clip(quantiles[:, 0], quantiles[:, -1])
        points = np.where((quantiles == quantiles.round()).all(axis=1), points.round(), points)
        ticks, moved = self._ticks(state, self._places, points), np.tile(state, (len(points), 1))
        ticks.streams[:] = np.arange(len(points))
        if self._stepper.step(moved, ticks).statuses.any():
            raise ValueError("the model's values cannot be summed over steps; ask for one step")
        later = np.array(
            [self._ahead(one, steps, _MOMENTS)[..., MEAN].sum(axis=0) for one in moved]
        )
        units = np.where(own[:, STDDEV] > 0, own[:, STDDEV], 1.0)
        moves, answers = (np.subtract(*np.split(one, 2)) for one in (points / units, later))
        slopes = np.linalg.lstsq(moves, answers, rcond=1e-6)[0].T / units
        return np.asarray(slopes @ roots @ roots.T)


def _point(scores: Floats, quantiles: Floats) -> Floats:
    points = np.interp(scores, _KNOTS, quantiles)
    return np.asarray(points.round() if (quantiles == quantiles.round()).all() else points)


def _weighted_correlation(points: Floats, weights: Floats) -> float:
    with np.errstate(all="ignore"):
        centred = points - (points @ weights)[:, np.newaxis] / weights.sum()
        (first, cross), (_, second) = (centred * weights) @ centred.T
        return float(np.nan_to_num(cross / np.sqrt(first) / np.sqrt(second)).clip(-1, 1))
