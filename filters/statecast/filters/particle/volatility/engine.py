"""The stochastic volatility filter, as an engine."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.driver import tick_at
from statecast.filters.editing import HoldsParameters
from statecast.filters.engine import Run, Smoothed
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.engine import ParticleEngine
from statecast.filters.particle.learning import to_values
from statecast.filters.particle.paths import Later, Places
from statecast.filters.particle.volatility.dynamics import open_steps
from statecast.filters.particle.volatility.layout import (
    AVERAGE,
    CENTRE,
    DAY,
    KNOWN_SHARE,
    LAST_STEP,
    LEVEL,
    LOG_VARIANCE,
    NUMBERS,
    PHI,
    REFERENCE,
    SEEDED,
    SHOCK,
    SUM_MEAN,
    SUM_VARIANCE,
    System,
    Work,
    add_trading_day,
    cloud_of,
    state_size,
    takes_scale,
)
from statecast.filters.particle.volatility.step import REGIME_BOUNDARY, REGIMES, replay, step
from statecast.filters.particle.volatility.trading_day import COUNTS, ECHO, SIZES
from statecast.filters.report import Names
from statecast.filters.ticks import Series


def _bridged(series: Series, variances: Floats, lag: int | None) -> Floats:
    """Each missing sum of returns, given the sum that ends its gap, as if they were normal."""
    sums, count = series.values[:, 0], len(variances)
    present, rows = np.flatnonzero(~np.isnan(sums)), np.flatnonzero(np.isnan(sums))
    reached, steps = variances * series.elapsed, series.carried[:, 0] + series.elapsed
    for row in np.flatnonzero(series.carried[1:, 0] > 0) + 1:
        reached[row] += reached[row - 1]
    ends = np.append(present, -1)[np.searchsorted(present, rows)]
    known = (
        (ends > rows)
        & (series.carried[ends, 0] > 0)
        & (ends - rows <= (count if lag is None else lag))
    )
    # At a fixed lag, the variances of later ticks have seen too much.
    whole = (
        reached[ends]
        if lag is None
        else reached[rows] + variances[rows] * (steps[ends] - steps[rows])
    )
    shares = np.divide(reached[rows], whole, out=np.zeros(len(rows)), where=known)
    found = np.full((count, 1, 2), np.nan)
    found[rows, 0, 0] = shares * np.nan_to_num(sums[ends])
    found[rows, 0, 1] = np.sqrt(reached[rows] * (1 - shares))
    return found


class VolatilityEngine(ParticleEngine, HoldsParameters):
    system: System
    memory = 1
    upgrades = (add_trading_day,)

    def __init__(self, system: System, learned: tuple[str, ...]) -> None:
        self.step, self.replay = step, replay
        self.system = system
        self.names = Names(REGIMES, ("log_variance",), learned, ("effective_sample_size",))
        self.adapts = bool(system.learned.least_spread.any())
        self.state_size = state_size(system)
        self.tick_seconds = 15e-9 * system.particles
        self.longest_gap = 8 if system.sums else 1

    def workspace(self) -> Work:
        return Work.of(self.system)

    def take_over(self, state: Floats, source: Self) -> None:
        """Count from the new long-run level, if the model gives one, and keep the variances."""
        cloud, reference = cloud_of(self.system, state), self.system.reference
        numbers, columns = cloud.numbers, cloud.columns
        if takes_scale(self.system) or not numbers[SEEDED] or numbers[REFERENCE] == reference:
            return
        rise, numbers[REFERENCE] = numbers[REFERENCE] - reference, reference
        columns[LOG_VARIANCE] += rise
        numbers[AVERAGE] += rise
        size, day = math.exp(np.clip(rise, -40, 40) / 2), numbers[DAY:NUMBERS].view(np.float32)
        day[ECHO] *= size
        day[SIZES:COUNTS] *= size
        if not numbers[KNOWN_SHARE]:
            columns[SUM_MEAN] *= size
            columns[SUM_VARIANCE] *= size * size

    def weights(self, state: Floats) -> Column:
        return cloud_of(self.system, state).weights

    def drifts(self) -> list[bool]:
        return [bool(step > 0) for step in self.system.learned.drift]

    def _parameters(self, state: Floats) -> tuple[Floats, Floats]:
        """Each particle's mu, phi, sigma, nu and rho, and its long-run level."""
        system, cloud, learned = self.system, cloud_of(self.system, state), self.system.learned
        values = np.repeat(system.fixed[:, np.newaxis], system.particles, axis=1)
        for parameter, row in enumerate(system.rows):
            if row >= 0:
                bounds = learned.lower[row], learned.upper[row]
                values[parameter] = to_values(cloud.parameters[row], *bounds)
        if system.rows[LEVEL] < 0:
            return values, values[LEVEL] / (1 - values[PHI])
        origin = cloud.numbers[[REFERENCE, CENTRE]].sum() if takes_scale(system) else 0.0
        levels = np.clip(values[LEVEL] + origin, *system.level_bounds)
        values[LEVEL] = levels * (1 - values[PHI])
        return values, levels

    def _log_variances(self, state: Floats) -> Floats:
        cloud = cloud_of(self.system, state)
        reference = cloud.numbers[REFERENCE] if cloud.numbers[SEEDED] else np.nan
        return np.asarray(cloud.columns[LOG_VARIANCE].astype(np.float64) + reference)

    def summary(self, state: Floats) -> Floats:
        (values, levels), x = self._parameters(state), self._log_variances(state)
        if takes_scale(self.system):
            levels = cloud_of(self.system, state).numbers[[REFERENCE, AVERAGE]].sum()
        calm, turbulent = x - levels < -REGIME_BOUNDARY, x - levels > REGIME_BOUNDARY
        learned = values[self.system.rows >= 0] + 0 * x
        return np.vstack([x, learned, calm, ~(calm | turbulent), turbulent])

    def smooth_along(self, run: Run, series: Series, lag: int | None) -> Smoothed:
        found = super().smooth_along(run, series, lag)
        mean, stddev = found.states[:, 0].T
        variances = np.exp(np.minimum(mean + 0.5 * stddev**2, 600))
        if self.system.sums:
            return found._replace(values=_bridged(series, variances, lag))
        return found._replace(values=np.column_stack([0 * mean, np.sqrt(variances)])[:, np.newaxis])

    def splicing(
        self, work: Any, state: Floats, series: Series, later: Sequence[Later]
    ) -> Callable[[Places], Floats] | None:
        """Not where the next value is a sum over steps that no path remembers."""
        cloud, (row, _, after, places) = cloud_of(self.system, state), later[0]
        steps = open_steps(self.system, tick_at(series, row))
        if series.carried[row, 0] or (steps > 1 and self.system.sums) or not cloud.numbers[SEEDED]:
            return None
        (_, phi, sigma, _, rho), levels = self._parameters(state)
        share = min(1.0, cloud.numbers[LAST_STEP] / steps) * cloud.numbers[KNOWN_SHARE]
        decay = abs(phi) ** steps * np.where(phi > 0, 1.0, np.cos(np.pi * steps))
        spread = sigma * np.sqrt((1 - abs(phi) ** (2 * steps)) / (1 - phi**2))
        means = levels + decay * (self._log_variances(state) - levels)
        means += spread * rho * np.sqrt(share) * cloud.columns[SHOCK]
        stddevs = spread * np.sqrt(1 - share * rho**2)
        targets, log_stddevs = self._log_variances(after)[places], np.log(stddevs)
        return lambda tried: (
            -0.5 * ((targets - means[tried]) / stddevs[tried]) ** 2 - log_stddevs[tried]
        )
