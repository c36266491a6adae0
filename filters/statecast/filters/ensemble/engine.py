"""The ensemble as an engine."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.editing import CannotRescale, KnowsUsual, Rescales, Rescaling
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.ensemble import regimes
from statecast.filters.ensemble.dynamics import FIRST_SLOPE_VARIANCE, log_variance_growth
from statecast.filters.ensemble.layout import SEASONS, STATE, WORK, System
from statecast.filters.ensemble.rescaling import rescale
from statecast.filters.ensemble.scale import FIRST_WEIGHTS, slow_scale
from statecast.filters.ensemble.season_plan import plan_seasons
from statecast.filters.ensemble.shape import FIRST_SHAPE
from statecast.filters.ensemble.smoothing import smooth
from statecast.filters.ensemble.step import STATE_NAMES, step
from statecast.filters.ensemble.upgrade import first_habits, from_first_layout
from statecast.filters.report import Names
from statecast.filters.ticks import Series

_STEADY_TICKS = 50  # in which a steady level moves by less than a residual


class EnsembleEngine(Engine, Rescales, KnowsUsual):
    """See `System` for the arguments. Values that are `signed` have no natural zero."""

    names = Names(regimes.NAMES, STATE_NAMES, optional=("revised_regimes",))
    state_size = STATE.itemsize // 8
    tick_seconds = 4e-6
    takes_spread = True  # it learns its own openings
    longest_gap = 128  # for sums, which cross a gap in strides that each cost part of a tick

    def __init__(
        self,
        periods: Sequence[tuple[float, float]],
        sums: bool,
        least_width: float,
        signed: bool,
    ) -> None:
        self.step = step
        self._first_state = np.zeros(self.state_size)
        self.system = System(
            np.array(periods, np.float64).reshape(-1, 2),
            sums,
            float(least_width),
            log_variance_growth(sums),
            self._first_state,
        )
        self.upgrades = (partial(from_first_layout, self.system),)
        first = self._first_state.view(STATE).view(np.recarray)[0]
        first.pace = first.unit = first.shape_square = first.shift_width = first.regimes[
            regimes.STEADY
        ] = 1.0
        first.size_weights[:], first.quantiles[:] = FIRST_WEIGHTS, FIRST_SHAPE
        first.level_variance[:], first.slope_variance[:] = 1.0, FIRST_SLOPE_VARIANCE
        first.session_sizes[:] = 1.0
        first.signed, first.sums = signed, sums
        plan_seasons(self.system, first)

    def start(self, state: Floats) -> None:
        state[:] = self._first_state

    def first_habits(self, state: Floats) -> tuple[float, int]:
        return first_habits(state)

    def rescale(self, state: Floats, change: Rescaling) -> None:
        if change.shift:
            raise CannotRescale("under `log`, its first spreads depend on the size of the logs")
        if self.system.least_width:
            raise CannotRescale("min_band_width is in the units sent")
        rescale(state.view(STATE)[0], change.factor)

    def usual_level(self, state: Floats) -> tuple[float, float] | None:
        held = state.view(STATE).view(np.recarray)[0]
        ready = np.flatnonzero((held.knot_count * held.ready)[:SEASONS])
        if not len(ready) or held.guessing:
            return None
        table = ready[-1]
        size = float(held.residual_size[table])
        if _STEADY_TICKS * abs(held.drift[table]) >= size:
            return None
        # An outage swells the table's own size, but not that of the one-step errors.
        return float(held.baseline[table]), min(max(2 * slow_scale(held), size / 4), size)

    def workspace(self) -> Floats:
        return np.zeros(WORK.itemsize // 8)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return smooth(self.system, self.names, state, self.workspace(), series, lag)
