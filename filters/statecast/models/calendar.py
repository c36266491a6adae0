"""Spans of the calendar in a model's keys, and how many ticks a series has in a year."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from statecast.filters.arrays import Integers
from statecast.models.grammar import duration_nanos

YEAR_NANOS = 365.2425 * 86_400e9

_PERIOD = re.compile(r"(\d{4})(?:-?[Qq]([1-4])|-(\d\d)(?:-(\d\d))?)?")


def _month(year: int, month: int) -> datetime:
    return datetime(year + (month - 1) // 12, (month - 1) % 12 + 1, 1, tzinfo=UTC)


def period_bounds(text: str) -> tuple[float, float]:
    """The first second of a year, quarter, month or day, and that of the next, since 1970."""
    if not (match := _PERIOD.fullmatch(text)):
        raise ValueError(f"expected 2020, 2020Q2, 2020-04 or 2020-04-01, got {text[:40]!r}")
    year, quarter, month, day = (int(part) if part else None for part in match.groups())
    first = 3 * quarter - 2 if quarter else 1 if month is None else month
    start = datetime(year or 0, first, 1 if day is None else day, tzinfo=UTC)
    months = 3 if quarter else 1 if month else 12
    end = start + timedelta(days=1) if day else _month(start.year, first + months)
    return start.timestamp(), end.timestamp()


def _period(given: Any) -> Any:
    if isinstance(given, float) and given.is_integer():
        given = int(given)
    if isinstance(given, str | int | date):
        period_bounds(given := str(given))
    return given


Period = Annotated[str, BeforeValidator(_period)]


def steps_in_a_year(spacing_nanos: float) -> int | None:
    """1, 2, 4 or 12, if that many steps of this length make about a year."""
    return next((n for n in (1, 2, 4, 12) if 0.9 < n * spacing_nanos / YEAR_NANOS < 1.1), None)


def follow_the_step(given: Any, info: ValidationInfo) -> Any:
    """The key `steps_per_year`, if it is left out, follows `step` or is 4."""
    step = info.data.get("step")
    return (step and steps_in_a_year(duration_nanos(step))) or 4 if given is None else given


def usual_spacing(times: Integers) -> float:
    return float(np.median(np.diff(times.astype(np.float64)))) if len(times) > 1 else 0.0
