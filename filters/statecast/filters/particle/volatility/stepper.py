"""Forecasts of many steps, with several paths from each particle.

The far tail of a sum of returns comes from the few paths whose volatility climbs. A filter's own
particles hold too few of those for a value at risk.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.particle.volatility.engine import VolatilityEngine
from statecast.filters.particle.volatility.layout import cloud_of
from statecast.filters.report import Query, Report
from statecast.filters.stepper import EACH_STEP, Pace, Stepper

_PATHS = 16_000
_WIDE_STEPS = 260  # further ahead, a particle has one path


class VolatilityStepper(Stepper):
    engine: VolatilityEngine

    @property
    def is_a_walk(self) -> bool:
        return self.frame.differences

    @cached_property
    def _copies(self) -> int:
        return _PATHS // self.engine.system.particles

    @cached_property
    def _wide(self) -> Stepper:
        system = self.engine.system
        learned = system.learned._replace(start=np.tile(system.learned.start, self._copies))
        system = system._replace(particles=system.particles * self._copies, learned=learned)
        return Stepper(self.frame, VolatilityEngine(system, self.names.parameters))

    def _widened(self, state: Floats) -> Floats:
        wide, header_size = self._wide.start(), self.frame.header_size
        wide[:header_size] = state[:header_size]
        source = cloud_of(self.engine.system, state[header_size:])
        target = cloud_of(self._wide.engine.system, wide[header_size:])
        target.numbers[:] = source.numbers
        target.weights[:] = np.tile(source.weights, self._copies) / self._copies
        target.columns[:] = np.tile(source.columns, self._copies)
        return wide

    def forecast(
        self,
        state: Floats,
        steps: int,
        inputs: Floats | None,
        query: Query,
        pace: Pace = EACH_STEP,
    ) -> Report:
        """The first step stays the filter's own, so that it is what the next tick will show."""
        report = super().forecast(state, steps, inputs, query, pace)
        first, rows = int(pace.every == 1), min(steps, _WIDE_STEPS // pace.every)
        if self._copies > 1 and rows > first and query.predicted:
            query = replace(query, forecast=False, states=False)
            if pace.times is not None:
                pace = pace._replace(times=pace.times[: rows * pace.every])
            wide = self._wide.forecast(self._widened(state), rows, None, query, pace)
            report.figures().predicted[first:rows] = wide.figures().predicted[first:]
        return report
