"""A state of the first layout, put in the second with all that it had learned.

The second has finer seasonal tables, three more dynamics and two more probes. The tables are
resampled, and the new experts start with no weight. Dates and trading days start unknown.
"""

from typing import Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ensemble.dynamics import FIRST_SLOPE_VARIANCE, LASTING, WALK
from statecast.filters.ensemble.layout import DYNAMICS, STATE, TABLES, VIEWS, State, System, record
from statecast.filters.ensemble.scale import slow_scale
from statecast.filters.ensemble.season_learning import take_out_parents
from statecast.filters.ensemble.season_plan import NONE, WEEK, plan_seasons
from statecast.filters.ensemble.weights import LOWEST_SCORE, inherited

_FIRST = record(
    ("f8", (), "utc local first_local position spacing"),
    ("i8", (), "timed gap_count off_spacing weekdays hours"),
    ("f8", (7,), "gaps"),
    ("f8", (), "unit"),
    ("f8", (5,), "period origin period_steps least_gain age baseline drift usual_level"),
    ("f8", (5,), "residual_sum residual_count replaced"),
    ("i2", (5,), "first_knot knot_count open_knot replaced_knot parent"),
    ("i1", (5,), "by_clock interpolates ready surprise"),
    ("f4", (760,), "knots"),
    ("i1", (760,), "visits"),
    ("f8", (), "seen since_shift ahead"),
    ("f8", (96,), "level slope deviation"),
    ("f4", (4, 96), "scores"),
    ("f8", (), "size_before size_after"),
    ("f4", (16,), "past_errors echoes"),
    ("f8", (3,), "probe_due probe_anchor probe_scale probe_growth probe_count"),
    ("f8", (3,), "log_theory log_stretch"),
    ("f4", (3, 96), "probe_forecasts"),
    ("f8", (), "last_value resolution changing last_miss signed zeros correction"),
    ("f8", (7,), "sizes size_weights"),
    ("f4", (24,), "size_profile"),
    ("f8", (), "shape_mean shape_square"),
    ("f8", (9,), "quantiles"),
    ("f8", (2,), "tail_sum tail_count tail_record"),
    ("f8", (), "shift shift_odds shift_age shift_width shift_spread near_edge"),
    ("f8", (), "jumps lasting_jumps last_jump"),
    ("f8", (2,), "slope_odds"),
    ("f8", (4,), "regimes"),
    ("f8", (), "carried_sum"),
)
_OF_TABLES = ("origin", "age", "baseline", "drift", "usual_level", "ready")


def _read(numbers: Floats) -> Any:
    (old,) = np.ascontiguousarray(numbers).view(_FIRST).view(np.recarray)
    return old


def first_habits(numbers: Floats) -> tuple[float, int]:
    """The seconds between ticks, and the days of the week, with Monday's bit lowest."""
    old = _read(numbers)
    days = int(old.weekdays)  # Thursday's bit is lowest
    has_seen_a_week = old.local - old.first_local > WEEK
    return float(old.spacing), (days << 3 | days >> 4) & 0b1111111 if has_seen_a_week else 0


def from_first_layout(system: System, numbers: Floats) -> Floats:
    old, upgraded = _read(numbers), system.first_state.copy()
    new = upgraded.view(STATE).view(np.recarray)[0]
    shared = [name for name in STATE.names or () if name in (_FIRST.names or ())]
    for name in shared:
        if STATE[name] == _FIRST[name]:
            new[name] = old[name]
    plan_seasons(system, new)
    new.size_profile[:], new.busy = old.size_profile, old.position
    new.sizes[:], new.size_weights[:] = [*old.sizes, old.sizes[3]], [*old.size_weights, 0.01]
    new.busy_ahead = old.ahead
    for table in range(TABLES):
        if old.age[table] and old.period[table] == new.period[table]:
            _resample(old, new, table)
    if old.seen:
        _carry_experts(old, new)
    return upgraded


def _resample(old: Any, new: State, table: int) -> None:
    for name in _OF_TABLES:
        new[name][table] = old[name][table]
    first, count, wanted = old.first_knot[table], old.knot_count[table], new.knot_count[table]
    knots, visits = (one[first : first + count].copy() for one in (old.knots, old.visits))
    places = np.arange(wanted) * (float(count) / wanted)
    seen, nearest = np.flatnonzero(visits), np.floor(places + 0.5).astype(int) % count
    cells = slice(new.first_knot[table], new.first_knot[table] + wanted)
    new.visits[cells] = visits[nearest]
    if len(seen):
        between = np.interp(places, seen, knots[seen], period=count)
        new.knots[cells] = np.where(visits[nearest], between, 0.0)
    if old.open_knot[table] != NONE:
        new.open_knot[table] = int(old.open_knot[table]) * int(wanted) // int(count)
    if wanted == count:
        new.residual_sum[table] = old.residual_sum[table]
        new.residual_count[table] = old.residual_count[table]
    new.residual_size[table] = slow_scale(new)
    new.lowest[table], new.highest[table] = np.inf, -np.inf
    if not old.ready[table]:  # a first cycle now holds the shorter seasons too
        new.knots[cells] *= -1
        take_out_parents(new, table)
        new.knots[cells] *= -1


def _carry_experts(old: Any, new: State) -> None:
    for name in ("level", "slope", "deviation"):
        new[name].reshape(VIEWS, DYNAMICS)[:, :LASTING] = old[name].reshape(VIEWS, LASTING)
    levels = new.level.reshape(VIEWS, DYNAMICS)
    levels[:, LASTING:] = levels[:, WALK, np.newaxis]
    new.level_variance[:LASTING] = 1 / old.seen
    first = FIRST_SLOPE_VARIANCE[:LASTING]
    new.slope_variance[:LASTING] = first / (1 + first * old.seen**3)
    new.error_size[:] = new.usual_error = old.sizes[3]
    probes = len(old.probe_count)
    new.probe_count[:probes], new.log_theory[:probes] = old.probe_count, old.log_theory
    new.probe_error[:] = 0.8
    new.log_stretch[:] = old.log_stretch[-1]
    new.log_stretch[:probes] = old.log_stretch
    standings = np.full((1 + probes, VIEWS, DYNAMICS), LOWEST_SCORE)
    standings[..., :LASTING] = old.scores.reshape(-1, VIEWS, LASTING)
    for row, standing in enumerate(standings):
        shorter = inherited(new, row) * standings[row - 1] if row else 0.0
        new.scores[row] = (standing - shorter).ravel()
