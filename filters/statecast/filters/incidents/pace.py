"""How long things take, in ticks, at a spacing of so many seconds."""

from statecast.filters.compiling import kernel

MINUTE, HOUR, DAY, WEEK = 60.0, 3_600.0, 86_400.0, 604_800.0
UNTIMED_SPACING = 300.0
FIRST_LOOK = 28.0  # the fewest ticks that anything is judged by
LEAST_WARM_UP, MOST_WARM_UP = 84.0, 300.0
_MOST_PACE = 6.0
_EPOCH_SECONDS, _LEAST_EPOCH = 7.1 * DAY, 250.0  # so that a weekly job is never forgotten


@kernel
def pace_of(spacing: float) -> float:
    """What memories are multiplied by, so that quick ticks are judged over the same minutes."""
    return min(max(MINUTE / spacing, 1.0), _MOST_PACE)


@kernel
def day_ticks(spacing: float) -> float:
    return min(max(DAY / spacing, LEAST_WARM_UP), _MOST_PACE * DAY / MINUTE)


@kernel
def warm_up_ticks(spacing: float) -> float:
    return min(day_ticks(spacing), MOST_WARM_UP)


@kernel
def epoch_ticks(spacing: float) -> float:
    return max(_EPOCH_SECONDS / spacing, _LEAST_EPOCH)
