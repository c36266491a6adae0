"""What a day of the month, or of the year, adds: paydays, month ends, the 24th of December.

Each day's mean is compared with those of the days before it, the seasons aside. Most dates are
nothing special, so a date counts only once it has come twice and stands well out of the noise.
"""

import math

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import SEASONS, State, Work
from statecast.filters.ensemble.scale import TO_STDDEV
from statecast.filters.ensemble.season_learning import learn_knot
from statecast.filters.ensemble.season_plan import DAY
from statecast.filters.ensemble.seasons import surprise_of
from statecast.filters.schedule.days import civil, first_day

_LAST_DAY, _YEAR_SLOTS = 31, 32
_TRUST_GAIN = 0.15
_SIGNIFICANT = 4.5  # standard errors
_SURPRISE = 4.5  # mean absolute errors
_LEVEL_GAIN, _SLOPE_GAIN, _SIZE_GAIN, _LEAST_GAIN = 0.25, 0.02, 0.02, 0.12
_FIRST_DAYS = 8
_LONGEST_EVENT = 4  # days; one that lasts longer is a new level


@inlined
def _has_days(state: State) -> bool:
    return bool(0 < state.spacing <= DAY)


@kernel
def _slots(day: int) -> tuple[int, int]:
    month, number = civil(day)
    is_last = number > 27 and first_day(month + 1) == day + 1
    return _LAST_DAY if is_last else number - 1, _YEAR_SLOTS + month % 12 * 31 + number - 1


@inlined
def _effect(state: State, slot: int) -> float:
    return float(state.day_effects[slot] * state.unit * state.day_shares[slot] / 100)


@inlined
def _trust(state: State, kind: int) -> float:
    """In a series that wanders, dates stand out by chance. They then fail more often than not."""
    return float(min(max(2 - 5 * state.day_failures[kind], 0.0), 1.0))


@outlined
def day_effect(state: State, local: float) -> float:
    if not _has_days(state) or state.days_seen < 20:
        return 0.0
    of_month, of_year = _slots(math.floor(local / DAY))
    return _trust(state, 0) * _effect(state, of_month) + _trust(state, 1) * _effect(state, of_year)


@kernel
def _learn_slot(state: State, slot: int, distance: float, limit: float) -> None:
    """A slot's mean counts as far as it is beyond its standard error, as that is at the time."""
    old, mark = state.day_effects[slot] * state.unit, state.day_visits[slot]
    if state.day_shares[slot]:
        kind, failed = int(slot >= _YEAR_SLOTS), abs(distance - old) > abs(distance)
        state.day_failures[kind] += _TRUST_GAIN * (failed - state.day_failures[kind])
    if abs(old) > limit > abs(distance) and not state.day_shares[slot]:
        old, mark = 0.0, 0  # it was left by a time of larger values
    residual = distance - old
    surprise = int(residual > limit) - int(residual < -limit)
    again = surprise != 0 and surprise == surprise_of(mark)
    if surprise and not again:
        state.day_visits[slot] = max(mark // 3, 1) * 3 + 1 + surprise
        return
    mean, mark = learn_knot(old, mark, residual, surprise, _LEAST_GAIN)
    visits = min(mark // 3 + again, 2 / _LEAST_GAIN)
    doubt = _SIGNIFICANT * TO_STDDEV * limit / _SURPRISE / math.sqrt(visits)
    stands_out = visits > 1 and abs(mean) > doubt
    state.day_shares[slot] = int(100.5 - 100 * (doubt / mean) ** 4) if stands_out else 0
    state.day_effects[slot] = min(max(mean / state.unit, -1e30), 1e30)
    state.day_visits[slot] = 4 if again else mark


@outlined
def _close_day(state: State) -> None:
    mean = state.day_sum / state.day_count
    if not state.days_seen:
        state.day_level = mean
    state.days_seen += 1
    state.day_level += state.day_drift
    of_month, of_year = _slots(int(state.day))
    distance = mean - state.day_level
    error, limit = distance - _effect(state, of_month) - _effect(state, of_year), math.inf
    if state.days_seen > _FIRST_DAYS:
        limit = _SURPRISE * max(state.day_size, 0.01 * state.resolution)
    away = abs(error) > limit
    state.days_away = state.days_away + 1 if away else max(min(state.days_away, 20.0) - 2, 0.0)
    if state.days_seen > _FIRST_DAYS and state.days_away <= _LONGEST_EVENT:
        _learn_slot(state, of_month, distance - _effect(state, of_year), limit)
        _learn_slot(state, of_year, distance - _effect(state, of_month), limit)
    gain = max(2 / (state.days_seen + 1), _SIZE_GAIN if 100 * abs(error) > state.day_size else 0.2)
    state.day_size += gain * (min(abs(error), limit) - state.day_size)
    if not away:
        state.day_level += max(1 / state.days_seen, _LEVEL_GAIN) * error
        state.day_drift += _SLOPE_GAIN * error
    elif state.days_away > _LONGEST_EVENT:
        state.day_level, state.day_drift = state.day_level + error, 0.0


@kernel
def learn_days(state: State, work: Work, value: float) -> None:
    if not _has_days(state):
        return
    day = math.floor(work.local / DAY)
    if day != state.day:
        if state.day_count:
            _close_day(state)
        state.day, state.day_sum, state.day_count = day, 0.0, 0.0
    for table in range(SEASONS):
        value -= work.season[table] * (state.period_steps[table] * state.spacing < 20 * DAY)
    state.day_sum += value
    state.day_count += 1
