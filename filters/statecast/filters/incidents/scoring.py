"""The incident score: the strongest of the evidence that the stream is old enough to judge."""

from statecast.filters.compiling import kernel
from statecast.filters.incidents.calling import Layer
from statecast.filters.incidents.evidence import FROZEN_CHANNEL, NOISE_CHANNEL, evidence
from statecast.filters.incidents.layout import (
    ABOVE,
    CHANNELS,
    LONG,
    SLIDE,
    TICK,
    TICKS,
    Tracker,
)
from statecast.filters.incidents.pace import DAY, FIRST_LOOK, day_ticks, warm_up_ticks
from statecast.filters.incidents.records import limit_of

_YOUNG = 1.5  # the further margin while the records are too short to go by
_FIRST_WEEK = 8 * DAY
_MOST_SCORE = 1e6


@kernel
def side_of(tracker: Tracker, channel: int) -> float:
    if channel >= NOISE_CHANNEL:
        return -1.0 if tracker.residuals[0] < 0 else 1.0
    return 1.0 if channel % 2 == ABOVE else -1.0


@kernel
def is_rough(tracker: Tracker, spacing: float) -> bool:
    """Whether a slow drift from usual may be just the first morning or the first weekend."""
    if tracker.seasonal or tracker.counts:
        return bool(not tracker.settled or tracker.seen * spacing < _FIRST_WEEK)
    return bool(not tracker.settled or tracker.learned < day_ticks(spacing))


@kernel
def _is_recording(tracker: Tracker, channel: int, spacing: float) -> bool:
    """Whether the channel's first record is still being set."""
    if channel < 2 * TICK:
        return bool(tracker.seen < day_ticks(spacing))
    age = tracker.seen if channel == FROZEN_CHANNEL else tracker.learned
    is_daily = channel == NOISE_CHANNEL or (channel // 2 == SLIDE and not tracker.seasonal)
    if is_daily and tracker.settled:  # a night says little of the morning's noise, or of its rise
        return bool(age < day_ticks(spacing))
    return bool(age < warm_up_ticks(spacing))


@kernel
def _is_expected(tracker: Tracker, side: float) -> bool:
    """A new high or low is no evidence if the usual value is near it, or is on its way there."""
    trends = side * (tracker.level - tracker.average) > 3 * tracker.spread
    return bool(side * tracker.residuals[0] < (4.0 if trends else 1.5) * tracker.spread)


@kernel
def _margin(tracker: Tracker, channel: int, recording: bool, spacing: float) -> float:
    """What a channel's limit is multiplied by, or 0 if its evidence does not count."""
    kind, residual = channel // 2, tracker.residuals[0]
    if recording:
        return _YOUNG if kind == TICKS and tracker.seasonal and tracker.learned >= FIRST_LOOK else 0
    if kind < TICK:
        return 0.0 if _is_expected(tracker, side_of(tracker, channel)) else 1.0
    is_slow = kind == LONG or (kind <= TICKS and tracker.long / residual > 0.5)
    if is_slow and is_rough(tracker, spacing):
        return 0.0
    if tracker.settled or channel == FROZEN_CHANNEL:
        return 1.0
    return _YOUNG if kind <= SLIDE else 0.0


@kernel
def score_of(layer: Layer, tracker: Tracker, spacing: float) -> tuple[float, int]:
    """The strongest evidence as a share of its limit, and its channel. Notes each one's peak."""
    score, cause = 0.0, 0
    for channel in range(CHANNELS):
        found = evidence(tracker, channel)
        if found <= 0:
            continue
        tracker.block[channel] = max(tracker.block[channel], found)
        recording = _is_recording(tracker, channel, spacing)
        margin = _margin(tracker, channel, recording, spacing)
        if margin and layer.direction * side_of(tracker, channel) >= 0:
            share = found / (margin * limit_of(tracker, channel, layer.constants, spacing))
            if share > score:
                score, cause = share, channel
        if recording and not margin and not (tracker.side and tracker.seasonal):
            tracker.epoch[channel] = max(tracker.epoch[channel], found)
    return min(score * layer.sensitivity / (1 + tracker.afterglow), _MOST_SCORE), cause
