"""Maximum likelihood by L-BFGS-B, from fresh starts for as long as they disagree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from statecast.filters.arrays import Floats
from statecast.models.fitting.coordinates import WIDEST, Coordinates, Scales
from statecast.models.fitting.optimum import (
    LogDensities,
    Optimum,
    assess,
    differences,
    find_poles,
    off_the_edges,
    posterior,
)
from statecast.models.unknowns import Free

USUAL_SECONDS = 2e-3  # of one likelihood, if its model is built anew for each

_NUDGE = 1e-6  # of a coordinate, for the gradient
_SAME_PLACE, _SAME_DENSITY = 0.3, 0.01  # two maxima are one if they are this near in either
_LEVEL = 2e-3  # a gradient
_WALL = 10.0  # how much worse than the best so far a model counts if it is not valid
_LEAST_RISE = 1e-10 / np.finfo(float).eps  # a share of the log density, in scipy's unit

_MOST_STARTS = 60
_CONFIRMATIONS = 3  # starts that must reach the best maximum, where there are several
_STARTS_A_MAXIMUM = 6
_PROMISING = 5.0  # how far below the best maximum a corner may be, to be worth a start
# Work is counted and not timed, so that a fit does not depend on the machine or on its load.
_SECONDS_FOR_MORE_STARTS = 15.0


@dataclass
class _Maximum:
    log_density: float
    point: Floats
    starts: int = 1  # that ended here


def maximise(
    free: Sequence[Free],
    log_likelihoods: LogDensities,
    scales: Scales,
    quick: LogDensities | None = None,
    seconds: float = USUAL_SECONDS,
    guesses: Sequence[Floats] = (),
    /,
    *,
    starts: int | None = None,
    iterations: int = 500,
    seed: int = 0,
) -> Optimum:
    """Find the parameters with the highest likelihood, times their priors where they have any.

    `starts` is the least number of starts, and `seconds` roughly what one likelihood costs.
    `guesses` are rows of parameters to start from before any others, the best first.
    `quick` is the likelihood with larger rounding errors. The search goes by it, unless at some
    maximum those turn out to be large enough to have spoilt a gradient.
    """
    if (starts is not None and starts < 1) or iterations < 1:
        raise ValueError("a fit needs at least 1 start and 1 iteration")
    if not free:
        return Optimum(np.empty(0), np.empty(0), log_likelihoods(np.empty((1, 0)))[0], True, ())
    space = Coordinates(free, scales)
    exact = posterior(space, log_likelihoods)
    firsts = [space.locate(guess).clip(space.lower, space.upper) for guess in guesses]

    def search(log_densities: LogDensities) -> list[_Maximum]:
        return _Search(space, log_densities, iterations).run(firsts, starts, seconds, seed)

    maxima = search(posterior(space, quick)) if quick else []
    if not (maxima and _are_confirmed(maxima, exact)):
        maxima = search(exact)
    if not maxima:
        raise ValueError(
            "the model is not valid at any starting point; give its parameters `start` values"
        )
    found = assess(space, log_likelihoods, maxima[0].point, polish=min(iterations - 1, 30))
    counts = {"starts": sum(one.starts for one in maxima), "starts_at_optimum": maxima[0].starts}
    if found.converged and maxima[0].starts == 1 < counts["starts"]:
        warning = (
            f"Only 1 of {counts['starts']} starts reached this maximum, so there may be a higher "
            "one. Try more starts, `start` values, or priors."
        )
        found = found._replace(warnings=(warning, *found.warnings))
    return found._replace(diagnostics={**found.diagnostics, **counts})


def _are_confirmed(maxima: Sequence[_Maximum], exact: LogDensities) -> bool:
    found = np.array([one.log_density for one in maxima])
    errors = abs(exact(np.array([one.point for one in maxima])) - found)
    return bool((errors < 1e-3 * _NUDGE + 1e-14 * abs(found)).all())


class _Search:
    def __init__(self, space: Coordinates, log_densities: LogDensities, iterations: int) -> None:
        self._space, self._log_densities, self._iterations = space, log_densities, iterations
        self._maxima: list[_Maximum] = []  # the best first
        self._evaluations = 0
        self._quadratic = np.eye(len(space.free))[[one.quadratic for one in space.free]]
        # With every coordinate bounded, the first step is the whole gradient, which is too long.
        upper = np.where(~space.is_number & (space.upper >= WIDEST), np.inf, space.upper)
        self._bounds = list(zip(space.lower.tolist(), upper.tolist(), strict=True))

    def run(
        self, firsts: Sequence[Floats], starts: int | None, seconds: float, seed: int
    ) -> list[_Maximum]:
        """The more parameters there are, the more starts must agree before that is believed."""
        count = len(self._space.free)
        agreeing = starts or min(max(2, count if count < 4 else 2 * count - 5), 12)
        for done, start in enumerate(self._starts(firsts, np.random.default_rng(seed)), 1):
            self._ascend_from(start)
            if done == 2:
                self._try_corners()
            if done < (starts or min(agreeing, 3)):
                continue
            if done >= _MOST_STARTS or self._evaluations * seconds > _SECONDS_FOR_MORE_STARTS:
                break
            if find_poles(self._space, self._log_densities, self._maxima[0].point).any():
                break  # There is no maximum for further starts to find.
            if done >= agreeing and (len(self._maxima) == 1 or self._is_explored(done, agreeing)):
                break
        return self._maxima

    def _try_corners(self) -> None:
        best = self._maxima[0]
        if not len(corners := self._space.corners(best.point)):
            return
        scores = self._log_densities(corners.reshape(-1, len(best.point))).reshape(len(corners), -1)
        for points, their_scores in zip(corners, scores, strict=True):
            if their_scores.max() > best.log_density - _PROMISING:
                self._ascend_from(points[their_scores.argmax()])

    def _is_explored(self, done: int, agreeing: int) -> bool:
        wanted = agreeing + _STARTS_A_MAXIMUM * (len(self._maxima) - 1)
        return self._maxima[0].starts >= _CONFIRMATIONS and done >= wanted

    def _starts(self, firsts: Sequence[Floats], generator: np.random.Generator) -> Iterator[Floats]:
        """The starts that the data or the user suggest, and then the best of each few nearby."""
        space = self._space
        space.start = self._with_best_means(space.start)
        for start in (*firsts, space.start):
            if np.isfinite(self._log_densities(start[np.newaxis])[0]):
                yield start
        failures = 0
        while failures < 100:
            points = space.scatter(8, generator)
            if failures:  # Valid models may lie only near the start.
                points = space.start + (points - space.start) * generator.random((8, 1))
            scores = self._log_densities(points).reshape(2, -1)
            failures = 0 if np.isfinite(scores).any() else failures + 1
            for few, their_scores in zip(points.reshape(2, 4, -1), scores, strict=True):
                if np.isfinite(their_scores.max()):
                    yield self._with_best_means(few[their_scores.argmax()])

    def _with_best_means(self, point: Floats) -> Floats:
        """Generalised least squares for the parameters that only shift means: one Newton step."""
        if not len(self._quadratic):
            return point
        before, gradient, hessian = differences(self._log_densities, point, self._quadratic)
        if not np.isfinite(hessian).all():
            return point
        sizes = np.sqrt(abs(hessian.diagonal()).clip(1e-9 * (1 + abs(before))))
        step = np.linalg.lstsq(hessian / np.outer(sizes, sizes), gradient / sizes, 1e-9)[0] / sizes
        moved: Floats = (point + step @ self._quadratic).clip(self._space.lower, self._space.upper)
        return moved if self._log_densities(moved[np.newaxis])[0] > before else point

    def _ascend_from(self, start: Floats) -> None:
        found = self._ascend(start)
        for _ in range(3):
            if self._known(found) or not len(trials := off_the_edges(self._space, found.point)):
                break
            scores = self._log_densities(trials)
            if scores.max() < found.log_density + 1e-4:
                break
            found = self._ascend(trials[scores.argmax()])
        if known := self._known(found):
            known.starts += 1
            if found.log_density > known.log_density:
                known.log_density, known.point = found.log_density, found.point
        else:
            self._maxima.append(found)
        self._maxima.sort(key=lambda one: -one.log_density)

    def _known(self, found: _Maximum) -> _Maximum | None:
        alike = (
            it for it in self._maxima if abs(it.log_density - found.log_density) < _SAME_DENSITY
        )
        return next(alike, None)

    def _ascend(self, start: Floats) -> _Maximum:
        """L-BFGS-B, begun again for as long as it stalls where there is still a gradient."""
        ascent = _Ascent(self._space, self._log_densities, self._maxima, start)
        left = self._iterations
        while left > 0:
            before = ascent.best.log_density
            minimise: Any = optimize.fmin_l_bfgs_b  # `minimize` costs more than a short ascent
            _, _, outcome = minimise(
                ascent.loss,
                ascent.best.point,
                ascent.gradient,
                bounds=self._bounds,
                m=max(20, 2 * len(start)),
                factr=_LEAST_RISE,
                pgtol=_LEVEL,
                maxiter=left,
                callback=ascent.stop_near_a_known_maximum if self._maxima else None,
            )
            self._evaluations += outcome["funcalls"] * (len(start) + 1)
            left -= outcome["nit"] + 1
            if ascent.known or not ascent.met_a_wall or ascent.best.log_density < before + 1e-4:
                break
        return ascent.known or ascent.best


class _Ascent:
    """What scipy's minimiser calls, and the best point that it has tried."""

    def __init__(
        self,
        space: Coordinates,
        log_densities: LogDensities,
        maxima: Sequence[_Maximum],
        start: Floats,
    ) -> None:
        self._space, self._log_densities, self._maxima = space, log_densities, maxima
        self._nudges, self._edge = np.eye(len(start) + 1, len(start), -1), space.upper - _NUDGE
        self.best = _Maximum(-np.inf, start)
        self.known: _Maximum | None = None
        self.met_a_wall = False
        self._gradient = np.zeros(len(start))

    def loss(self, point: Floats) -> float:
        step = np.where(point > self._edge, -_NUDGE, _NUDGE)
        found = self._log_densities(point + self._nudges * step)
        if (log_density := float(found[0])) == -np.inf:
            self.met_a_wall = True  # It is made finite, so that the line search can back off.
            self._gradient = np.zeros(len(point))
            return _WALL - self.best.log_density
        if log_density > self.best.log_density:
            self.best = _Maximum(log_density, point.copy())
        self._gradient = (log_density - found[1:]) / step
        self._gradient[np.isinf(self._gradient)] = 0.0
        return -log_density

    def gradient(self, _: Floats) -> Floats:
        """That of the last loss, which scipy always asks for first."""
        return self._gradient

    def stop_near_a_known_maximum(self, _: Floats) -> None:
        point, is_scale = self.best.point, self._space.is_scale
        for one in self._maxima:
            if 0 <= one.log_density - self.best.log_density < 2 * len(point):
                apart = np.where(is_scale, abs(point) - abs(one.point), point - one.point)
                if abs(apart).max() < _SAME_PLACE:
                    self.known = one
                    raise StopIteration
