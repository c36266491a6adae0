"""A change of units for a cloud whose priors all follow the data's scale."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.editing import CannotRescale, Rescaling
from statecast.filters.learning.layout import (
    CLOSED,
    HELD,
    LAST,
    MEAN,
    SCALE,
    SEEN,
    Cloud,
    Population,
)
from statecast.filters.learning.scales import place_priors
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.linear.gaussian import DIFFUSE, gaussian_in
from statecast.filters.linear.rescaling import common_level, refuse_regressors
from statecast.filters.linear.system import FIRST_INPUT
from statecast.filters.program import execute

_ANY_INPUT = 0.7


def rescale_cloud(
    system: Population, linear: LinearEngine, registers: Floats, cloud: Cloud, change: Rescaling
) -> None:
    refuse_regressors(system.linear, change)
    factor, shift, _ = change
    tallies = cloud.tallies[: system.linear.values]
    if not tallies[:, SEEN].all():
        raise CannotRescale("one of its values has never come")
    before = _matrices(system, linear, cloud.columns[:, 0], factor)
    tallies[:, SCALE] *= factor
    tallies[:, [MEAN, LAST]] = factor * tallies[:, [MEAN, LAST]] + shift
    place_priors(system.placing, cloud, registers.copy())
    if not np.allclose(before, _matrices(system, linear, cloud.columns[:, 0], 1.0), 1e-10, 0.0):
        raise CannotRescale("it has a fixed parameter, a prior or a bound in the units sent")
    if cloud.counters[HELD] != CLOSED:
        raise CannotRescale(f"it is still in its first {system.opening_ticks} ticks")
    level = shift * common_level(system.linear, linear.workspace()) if shift else 0.0
    for cells in cloud.gaussians:
        gaussian = gaussian_in(
            cells, system.linear.states + system.linear.values, system.linear.capacity
        )
        gaussian.mean[:] = factor * gaussian.mean + level
        gaussian.factor[:, gaussian.counts[DIFFUSE] :] *= factor


def _matrices(system: Population, linear: LinearEngine, particle: Floats, factor: float) -> Floats:
    """The cells of one particle's model, as they would be in units `factor` times as small."""
    matrices, first = linear.workspace(), FIRST_INPUT + system.inputs
    matrices.cells[:first], matrices.cells[first : first + len(particle)] = _ANY_INPUT, particle
    execute(system.linear.program, matrices.cells)
    affine = np.vstack([matrices.transition.weights, matrices.design.weights])
    shocks = matrices.shock_loadings @ matrices.shock_covariance @ matrices.shock_loadings.T
    parts = (
        affine[:, :-1],
        *(factor * matrix[:, -1] for matrix in (affine, matrices.initial)),
        *(factor**2 * one for one in (shocks, matrices.noise_covariance, matrices.initial[:, :-1])),
    )
    return np.concatenate([part.ravel() for part in parts])
