"""The usual value: a slow level, plus as much of the engine's season as has proved true."""

import math

from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import ABOVE, BELOW, TICK, Tracker
from statecast.filters.incidents.pace import (
    DAY,
    FIRST_LOOK,
    HOUR,
    MOST_WARM_UP,
    day_ticks,
    epoch_ticks,
    pace_of,
)

_OUTSIDE = 0.01  # the share of ordinary ticks on each side of the band
_MOST_GROWTH = 5.0
_TRENDING = 0.9  # the recent mean residual, as a share of their mean size
_JITTER = 4.0  # a move of the season by more mean residuals than this is an edge
_LATE_SECONDS, _MOST_LATE, _NEAR_SECONDS = 300.0, 420.0, 1_800.0
# The level's longest memory. Until there is a season, it must itself follow the first day's curve.
_LEVEL_TICKS, _FIRST_LEVEL_TICKS = 600.0, 30.0


@kernel
def _season_weight(tracker: Tracker) -> float:
    """The slope of the value on the season. A season of mere noise gets none.

    One that the engine knew before the layer was turned on is trusted until a day has been seen.
    """
    if tracker.variance <= 0 or tracker.inherits:
        return 1.0
    return float(min(max(tracker.covariance / tracker.variance, 0.0), _MOST_GROWTH))


@kernel
def usual_of(tracker: Tracker, season: float) -> float:
    usual = tracker.level + _season_weight(tracker) * season
    return float(usual if tracker.signed else max(usual, 0.0))


@kernel
def unit_of(tracker: Tracker, season: float) -> float:
    """What a residual is divided by. Where the season is high, so is the noise."""
    if tracker.signed or tracker.level <= 0:
        return 1.0
    return math.sqrt(min(max(usual_of(tracker, season) / tracker.level, 0.25), 4.0))


@kernel
def _watch_edge(tracker: Tracker, move: float, spacing: float) -> None:
    """Remember the season's sharpest recent move, and whether it is that time of day again."""
    tracker.edge /= 1 + 0.1 * spacing / DAY
    tracker.since_edge += spacing
    if move > tracker.edge:
        tracker.edge, tracker.since_edge = move, 0.0
    tracker.astray = tracker.astray + 1 if abs(tracker.residuals[0]) > tracker.edge / 2 else 0.0
    # By its second week the records know how late a job can be, so it may be missing instead.
    is_missed = tracker.epochs and tracker.astray > max(_MOST_LATE / spacing, 3.0)
    is_near = (tracker.since_edge + _NEAR_SECONDS) % DAY < 2 * _NEAR_SECONDS
    tracker.near_edge = is_near and not is_missed


@kernel
def steady_season(tracker: Tracker, season: float, spacing: float) -> float:
    """A young season of quick ticks holds their noise. Smooth it, but let its edges through."""
    gain = min(spacing / _LATE_SECONDS, 1.0)
    tracker.late_season += gain * (season - tracker.late_season)
    reach = _JITTER * tracker.spread * unit_of(tracker, season)
    if gain == 1 or reach <= 0:
        return season
    lag = min(max(season - tracker.late_season, -reach), reach)
    tracker.season_lag += gain / 8 * (lag - tracker.season_lag)
    jitter = season - tracker.late_season - tracker.season_lag
    return float(season - jitter * max(1 - (jitter / reach) ** 4, 0.0))


@kernel
def residual_of(tracker: Tracker, value: float, season: float, spacing: float) -> float:
    """The distance from usual, in units. What the season has just moved by is forgiven."""
    usual, late = usual_of(tracker, season), usual_of(tracker, tracker.late_season)
    _watch_edge(tracker, abs(usual - late) / unit_of(tracker, season), spacing)
    distance = max(abs(value - usual) - abs(usual - late), 0.0)
    return math.copysign(distance, value - usual) / unit_of(tracker, season)


@kernel
def move_average(tracker: Tracker, move: float, spacing: float) -> None:
    """In the first day it swings with the day's curve, so the highs and lows must stay put."""
    tracker.average += move
    if tracker.seen < day_ticks(spacing) > MOST_WARM_UP:
        for channel in range(2 * TICK):
            shift = move if channel % 2 == BELOW else -move
            tracker.epoch[channel] += shift
            tracker.block[channel] += shift
            tracker.last_block[channel] += shift


@kernel
def learn_usual(
    tracker: Tracker, value: float, season: float, bound: float, spacing: float
) -> None:
    """It takes no more of a residual than `bound`."""
    memory, pace = epoch_ticks(spacing), pace_of(spacing)
    ticks = min(pace * (_LEVEL_TICKS if tracker.settled else _FIRST_LEVEL_TICKS), memory / 6)
    usual, unit = usual_of(tracker, season), unit_of(tracker, season)
    residual = (value - usual) / unit
    taken = min(max(residual, -bound), bound) if bound > 0 else residual
    tracker.seen += 1
    tracker.learned += 1
    value, weight = usual + taken * unit, _season_weight(tracker)
    move_average(tracker, (value - tracker.average) / min(tracker.seen, memory), spacing)
    span = min(tracker.seen, ticks)
    may_trend = tracker.seasonal or spacing > HOUR  # else the day's curve would pass for a trend
    if may_trend and abs(tracker.long) > _TRENDING * tracker.spread:  # a line's gain, not a mean's
        span = min(span, max(tracker.seen, FIRST_LOOK) / 4)
    tracker.level += (value - weight * season - tracker.level) / span
    if may_trend and tracker.seen > FIRST_LOOK:  # Holt's, damped so as not to overshoot
        tracker.slope += taken * unit / (2 * span) ** 2
        tracker.level += tracker.slope
    gain = 1 / min(tracker.seen, memory / 2)
    tracker.season_mean += gain * (season - tracker.season_mean)
    centred = season - tracker.season_mean
    tracker.covariance += gain * (centred * (value - tracker.average) - tracker.covariance)
    tracker.variance += gain * (centred * centred - tracker.variance)
    tracker.inherits = tracker.inherits and tracker.seen < day_ticks(spacing)
    tracker.level += (weight - _season_weight(tracker)) * tracker.season_mean
    if tracker.seen > 1:
        tracker.spread += (abs(taken) - tracker.spread) / min(tracker.learned, ticks)
        step = tracker.spread * max(4 / math.sqrt(tracker.learned + 8), 0.1 / math.sqrt(pace))
        for side in (ABOVE, BELOW):
            outside = (residual if side == ABOVE else -residual) > tracker.band[side]
            tracker.band[side] = max(tracker.band[side] + step * (outside - _OUTSIDE), 0.0)


@kernel
def adopt_level(tracker: Tracker) -> None:
    """Make the recent values the usual ones. The season of a positive value grows with it."""
    if not tracker.signed and tracker.recent_usual > 0:
        tracker.covariance, tracker.inherits = _season_weight(tracker) * tracker.variance, False
        tracker.covariance *= min(tracker.recent_value / tracker.recent_usual, _MOST_GROWTH)
    weight = _season_weight(tracker)
    tracker.level = tracker.recent_value - weight * tracker.recent_season
    tracker.average = tracker.level + weight * tracker.season_mean
