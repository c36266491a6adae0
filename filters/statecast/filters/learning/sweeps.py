"""Passes over the particles, each of which loads its parameters and runs the Kalman kernels."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.learning.layout import Cloud, Work, copy_gaussian
from statecast.filters.linear.filtering import (
    REFUSED,
    advance,
    observe,
    read_out,
    spread_floor,
    state_gaussian,
)
from statecast.filters.linear.gaussian import DIFFUSE, is_diffuse, mean_of, variance_of
from statecast.filters.linear.loading import load
from statecast.filters.linear.system import FIRST_INPUT, LOADED, Matrices, System
from statecast.filters.report import MEAN, STDDEV
from statecast.filters.ticks import Tick


@inlined
def _take_parameters(matrices: Matrices, tick: Tick, columns: Floats, particle: int) -> None:
    for row in range(len(columns)):
        matrices.cells[FIRST_INPUT + len(tick.inputs) + row] = columns[row, particle]
    matrices.counts[LOADED] = 0


@inlined
def _note(predictions: Floats, value: int, particle: int, mean: float, variance: float) -> None:
    predictions[value, MEAN, particle] = mean
    predictions[value, STDDEV, particle] = math.sqrt(variance) if variance else spread_floor(mean)


@outlined
def filter_all(
    linear: System,
    matrices: Matrices,
    work: Work,
    gaussians: Floats,
    log_weights: Floats,
    tick: Tick,
    reads: bool,
) -> bool:
    """Run a tick with `work.columns`, into `work` alone. Returns whether no value was diffuse.

    A particle whose parameters make no valid model gets a log density of minus infinity.
    """
    proper = True
    for i in range(len(log_weights)):
        copy_gaussian(gaussians, i, work.gaussians, i)
        gaussian = state_gaussian(linear, work.gaussians[i])
        _take_parameters(matrices, tick, work.columns, i)
        if log_weights[i] == -np.inf or advance(linear, matrices, gaussian, tick) == REFUSED:
            work.log_densities[i] = -np.inf
            continue
        for value in range(linear.values):
            row = linear.states + value
            variance = np.nan if is_diffuse(gaussian, row) else matrices.variances[value]
            _note(work.predictions, value, i, gaussian.mean[row], variance)
        diffuse = gaussian.counts[DIFFUSE]
        work.log_densities[i] = observe(linear, matrices, gaussian, tick.values)
        proper &= gaussian.counts[DIFFUSE] == diffuse
        if reads:
            for row in range(len(work.readout)):
                work.readout[row, MEAN] = work.readout[row, STDDEV] = np.nan
            read_out(matrices, gaussian, work.readout)
            for row in range(len(work.readout)):
                work.readouts[row, MEAN, i] = work.readout[row, MEAN]
                work.readouts[row, STDDEV, i] = work.readout[row, STDDEV]
    return proper


@outlined
def look_ahead(
    linear: System, matrices: Matrices, cloud: Cloud, work: Work, tick: Tick, sums: bool
) -> None:
    """Predict the next tick with `work.columns`; with `sums`, add what its values carry."""
    for i in range(len(cloud.log_weights)):
        gaussian = state_gaussian(linear, cloud.gaussians[i])
        _take_parameters(matrices, tick, work.columns, i)
        alive = cloud.log_weights[i] > -np.inf and load(linear, matrices, tick)
        work.log_densities[i] = 0.0 if alive else -np.inf
        for value in range(linear.values * alive):
            plus = linear.states + value if sums and tick.carried[value] > 0 else -1
            mean = mean_of(gaussian, matrices.ahead, value)
            mean += gaussian.mean[plus] if plus >= 0 else 0.0
            variance = variance_of(gaussian, matrices.ahead, value, plus)
            variance += matrices.ahead_noise[value]
            _note(work.predictions, value, i, mean, variance)
            if variance >= 1e290 or not abs(mean) < 1e145:
                work.log_densities[i] = -np.inf


@outlined
def weigh(cloud: Cloud, work: Work, by_density: bool) -> float:
    """Fill `work.weights` for the particles that the last pass left alive. Returns their log sum.

    They are the cloud's own, times the densities if `by_density`, and then add up to 1.
    """
    weights, top, mass = work.weights, -np.inf, 0.0
    for i in range(len(weights)):
        density = work.log_densities[i]
        weights[i] = cloud.log_weights[i] + (density if by_density or density == -np.inf else 0.0)
        top = max(top, weights[i])
    for i in range(len(weights)):
        weights[i] = math.exp(weights[i] - top) if weights[i] - top > -600 else 0.0
        mass += weights[i]
    for i in range(len(weights)):
        weights[i] = weights[i] / mass if mass else 0.0
    return top + math.log(mass) if mass else -np.inf


@outlined
def commit(cloud: Cloud, work: Work, teaches: bool) -> bool:
    """Make the last `filter_all` the state. Returns whether any particle is left."""
    total = weigh(cloud, work, teaches)
    for i in range(len(work.weights)):
        cloud.log_weights[i] = math.log(work.weights[i]) if work.weights[i] else -np.inf
        cloud.totals[i] += work.log_densities[i] if teaches else 0.0
        copy_gaussian(work.gaussians, i, cloud.gaussians, i)
    return total > -np.inf
