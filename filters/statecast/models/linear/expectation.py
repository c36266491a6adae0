"""The EM algorithm, for the two covariances and the transition matrix (Tanizaki 1993).

Each round smooths the series, then sets the transition's open cells by generalised least squares,
and each open covariance cell to its expected product of disturbances.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.linear.smoothing import Smoother, compose
from statecast.filters.linear.system import Matrices
from statecast.filters.ticks import Series
from statecast.models.expressions.tree import Expression, variables_in
from statecast.models.fitting.coordinates import Coordinates, Scales
from statecast.models.fitting.optimum import Optimum, assess
from statecast.models.linear.building import Built
from statecast.models.linear.state_space import TICK_NUMBER, Cells, StateSpace

_LEARNED = ("transition", "shock_covariance", "noise_covariance")
_OTHERS = ("design", "shock_loadings", "initial")


class _Moments(NamedTuple):
    steps: Floats  # the mean of v v', for v = (state, state before, 1)
    noise: Floats  # the mean of e e', for the noise e of the values


def maximise_by_em(
    space: StateSpace, built: Built, series: Series, *, iterations: int = 5000
) -> Optimum:
    likelihood = built.likelihood(series)
    coordinates = Coordinates(space.unknowns.free, Scales.of(series))
    parameters, reached = coordinates.parameters(coordinates.start[np.newaxis])[0], -np.inf
    rounds = em_rounds(space, built, series, parameters)
    for _, parameters in zip(range(iterations), rounds, strict=False):
        before, reached = reached, likelihood(parameters[np.newaxis])[0]
        if not reached - before > 1e-15 * abs(reached):
            break
    return assess(coordinates, likelihood, coordinates.locate(parameters), polish=0)


def em_rounds(space: StateSpace, built: Built, series: Series, start: Floats) -> Iterator[Floats]:
    """The parameters after each round, for ever."""
    _check(space, series)
    if set(space.starts) != {"diffuse"}:
        series = _with_the_step_before(series)
    variables = [one.variable for one in space.unknowns.free]
    parameters = start.copy()

    def places(cells: Cells) -> dict[int, tuple[list[int], list[int]]]:
        found: dict[int, tuple[list[int], list[int]]] = {}
        for (row, column), term in cells.items():
            if term in variables:
                rows, columns = found.setdefault(variables.index(term), ([], []))
                rows.append(row)
                columns.append(column)
        return found

    moving, shocks, noises = (places(getattr(space, name)) for name in _LEARNED)
    while True:
        engine = built.with_parameters(parameters)
        smoother = engine.smoother(engine.new_state(), series)
        matrices, moments = smoother.matrices, _expect(smoother, len(space.starts))
        if moving:
            parameters[list(moving)] += _transition_change(matrices, moments.steps, moving)
            for place, cells in moving.items():
                matrices.transition.weights[cells] = parameters[place]
        to_shocks = np.linalg.pinv(matrices.shock_loadings) @ _to_errors(matrices)
        expected = to_shocks @ moments.steps @ to_shocks.T
        for open_cells, products in ((shocks, expected), (noises, moments.noise)):
            for place, cells in open_cells.items():
                parameters[place] = products[cells].mean()
        yield parameters.copy()


def _to_errors(matrices: Matrices) -> Floats:
    return np.hstack([np.eye(len(matrices.transition.weights)), -matrices.transition.weights])


def _transition_change(
    matrices: Matrices, steps: Floats, moving: dict[int, tuple[list[int], list[int]]]
) -> Floats:
    states, roots = len(matrices.transition.weights), matrices.shock_loadings
    weights = np.linalg.pinv(roots @ matrices.shock_covariance @ roots.T, hermitian=True)
    masks = np.zeros((len(moving), states, states + 1))
    for mask, cells in zip(masks, moving.values(), strict=True):
        mask[cells] = 1.0
    normal = np.tensordot(weights @ masks @ steps[states:, states:], masks, axes=([1, 2], [1, 2]))
    target = np.tensordot(masks, weights @ _to_errors(matrices) @ steps[:, states:])
    return np.linalg.lstsq(normal, target)[0].astype(np.float64)


def _expect(smoother: Smoother, states: int) -> _Moments:
    steps, ticks = np.zeros((2 * states + 1,) * 2), 0
    noise: Floats = np.zeros(())
    later: tuple[Floats, ...] | None = None
    for rows, trace, latents, _ in smoother.backwards():
        smoothed = compose(trace.variables, latents)
        noise = noise + smoother.noise_products(rows, trace, smoothed)
        ticks += len(smoothed)
        parts = (smoothed[:, :states], compose(trace.links, latents), trace.noises)
        following = [part[1:] for part in parts]
        if later is not None:
            following = [np.concatenate(pair) for pair in zip(following, later, strict=True)]
        steps += _step_products(trace.variables[: len(following[0]), :states], *following)
        later = tuple(part[:1] for part in parts)
    return _Moments(steps / (ticks - 1), noise / ticks)


def _step_products(before: Floats, after: Floats, links: Floats, noises: Floats) -> Floats:
    states, one = before.shape[1], np.zeros_like(after[:, :1])
    one[..., -1] = 1.0
    stacked = np.concatenate([after, compose(before, links), one], axis=1)
    products = np.tensordot(stacked, stacked, axes=([0, 2], [0, 2]))
    behind = before[..., :-1] @ noises.transpose(0, 2, 1)
    products[states:-1, states:-1] += np.tensordot(behind, behind, axes=([0, 2], [0, 2]))
    return products


def _with_the_step_before(series: Series) -> Series:
    """Put a missing tick first, at which the states have their given start."""
    longer = Series(*(np.concatenate([column[:1], column]) for column in series))  # type: ignore[arg-type]
    longer.values[0], longer.elapsed[0] = np.nan, 0.0
    longer.numbers[1:] += 1
    return longer


def _check(space: StateSpace, series: Series) -> None:
    """Refuse the models whose rounds have no closed form."""
    free = space.unknowns.free
    variables = {one.variable for one in free}
    learned = [term for name in _LEARNED for term in getattr(space, name).values()]
    others = variables_in(term for name in _OTHERS for term in getattr(space, name).values())
    moves = {row for (row, _), term in space.transition.items() if term in variables}
    loadings = np.zeros((len(space.starts), space.shocks))
    for cell, term in space.shock_loadings.items():
        loadings[cell] = 1.0 if isinstance(term, Expression) else term
    counts = [len(variables & set(getattr(space, name).values())) for name in _LEARNED]
    diffuse = {state for state, start in enumerate(space.starts) if start == "diffuse"}
    for broken, needs in (
        (
            others & variables
            or sum(counts) != len(free)
            or variables_in(space.shock_loadings.values())
            or any(isinstance(term, Expression) and term not in variables for term in learned),
            "open parameters that are plain cells of the transition or of one covariance",
        ),
        (
            any(
                one.given.prior or (one.given.lower, one.given.upper) != (None, None)
                for one in free
            ),
            "parameters with no priors or bounds",
        ),
        (
            any(
                one.form == "number" and one.variable not in space.transition.values()
                for one in free
            )
            or _is_partly_open(space.shock_covariance)
            or _is_partly_open(space.noise_covariance),
            "a covariance to be diagonal, or wholly open",
        ),
        ("stationary" in space.starts and any(counts[:2]), "a diffuse or a given start"),
        (
            len(diffuse) < len(space.starts) and (moves & diffuse or TICK_NUMBER in others),
            "every state to be diffuse, for this model",
        ),
        (
            np.linalg.matrix_rank(loadings) < space.shocks
            or not all(loadings[row].any() for row in moves),
            "independent shocks, and one for each state whose transition is open",
        ),
        ((series.elapsed != 1).any() or series.carried.any(), "ticks that are one step apart"),
        ((series.moments[:, -2:-1] != 1).any(), "a calendar with no closed time"),
    ):
        if broken:
            raise ValueError(f"EM needs {needs}; use the method maximum_likelihood")


def _is_partly_open(covariance: Cells) -> bool:
    return any(
        row != column
        and not isinstance(term, Expression)
        and term != 0
        and isinstance(covariance[row, row], Expression)
        for (row, column), term in covariance.items()
    )
