"""What a model declares of its schedule, and the cells in which a stream keeps the rest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined
from statecast.filters.schedule.days import DAY, HOUR

ORDINARY, HOLIDAY, SHORT_DAY = range(3)
EVERY_DAY, WORKING_DAYS = 0b1111111, 0b0011111  # Monday is the lowest bit


class Schedule(NamedTuple):
    """Times are in nanoseconds. What is not declared is inferred."""

    step: int = 0
    step_months: int = 0  # if the step is whole months
    zone_changes: Integers = np.empty(0, np.int64)
    zone_offsets: Integers = np.zeros(1, np.int64)  # before each change, and after the last
    days: int = 0  # the days of the week that are open
    hours: Integers = np.empty((0, 2), np.int64)  # from the midnight before a day opens, in order
    day_kinds: NDArray[np.uint8] = np.empty(0, np.uint8)  # from the day `first_listed`
    first_listed: int = 0
    kept_words: int = 0  # in which a stream stores its own copy of `day_kinds`
    closes_on_holidays: bool = False
    early_close: int = 0  # of a short day
    tells_engine: bool = False  # whether a `Tick` has its local time, and the fields after it
    skips_inferred: bool = False  # closed time is not elapsed time, even if it is only inferred
    learns_openings: bool = False  # the frame learns `Tick.spread`,
    widens_openings: bool = False  # and applies it, since the engine does not
    learns_holidays: bool = False  # the frame learns what they do, and hides them from the engine
    code: int = 0  # the address of the compiled schedule, once this is packed


# A stream's habits are whole numbers, which all start at 0.
(
    TIMED,  # how many ticks have had a time later than the one before
    LAST,  # when the last tick came or, if it had no time, was due
    SPACING,
    OFF_SPACING,  # how far the recent gaps have gone against it
    DAYS_SEEN,  # a bit for each recent day that had a tick; today's is the lowest
    DAYS_KNOWN,  # how many of those bits count
    DAYS_CLOSED,  # the days of the week that they show to be closed
    OFF_MIDNIGHT,  # some tick has come at another time than midnight UTC
    SKIPS_HOLIDAYS,
    ROLLS,  # dates of the month move to a working day
    AT_CLOSE,  # above 0 if a tick comes at the very end of declared hours
    FIRST_DELAY,  # from their start to the first tick, plus 1; and the same for the day before
    EARLIER_DELAY,
    KEPT_UNTIL,  # the first day that the stream has not stored,
    KEPT_DAYS,  # and how many it has
    RECENT,
) = range(16)
RECENT_TIMES = 6  # newest first

# A break is a stretch of each day, or of each week for the last one, in which no tick comes.
BREAKS = RECENT + RECENT_TIMES
BEFORE, LENGTH, SIGHTINGS, STRIKES = range(4)  # BEFORE is when the last tick before it comes
BREAK_CELLS, BREAK_COUNT = 4, 3
WEEKLY_BREAK = BREAKS + BREAK_CELLS * (BREAK_COUNT - 1)
HABITS = WEEKLY_BREAK + BREAK_CELLS  # the stream's own `day_kinds` follow

# Ticks this far apart keep no hours, and ticks that far apart no days of the week.
DAILY, WEEKLY = 22 * HOUR, 6 * DAY


@inlined
def stride_of(schedule: Schedule, habits: Integers) -> int:
    """The time from one step of a forecast to the next, or 0 if it is not known."""
    return int(schedule.step if schedule.step else habits[SPACING])
