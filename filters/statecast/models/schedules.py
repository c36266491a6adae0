"""The key `calendar`, and the schedule that a model declares."""

import functools
import re
from datetime import date, datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from statecast.models.grammar import Section, duration_nanos, is_calendar_unit, listed
from statecast.models.holidays import EXCHANGES, dates_of, exchange_code, holiday_code, is_market
from statecast.models.zones import offset_table

if TYPE_CHECKING:
    from statecast.filters.arrays import Integers
    from statecast.filters.schedule.layout import Schedule

# What an engine does itself: nothing; its openings; or holidays too, and inferred closed time.
TimeKeeping = Literal["declared", "sessions", "inferred"]

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_RANGE = re.compile(r"(\d\d?):([0-5]\d)-(\d\d?):([0-5]\d)")
_MINUTES_A_DAY = 1_440
_MOST_DATES = 5_000
_MOST_RANGES = 8  # a gap in time costs their square for each of its days
_EPOCH = date(1970, 1, 1)


def _text(given: Any) -> str:
    return ",".join(map(str, listed(given))).replace(" ", "").replace("\N{EN DASH}", "-")


def _day(word: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word) > 1 and name.lower().startswith(word.lower()):
            return number
    raise ValueError(f"expected days such as Mon-Fri or Mon,Wed,Sat, got {word[:40]!r}")


def _day_bits(text: str) -> int:
    bits = 0
    for part in text.split(","):
        first, _, last = part.partition("-")
        for later in range((_day(last or first) - _day(first)) % 7 + 1):
            bits |= 1 << (_day(first) + later) % 7
    return bits


def _days(given: Any) -> str:
    """One text for each set of days."""
    runs = re.finditer("1+", f"{_day_bits(_text(given)):07b}"[::-1])
    ends = ((_DAYS[run.start()][:3], _DAYS[run.end() - 1][:3]) for run in runs)
    return ",".join("-".join(dict.fromkeys(pair)) for pair in ends)


def _minutes(text: str) -> list[tuple[int, int]]:
    """Each range, in minutes from the midnight before the first."""
    if (count := text.count(",") + 1) > _MOST_RANGES:
        raise ValueError(f"at most {_MOST_RANGES} ranges of hours can be given, got {count:,}")
    ranges: list[tuple[int, int]] = []
    for part in text.split(","):
        found = _RANGE.fullmatch(part)
        start, end = (60 * int(found[i]) + int(found[i + 1]) for i in (1, 3)) if found else (-1, -1)
        if not 0 <= start < _MINUTES_A_DAY or end > _MINUTES_A_DAY:
            raise ValueError(f'expected hours such as "09:30-16:00", got {part[:40]!r}')
        length = (end - start - 1) % _MINUTES_A_DAY + 1
        start += _MINUTES_A_DAY * bool(ranges and start < ranges[0][0])
        ranges.append((start, start + length))
    wrapped = [*ranges, (ranges[0][0] + _MINUTES_A_DAY, 0)]
    if any(earlier[1] > later[0] for earlier, later in pairwise(wrapped)):
        raise ValueError(f"the hours {text[:100]} overlap, or are out of order")
    return ranges


def _hours(given: Any) -> str:
    _minutes(text := _text(given))
    return re.sub(r"\b(\d):", r"0\1:", text)


def _holidays(given: Any) -> str | tuple[str, ...]:
    if given is False:  # as YAML reads NO
        return "NO"
    if isinstance(given, str) and not given[:1].isdigit():
        return holiday_code(given)
    if len(given := listed(given)) > _MOST_DATES:
        raise ValueError(f"at most {_MOST_DATES:,} dates can be listed, got {len(given):,}")
    dates = set()
    for one in given:
        try:
            dates.add(one.date() if isinstance(one, datetime) else date.fromisoformat(str(one)))
        except ValueError:
            wanted = "a code such as DE, or dates such as 2024-12-25"
            raise ValueError(f"expected {wanted}, got {str(one)[:40]!r}") from None
    if any(not 1678 <= one.year <= 2261 for one in dates):
        raise ValueError("the dates must lie in the years 1678 to 2261")
    return tuple(one.isoformat() for one in sorted(dates))


