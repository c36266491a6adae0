"""Named time zones, as the tables of offsets that compiled code can read."""

import functools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator

from statecast.models.grammar import suggestion

_WEEK = 7 * 86_400
_LAST_SECOND = 4_102_444_800  # the start of 2100
_LIKELIEST = ("America/New_York", "America/Chicago", "Europe/Berlin", "Europe/London")
_FIXED = re.compile(r"UTC([+-])(0\d|1[0-4]):([0-5]\d)")  # as pandas names a fixed offset


@functools.cache
def _zone_names() -> dict[str, str]:
    """Each zone by its name in lower case. `localtime` would differ from server to server."""
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime"})}


def _zone(name: str) -> str:
    if name == "UTC" or _FIXED.fullmatch(name):
        return name
    if name.lower() not in _zone_names():
        hint = suggestion(name, _zone_names().values())
        if not hint.endswith("?"):
            hint = "expected a name such as Europe/Berlin"
        raise ValueError(f"unknown time zone {name[:100]!r}; {hint}")
    return _zone_names()[name.lower()]


TimeZone = Annotated[str, AfterValidator(_zone)]


@functools.cache
def offset_table(name: str) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """When a zone's offset changes from 1970 to 2100, and the offsets between, in seconds."""
    if name == "UTC":
        return (), (0.0,)
    if fixed := _FIXED.fullmatch(name):
        return (), (float(f"{fixed[1]}1") * (3_600 * int(fixed[2]) + 60 * int(fixed[3])),)
    zone = ZoneInfo(name)

    def offset(second: int) -> float:
        ahead = datetime.fromtimestamp(second, zone).utcoffset()
        return ahead.total_seconds() if ahead else 0.0

    changes, offsets = [], [offset(0)]
    for late in range(_WEEK, _LAST_SECOND, _WEEK):
        if offset(late) != offsets[-1]:
            early = late - _WEEK
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if offset(middle) == offsets[-1] else (early, middle)
            changes.append(late)
            offsets.append(offset(late))
    return tuple(changes), tuple(offsets)


def zone_with_offsets(seconds: Sequence[int], offsets: Sequence[int]) -> str | None:
    """A zone that is so many seconds ahead of UTC at these times, for data that name none."""
    if len(set(offsets)) == 1:
        hours, minutes = divmod(abs(offsets[0]) // 60, 60)
        name = f"UTC{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}"
        return name if offsets[0] and _FIXED.fullmatch(name) else None
    moves = [row for row in range(1, len(offsets)) if offsets[row] != offsets[row - 1]]
    telling = {0, len(offsets) - 1, *moves, *(row - 1 for row in moves)}
    for name in (*_LIKELIEST, *_zone_names().values()):
        zone = ZoneInfo(name)
        if all(
            datetime.fromtimestamp(seconds[row], zone).utcoffset() == timedelta(0, offsets[row])
            for row in telling
        ):
            return name
    return None


def known_zone(name: str) -> str | None:
    try:
        return _zone(name)
    except ValueError:
        return None
