"""The ensemble's settings, its state and its scratch space.

The state is one record of fixed size, so that loops over it have known bounds. An expert is a
view of the series (with some of its seasons taken out) under one of the dynamics; expert k has
view k // DYNAMICS and dynamics k % DYNAMICS.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from statecast.filters.arrays import Floats

VIEWS, DYNAMICS = 8, 12
EXPERTS = VIEWS * DYNAMICS
SEASONS = 3
TABLES = SEASONS + 2  # the shortest season also has a smooth table and a quick one
SMOOTH_KNOTS, POOL_KNOTS = 24, 760
PROBES = 3  # the longer horizons at which forecasts are tried
SCALES = 7
SHAPE_KNOTS = 9
LAGS = 16
GAPS = 7

# A record of one of the types below.
State: TypeAlias = Any
Work: TypeAlias = Any


class System(NamedTuple):
    periods: Floats  # (named seasons, 2): each in seconds and in steps, with 0 for the other
    zone_changes: Floats  # the unix seconds at which the zone's offset changes
    zone_offsets: Floats  # seconds ahead of UTC, before each change and after the last
    step_seconds: float  # 0: the spacing is learned
    sums: bool  # a value is a sum over the steps that it spans
    least_width: float  # of the central 90% band
    log_growth: Floats  # (horizons, dynamics): a forecast's variance, over that at one step
    log_span_growth: Floats  # the same for what a tick holds, which may be a sum


def _record(*groups: tuple[str, tuple[int, ...], str]) -> np.dtype[np.void]:
    fields = [(name, kind, shape) for kind, shape, names in groups for name in names.split()]
    fields.sort(key=lambda field: -np.dtype(field[1]).itemsize)
    return np.dtype(fields, align=True)


STATE = _record(
    # clock.py
    ("f8", (), "utc local first_local position spacing"),
    ("i8", (), "timed gap_count off_spacing weekdays hours"),
    ("f8", (GAPS,), "gaps"),
    # seasons.py
    ("f8", (), "unit"),
    ("f8", (TABLES,), "period origin period_steps least_gain age baseline drift usual_level"),
    ("f8", (TABLES,), "residual_sum residual_count replaced"),
    ("i2", (TABLES,), "first_knot knot_count open_knot replaced_knot parent"),
    ("i1", (TABLES,), "by_clock interpolates ready surprise"),
    ("f4", (POOL_KNOTS,), "knots"),
    ("i1", (POOL_KNOTS,), "visits"),
    # experts.py
    ("f8", (), "seen since_shift ahead"),
    ("f8", (EXPERTS,), "level slope deviation"),
    ("f4", (1 + PROBES, EXPERTS), "scores"),
    # echoes.py
    ("f8", (), "size_before size_after"),
    ("f4", (LAGS,), "past_errors echoes"),
    # probes.py
    ("f8", (PROBES,), "probe_due probe_anchor probe_scale probe_growth probe_count"),
    ("f8", (PROBES,), "log_theory log_stretch"),
    ("f4", (PROBES, EXPERTS), "probe_forecasts"),
    # scale.py
    ("f8", (), "last_value resolution changing last_miss signed zeros correction"),
    ("f8", (SCALES,), "sizes size_weights"),
    ("f4", (SMOOTH_KNOTS,), "size_profile"),
    # shape.py
    ("f8", (), "shape_mean shape_square"),
    ("f8", (SHAPE_KNOTS,), "quantiles"),
    ("f8", (2,), "tail_sum tail_count tail_record"),
    # regimes.py
    ("f8", (), "shift shift_odds shift_age shift_width shift_spread near_edge"),
    ("f8", (), "jumps lasting_jumps last_jump"),
    ("f8", (2,), "slope_odds"),
    ("f8", (4,), "regimes"),
    # step.py
    ("f8", (), "carried_sum"),
)

WORK = _record(
    # When the tick falls, and what the seasons say of that time.
    ("f8", (), "utc local position horizon"),
    ("i8", (TABLES,), "knot"),
    ("f8", (TABLES,), "season total_season total_factor bend"),
    # Expert k forecasts forecasts[k] = offset[k] + factor[k] * its own forecast.
    ("f8", (EXPERTS,), "offset factor prior forecasts distances weights"),
    ("f8", (EXPERTS,), "slope_reach slope_decay deviation_decay log_growth"),
    ("f8", (), "consensus disagreement persistence mean_growth"),
    # The predictive distribution: centre + scale * shape, moved by `shift` with some `chance`.
    ("f8", (), "point centre chance shift shape_mean shape_stddev"),
    ("f8", (), "step_scale own_scale scale"),  # of one step; of this tick; with the least width
    ("f8", (), "edge_share"),  # of the variance, for a step that the season may hold
    ("f8", (SCALES,), "sizes"),
    ("f8", (SHAPE_KNOTS,), "quantiles"),
    ("f8", (2,), "tails"),
    ("f8", (4,), "revised"),
    ("f8", (), "adopted_age"),
)
