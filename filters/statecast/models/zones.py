"""Named time zones, as the tables of offsets that compiled code can read."""

import functools
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator

from statecast.models.grammar import suggestion

_WEEK = 7 * 86_400
_LAST_SECOND = 4_102_444_800  # the start of 2100


@functools.cache
def _zone_names() -> dict[str, str]:
    """Each zone by its name in lower case. `localtime` would differ from server to server."""
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime"})}


def _zone(name: str) -> str:
    if name == "UTC":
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
