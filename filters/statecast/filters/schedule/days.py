"""Days and months, counted from the start of 1970, and lengths of time in nanoseconds."""

from statecast.filters.compiling import inlined, outlined

SECOND = 10**9
MINUTE, HOUR, DAY = 60 * SECOND, 3_600 * SECOND, 86_400 * SECOND
WEEK = 7 * DAY
MONTH = 2_629_746 * SECOND  # on average


@inlined
def weekday(day: int) -> int:
    """Monday is 0."""
    return (day + 3) % 7


@outlined
def first_day(month: int) -> int:
    """Years are counted from March, which puts the leap day last."""
    year, since_march = divmod(month + 12 * 1970 - 2, 12)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * since_march + 2) // 5 - 719_468


@outlined
def civil(day: int) -> tuple[int, int]:
    """A day's month, and its number in that month, from 1."""
    month = (day + 15) * 4_800 // 146_097  # the right one, or the next
    if first_day(month) > day:
        month -= 1
    return month, day - first_day(month) + 1
