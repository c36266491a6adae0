"""The stream's own past: for each kind of evidence, its record and its typical peak.

Peaks are gathered in blocks. A block counts only when the next has ended, so that a slow drift
cannot raise the record that it is judged by. A record stands for one epoch or two.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import kernel
from statecast.filters.incidents.evidence import FROZEN_CHANNEL, NOISE_CHANNEL, STUCK_CHANNEL
from statecast.filters.incidents.layout import (
    AFTERGLOW,
    BREVITY,
    CAUTION,
    CEILING,
    CHANNELS,
    LEAST_TICK,
    LEAST_VALUE,
    LESSON,
    LONG,
    MARGIN,
    NOISE,
    REACH,
    SLIDE,
    STEP,
    STRIKE,
    STUCK,
    TICK,
    TICKS,
    VALUES,
    Tracker,
)
from statecast.filters.incidents.pace import DAY, HOUR, MINUTE, WEEK, epoch_ticks

_BLOCKS, _LEAST_BLOCK = 16.0, 16.0
_LEAST_FROZEN = 12.0  # ticks
_LEAST_STRETCH = 6.0  # the least limit of several ticks' residuals, in their mean sizes
_BLIP = 1.8  # the further `reach` for a lone tick of a minute; it is less for a longer one
_LEAST_CEILING = 0.1  # of the level
_AFTERGLOW_SECONDS = 6 * HOUR
# The least limit of each kind, in the smallest steps that the value takes, if it often takes one.
_GRAINS = np.array([2.5, 2.5, 2.5, 2.5, 2.5, 1.6, 0.8, 1.0, 6.0])
_OFTEN = 6
_BANDS = 1.45  # no limit is nearer than this many times the edge of the usual band
_ROUNDING = 1e-9


@kernel
def record_of(tracker: Tracker, channel: int) -> float:
    return float(max(tracker.epoch[channel], tracker.last_epoch[channel]))


@kernel
def _least_limit(
    tracker: Tracker, channel: int, kind: int, constants: Floats, spacing: float
) -> float:
    """A record may be low by chance, so a limit also stands well clear of the ordinary noise."""
    size, band = tracker.spread, _BANDS * tracker.band[channel % 2]
    noise = tracker.typical[NOISE_CHANNEL]  # which a usual value that is off does not add to
    if kind <= VALUES:  # a bounded stream, such as a sawtooth, has large residuals and no tails
        record = record_of(tracker, channel)
        lead = max(record - tracker.typical[channel], 0.0)
        least = min(max(constants[LEAST_VALUE] * size, band), record + 4 * lead)
        least = min(least, record + 4 * (noise or lead))  # or a leak would widen what it must pass
    elif kind <= TICKS:
        least = max((constants[LEAST_TICK] if kind == TICK else _LEAST_STRETCH) * size, band)
    elif kind == STEP:
        # A season can itself misstep, while it is young or over three slow ticks.
        is_sure = spacing <= 2 * MINUTE and tracker.seen * spacing > 2 * WEEK
        least = max(3 * noise, 0.0 if is_sure else min(band, 8 * noise))
    elif kind == SLIDE:
        least = 2.5 * min(noise, 1.5 * size)
    elif kind == STUCK:  # the first week may not yet have shown where the value rests
        least = _LEAST_STRETCH * size * (1.0 if tracker.epochs else 2.0)
    else:
        least = _LEAST_STRETCH * size * (0.6 if kind == LONG else 0.0)
    return float(least)


@kernel
def _ceiling(tracker: Tracker, constants: Floats, spacing: float) -> float:
    """Slow ticks are few, so one old mishap in the record would hide too much."""
    sizes = (
        constants[CEILING] * max(HOUR / spacing, 1.0) * (1 + constants[STRIKE] * tracker.strikes)
    )
    return float(max(sizes * tracker.spread, _LEAST_CEILING * abs(tracker.level)))


@kernel
def limit_of(tracker: Tracker, channel: int, constants: Floats, spacing: float) -> float:
    """The evidence at which an incident opens."""
    record, kind = record_of(tracker, channel), STUCK if channel == STUCK_CHANNEL else channel // 2
    if channel == FROZEN_CHANNEL:
        further = min(record, _LEAST_FROZEN) if tracker.epochs > 1 else record
        return max(2 * record + further, _LEAST_FROZEN)
    if kind == SLIDE:  # what rises at some pace may fall at it
        record = max(record, record_of(tracker, channel ^ 1))
    lead = max(record - tracker.typical[channel], 0.0)
    limit = (1 + constants[MARGIN]) * record + constants[REACH] * lead
    if kind <= TICK:
        brief = min(MINUTE / spacing / (3 if kind == VALUES else 1), 1.0)
        limit += _BLIP * lead * brief * math.sqrt(brief)
    if TICK <= kind <= NOISE:
        limit *= 1 + constants[CAUTION]
    limit = max(limit, _least_limit(tracker, channel, kind, constants, spacing))
    is_outward = (tracker.last < tracker.average) == channel % 2  # else the season may be to blame
    if kind in (TICK, TICKS) and spacing >= HOUR / 2 and tracker.spread > 0 and is_outward:
        limit = min(limit, _ceiling(tracker, constants, spacing) * (1.0 if kind == TICK else 0.6))
    if TICK <= kind <= SLIDE and tracker.near_edge:  # a daily job may start a few minutes early
        limit = max(limit, 2 * tracker.edge)
    grain = _GRAINS[kind] * tracker.resolution if tracker.changes >= _OFTEN else 0.0
    return float(max(limit, grain, _ROUNDING * abs(tracker.average), 1e-200))


@kernel
def age_records(tracker: Tracker, spacing: float) -> None:
    """Count an ordinary tick. A young stream has short blocks, since it has no records yet."""
    epoch = epoch_ticks(spacing)
    tracker.block_age += 1
    tracker.epoch_age += 1
    tracker.afterglow /= 1 + min(spacing / _AFTERGLOW_SECONDS, 0.5)
    tracker.strikes /= 1 + min(spacing / DAY, 0.01)
    if tracker.block_age < max(min(epoch / _BLOCKS, tracker.learned / 8), _LEAST_BLOCK):
        return
    tracker.blocks += 1
    tracker.block_age, turns = 0.0, tracker.epoch_age >= epoch
    for channel in range(CHANNELS):
        peak = tracker.last_block[channel]
        tracker.last_block[channel], tracker.block[channel] = tracker.block[channel], 0.0
        gain = max(2 / (tracker.blocks + 1), 0.5 / _BLOCKS)
        tracker.typical[channel] += gain * (peak - tracker.typical[channel])
        tracker.epoch[channel] = max(tracker.epoch[channel], peak)
        # Residuals shrink as the seasons are learned, so their records stand half as long.
        if turns and (channel >= 2 * TICK or tracker.epochs % 2):
            tracker.last_epoch[channel], tracker.epoch[channel] = tracker.epoch[channel], 0.0
    if turns:
        tracker.epoch_age, tracker.changes = 0.0, tracker.changes / 2
        tracker.epochs += 1


@kernel
def take_lesson(tracker: Tracker, repeats: bool, constants: Floats, spacing: float) -> None:
    """Raise the records towards an incident's peaks, by a bounded share unless it `repeats`.

    So one outage hardly hides the next, but what keeps happening ceases to be an incident.
    """
    hours = max(tracker.age - tracker.calm, 1.0) * spacing / HOUR
    share = (constants[LESSON] + constants[BREVITY] / hours) * (
        1 + constants[STRIKE] * tracker.strikes
    )
    factor = np.inf if repeats else 1 + share
    tracker.strikes, tracker.afterglow = tracker.strikes + 1, constants[AFTERGLOW]
    for channel in range(CHANNELS):
        peak = max(tracker.block[channel], tracker.last_block[channel])
        known = max(record_of(tracker, channel), limit_of(tracker, channel, constants, spacing) / 2)
        tracker.epoch[channel] = max(tracker.epoch[channel], min(peak, factor * known))
        tracker.block[channel] = min(tracker.block[channel], tracker.typical[channel])
        tracker.last_block[channel] = min(tracker.last_block[channel], tracker.typical[channel])


@kernel
def widen_records(tracker: Tracker, factor: float) -> None:
    """The noise of a positive value tends to grow with it."""
    tracker.spread *= factor
    for side in range(2):
        tracker.band[side] *= factor
    for channel in range(FROZEN_CHANNEL):
        tracker.epoch[channel] *= factor
        tracker.last_epoch[channel] *= factor
        tracker.typical[channel] *= factor


@kernel
def forget_residuals(tracker: Tracker, first_kind: int) -> None:
    """Start the residuals' records again, from a kind on, since a season now explains them."""
    tracker.learned = tracker.slope = tracker.covariance = tracker.variance = (
        tracker.season_mean
    ) = 0.0
    tracker.band[0] = tracker.band[1] = 0.0
    for channel in range(2 * first_kind, FROZEN_CHANNEL):
        tracker.block[channel] = tracker.last_block[channel] = 0.0
        tracker.epoch[channel] = tracker.last_epoch[channel] = 0.0
