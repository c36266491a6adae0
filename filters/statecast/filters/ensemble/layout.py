"""The ensemble's settings, its state and its scratch space.

The state is one record of fixed size, so that loops over it have known bounds. An expert is a
view of the series (with some of its seasons taken out) under one of the dynamics; expert k has
view k // DYNAMICS and dynamics k % DYNAMICS.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from statecast.filters.arrays import Floats

VIEWS, DYNAMICS = 8, 15
EXPERTS = VIEWS * DYNAMICS
SEASONS = 3
TABLES = SEASONS + 2  # the shortest season also has a smooth table and a quick one
SMOOTH_KNOTS, POOL_KNOTS = 24, 2264
DAY_SLOTS = 32 + 12 * 31  # the days of the month and its last day, then the days of the year
PROBES = 5  # the longer horizons at which forecasts are tried
SCALES = 8
SHAPE_KNOTS = 9
LAGS = 16
SESSION_KNOTS = 12
HOLIDAY_TERMS, INPUTS = 4, 8
TERMS = HOLIDAY_TERMS + INPUTS

# A record of one of the types below.
State: TypeAlias = Any
Work: TypeAlias = Any


class System(NamedTuple):
    periods: Floats  # (named seasons, 2): each in seconds and in steps, with 0 for the other
    sums: bool  # a value is a sum over the steps that it spans
    least_width: float  # of the central 90% band
    log_growth: Floats  # (horizons, dynamics): a forecast's variance, over that at one step
    first_state: Floats


def record(*groups: tuple[str, tuple[int, ...], str]) -> np.dtype[np.void]:
    fields = [(name, kind, shape) for kind, shape, names in groups for name in names.split()]
    fields.sort(key=lambda field: -np.dtype(field[1]).itemsize)
    return np.dtype(fields, align=True)


STATE = record(
    # step.py. `unusual` is the tick's own: see `learning.learn`.
    ("f8", (), "local position spacing carried_sum effect unusual sums"),
    # learning.py
    ("f8", (), "absurd collapsed"),
    # seasons.py, season_learning.py
    ("f8", (), "unit guessing"),
    ("f8", (TABLES,), "period origin period_steps least_gain age baseline drift usual_level"),
    ("f8", (TABLES,), "residual_sum residual_count replaced residual_size"),
    ("f8", (TABLES,), "away excursion lowest highest"),
    ("i2", (TABLES,), "first_knot knot_count open_knot replaced_knot parent"),
    ("i1", (TABLES,), "by_clock interpolates ready surprise idle_cycles"),
    ("f4", (POOL_KNOTS,), "knots"),
    ("i1", (POOL_KNOTS,), "visits"),
    # days.py
    ("f8", (), "day day_sum day_count days_seen day_level day_drift day_size days_away"),
    ("f8", (2,), "day_failures"),
    ("f4", (DAY_SLOTS,), "day_effects"),
    ("i1", (DAY_SLOTS,), "day_visits day_shares"),
    # regression.py
    ("f8", (), "regression_base holidays_seen wild_inputs"),
    ("f8", (TERMS,), "coefficients term_levels"),
    ("f8", (TERMS, TERMS), "coefficient_covariance"),
    ("f8", (INPUTS,), "input_means"),
    ("f4", (INPUTS, SMOOTH_KNOTS), "input_profiles"),
    # experts.py
    ("f8", (), "seen since_shift ahead pace usual_error"),
    (
        "f8",
        (),
        "last_shift last_shift_at like_shifts shift_interval",
    ),
    ("f8", (EXPERTS,), "level slope deviation error_size"),
    ("f8", (DYNAMICS,), "level_variance covariance slope_variance"),
    ("f8", (VIEWS,), "blunders view_opened"),
    ("f4", (1 + PROBES, EXPERTS), "scores"),
    # echoes.py
    ("f8", (), "size_before size_after"),
    ("f4", (LAGS,), "past_errors echoes"),
    # probes.py
    ("f8", (PROBES,), "probe_due probe_anchor probe_scale probe_growth probe_count probe_error"),
    ("f8", (PROBES,), "probe_start probe_busy probe_sum probe_ticks log_theory log_stretch"),
    ("f8", (PROBES, VIEWS), "probe_offsets probe_factors"),
    ("f4", (PROBES, EXPERTS), "probe_forecasts"),
    # scale.py
    ("f8", (), "last_value resolution changing last_miss signed zeros correction"),
    ("f8", (SCALES,), "sizes size_weights"),
    ("f4", (SMOOTH_KNOTS,), "size_profile"),
    # sessions.py
    ("f8", (), "busy busy_ahead"),
    ("f8", (2,), "opening_size openings"),
    ("f4", (SESSION_KNOTS,), "session_sizes session_visits"),
    # shape.py
    ("f8", (), "shape_mean shape_square"),
    ("f8", (SHAPE_KNOTS,), "quantiles"),
    ("f8", (2,), "tail_sum tail_count tail_record"),
    # regimes.py
    ("f8", (), "shift shift_odds shift_age shift_width shift_spread near_edge"),
    ("f8", (), "jumps lasting_jumps last_jump"),
    ("f8", (2,), "slope_odds"),
    ("f8", (4,), "regimes"),
)

WORK = record(
    # When the tick falls, and what the seasons, the days and the inputs say of it.
    ("f8", (), "local position horizon closed session holiday"),
    ("i8", (TABLES,), "knot"),
    ("f8", (TABLES,), "season total_season total_factor bend"),
    ("f8", (), "day_effect effect effect_variance"),
    ("i8", (), "first_term last_term"),
    ("f8", (TERMS,), "terms news leverage"),
    # Expert k forecasts forecasts[k] = offset[k] + factor[k] * its own forecast.
    ("f8", (EXPERTS,), "offset factor prior penalty forecasts distances weights"),
    ("f8", (EXPERTS,), "level_reach slope_reach slope_decay deviation_decay log_growth"),
    ("f8", (EXPERTS,), "level_gain slope_gain error_gain standing"),
    ("f8", (DYNAMICS,), "best"),
    ("f8", (), "consensus disagreement persistence mean_growth mean_error"),
    # The predictive distribution: centre + scale * shape, moved by `shift` with some `chance`.
    ("f8", (), "point centre chance shift shape_mean shape_stddev"),
    ("f8", (), "step_scale own_scale scale"),  # of one step; of this tick; with the least width
    ("f8", (), "session_size busy"),  # in step scales: the last step's, and the tick's variance
    ("f8", (), "edge_share"),  # of the variance, for a step that the season may hold
    ("f8", (SCALES,), "sizes"),
    ("f8", (SHAPE_KNOTS,), "quantiles"),
    ("f8", (2,), "tails"),
    ("f8", (4,), "revised"),
    ("f8", (), "adopted_age"),
)