class Calendar(Section):
    days: Annotated[str, BeforeValidator(_days)] | None = None
    hours: Annotated[str, BeforeValidator(_hours)] | None = None
    holidays: Annotated[str | tuple[str, ...], BeforeValidator(_holidays)] | None = None

    def in_hours(self, clock: "Integers") -> NDArray[np.bool_]:
        """Which local times, in nanoseconds, lie within the hours or at their ends."""
        minutes = clock / 60e9
        ranges = _minutes(self.hours or "00:00-24:00")
        inside = [(minutes - start) % _MINUTES_A_DAY <= end - start for start, end in ranges]
        return np.asarray(np.any(inside, axis=0))


def with_exchange(keys: dict[str, Any]) -> dict[str, Any]:
    """Write an exchange out, so that a stream keeps its hours whatever a later release knows."""
    if not isinstance(given := keys.get("calendar"), str):
        return keys
    try:
        code = exchange_code(given)
    except ValueError as error:
        raise ValueError(f"calendar: {error}") from None
    zone, hours, _ = EXCHANGES[code]
    if str(keys.get("time_zone") or "UTC").lower() not in ("utc", zone.lower()):
        raise ValueError(f"time_zone: {code} keeps the time of {zone}, so leave this key out")
    calendar = {"days": "Mon-Fri", "hours": hours, "holidays": code}
    return {**keys, "time_zone": zone, "calendar": calendar}


@functools.lru_cache(maxsize=64)
def _day_kinds(holidays: str | tuple[str, ...]) -> tuple[NDArray[np.uint8], int]:
    """The kind of each day from the first holiday to the last, and the first one's number."""
    from statecast.filters.schedule.layout import HOLIDAY, SHORT_DAY

    if isinstance(holidays, tuple):
        kinds = dict.fromkeys(map(date.fromisoformat, holidays), HOLIDAY)
    else:
        has_short_days = holidays in EXCHANGES and EXCHANGES[holidays].early_close
        short = dates_of(holidays, short_days=True) if has_short_days else []
        kinds = dict.fromkeys(short, SHORT_DAY) | dict.fromkeys(dates_of(holidays), HOLIDAY)
    days = np.array([(day - _EPOCH).days for day in kinds], np.int64)
    first = int(days.min()) if kinds else 0
    table = np.zeros(days.max(initial=first - 1) - first + 1, np.uint8)
    table[days - first] = list(kinds.values())
    return table, first


def schedule_of(
    step: str | None, zone: str | None, calendar: Calendar | None, keeps_time: TimeKeeping
) -> "Schedule":
    from statecast.filters.schedule.days import MINUTE, MONTH, SECOND
    from statecast.filters.schedule.layout import Schedule
    from statecast.filters.schedule.local import KEPT_WORDS
    from statecast.filters.schedule.spacing import LONGEST_GAP

    nanos = min(round(duration_nanos(step)), LONGEST_GAP) if step else 0
    months = round(nanos / MONTH) if step and is_calendar_unit(step) else 0
    changes, offsets = (SECOND * np.array(one, np.int64) for one in offset_table(zone or "UTC"))
    schedule = Schedule(
        step=nanos,
        step_months=months if abs(nanos / MONTH - months) < 1e-9 else 0,
        zone_changes=changes,
        zone_offsets=offsets,
        tells_engine=calendar is not None or keeps_time != "declared",
        skips_inferred=keeps_time == "inferred",
    )
    if calendar is None:
        return schedule
    code = calendar.holidays if isinstance(calendar.holidays, str) else ""
    closes = bool(code) and is_market(code)
    early = EXCHANGES[code].early_close if code in EXCHANGES else None
    day_kinds, first_listed = _day_kinds(calendar.holidays or ())
    hours = _minutes(calendar.hours) if calendar.hours else []
    return schedule._replace(
        days=_day_bits(calendar.days) if calendar.days else 0,
        hours=MINUTE * np.array(hours, np.int64).reshape(-1, 2),
        day_kinds=day_kinds,
        first_listed=first_listed,
        kept_words=KEPT_WORDS if code else 0,
        closes_on_holidays=closes,
        early_close=MINUTE * _minutes(f"00:00-{early or '24:00'}")[0][1],
        learns_openings=keeps_time == "declared" and bool(calendar.days or hours or closes),
        learns_holidays=keeps_time != "inferred" and bool(calendar.holidays) and not closes,
    )
