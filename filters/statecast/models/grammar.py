"""The pieces that models are written in: numbers, names, durations and sections."""

import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)

_DAY = 86_400e9
_CALENDAR_UNITS = {"mo": 365.2425 / 12 * _DAY, "q": 365.2425 / 4 * _DAY, "y": 365.2425 * _DAY}
_UNITS = {
    **{"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9, "m": 60e9, "min": 60e9, "h": 3_600e9},
    **{"d": _DAY, "w": 7 * _DAY},
    **_CALENDAR_UNITS,
}
_DURATION = re.compile(r"\s*(\d{1,12}(?:\.\d{1,12})?)\s*([a-z]+)\s*")


class ModelError(ValueError):
    """A model is not valid. The message names the key."""


# Keys that only a server writes.
UNLISTED_KEYS = frozenset({"was_open"})


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word[:100].lower(), choices, n=1)
    return f'did you mean "{nearest[0]}"?' if nearest else f"choose from {', '.join(choices)}"


@dataclass(frozen=True)
class WhenNotStored:
    """Marks a key that is newer than some streams, with the value that keeps their meaning.

    `Annotated[bool, WhenNotStored(False)] = True` is on for a new stream, and off for one that was
    stored without the key. The value is never None, which a model's text could not hold.
    """

    value: Any


STORED = "stored"  # pydantic's context while it reads a stored model


class Section(BaseModel):
    """A map in a model. It cannot be changed, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = suggestion(
                    str(key), (one for one in cls.model_fields if one not in UNLISTED_KEYS)
                )
                raise ValueError(f"unknown key {str(key)[:100]!r}; {hint}")
        return given

    @model_validator(mode="before")
    @classmethod
    def _fill_newer_keys(cls, given: Any, info: ValidationInfo) -> Any:
        if info.context != STORED or not isinstance(given, dict):
            return given
        return {
            key: mark.value
            for key, field in cls.model_fields.items()
            for mark in field.metadata
            if isinstance(mark, WhenNotStored)
        } | given


def _not_a_truth(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError(f"expected a number, got {str(given).lower()}")
    return given


def _not_nan(number: float) -> float:
    if math.isnan(number):
        raise ValueError("expected a number, got NaN")
    return number


def _write_number(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)


Finite = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_truth)]
Number = Annotated[  # may be infinite, which is written "inf"
    float, BeforeValidator(_not_a_truth), AfterValidator(_not_nan), PlainSerializer(_write_number)
]
Whole = Annotated[int, BeforeValidator(_not_a_truth)]
Seed = Annotated[Whole, Field(ge=0, lt=2**53)]


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError(f"a name is printable text, got {name!r}")
    return name


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError(f"{max(names, key=names.count)!r} is named twice")
    return names


def listed(given: Any) -> Any:
    """One thing stands for a list of it."""
    return given if isinstance(given, list | tuple) else [given]


Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]
NameList = Annotated[
    tuple[Name, ...], Field(max_length=256), AfterValidator(_distinct), BeforeValidator(listed)
]
MOST_VALUES = 1_000  # of a tick, in the kinds that can bear so many
ValueNames = Annotated[
    tuple[Name, ...],
    Field(max_length=MOST_VALUES),
    AfterValidator(_distinct),
    BeforeValidator(listed),
]


def duration_nanos(text: str) -> float:
    """The length of a duration such as `5m` or `1d`. Months, quarters and years are averages."""
    match = _DURATION.fullmatch(text)
    if not match or match[2] not in _UNITS or float(match[1]) * _UNITS[match[2]] < 1:
        raise ValueError(
            f"expected a duration such as 30s or 1d, in {', '.join(_UNITS)}; got {text[:100]!r}"
        )
    return float(match[1]) * _UNITS[match[2]]


def is_calendar_unit(text: str) -> bool:
    return text.endswith(tuple(_CALENDAR_UNITS))


def _duration(given: Any) -> str:
    duration_nanos(str(given))
    return str(given).replace(" ", "")


Duration = Annotated[str, BeforeValidator(_duration)]
