"""From what callers have to what protobuf takes."""

import datetime
import math
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp
from numpy.typing import ArrayLike, NDArray

from statecast.client.errors import RefusedError
from statecast.v1 import stream_service_pb2 as pb


class Described(Protocol):
    def to_dict(self) -> Mapping[str, Any]: ...


ModelLike: TypeAlias = str | Mapping[str, Any] | Described
"""A kind's name, the keys of a model file, or a model of the library."""

TimeLike: TypeAlias = datetime.datetime | datetime.date | np.datetime64 | str | float
"""Text is ISO 8601, and a number is seconds since 1970. A time with no zone is in UTC."""

KeepLike: TypeAlias = str | int | datetime.timedelta
"""A duration such as "30d", or a number of ticks."""

NO_TIME = -(2**63)
_LAST_SEQUENCE = 2**64 - 2


def refusal(message: str) -> RefusedError:
    return RefusedError(message, "INVALID_REQUEST")


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, int) and abs(value) > 2**53:
        raise refusal(f"a whole number in a model must be below 2^53, not {value}")
    if value is None or isinstance(value, str | int | float):
        return value
    raise refusal(f"a model holds numbers, text, lists and dicts, not {value!r}")


def model(description: ModelLike | None) -> pb.Model | None:
    if description is None:
        return None
    if isinstance(description, str):
        return pb.Model(kind=description)
    options = _as_json(description if isinstance(description, Mapping) else description.to_dict())
    if options.get("incidents") and "incidents" not in getattr(
        description, "model_fields_set", options
    ):
        del options["incidents"]  # a mere default, which would override a stream's own setting
    message = pb.Model(kind=str(options.pop("kind", "")))
    message.options.update(options)
    return message


def floats(numbers: ArrayLike | None, name: str) -> NDArray[np.float64]:
    """None among the numbers is NaN, a missing value."""
    try:
        return np.asarray(numbers, np.float64)
    except (TypeError, ValueError) as error:
        raise refusal(f"{name} must be numbers: {error}") from None


def flat(numbers: ArrayLike | None, name: str) -> list[float]:
    return floats(numbers, name).ravel().tolist()


def rows(
    numbers: ArrayLike, name: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None, bool]:
    """A row per tick; which cells are real, if rows were padded; and whether it was 1-D."""
    try:
        table = np.asarray(numbers, np.float64)
    except (TypeError, ValueError):
        if not isinstance(numbers, list | tuple):
            raise refusal(f"{name} must be numbers") from None
        ragged = [floats(row, name).ravel() for row in numbers]
        counts = np.array([len(row) for row in ragged])
        present = np.arange(counts.max()) < counts[:, None]
        table = np.full(present.shape, np.nan)
        table[present] = np.concatenate(ragged)
        return table, present, False
    if table.ndim not in (1, 2):
        raise refusal(f"{name} must have a number or a row per tick, not the shape {table.shape}")
    return (table[:, None], None, True) if table.ndim == 1 else (table, None, False)


def nanos(time: TimeLike | None) -> int:
    if time is None:
        return NO_TIME
    if isinstance(time, int | float | np.integer | np.floating):
        return int(_of_seconds(np.array([time], np.float64))[0])
    if isinstance(time, str):
        try:
            time = datetime.datetime.fromisoformat(time)
        except ValueError:
            raise refusal(f"the time {time!r} is not ISO 8601") from None
    if hasattr(time, "to_datetime64"):  # That of pandas has nanoseconds, and may be NaT.
        time = time.to_datetime64()
    elif isinstance(time, datetime.datetime) and time.tzinfo:
        time = time.astimezone(datetime.UTC).replace(tzinfo=None)
    if not isinstance(time, datetime.date | np.datetime64):
        raise refusal(f"a time is a datetime, ISO 8601 or seconds since 1970, not {time!r}")
    return int(nanos_column(np.array([np.datetime64(time)]))[0])


def timestamp(time: TimeLike | None) -> Timestamp | None:
    if (since_1970 := nanos(time)) == NO_TIME:
        return None
    seconds, fraction = divmod(since_1970, 10**9)
    return Timestamp(seconds=seconds, nanos=fraction)


def keep(given: KeepLike | None) -> str:
    if isinstance(given, datetime.timedelta):
        return f"{given.total_seconds():.6f}".rstrip("0").rstrip(".") + "s"
    return "" if given is None else str(given)


def count(number: int | None, name: str) -> int | None:
    if number is None:
        return None
    if not isinstance(number, int | np.integer) or not 0 <= number <= _LAST_SEQUENCE:
        raise refusal(f"{name} is a whole number from 0, not {number!r}")
    return int(number)


def is_one_time(times: object) -> bool:
    return isinstance(times, datetime.date | str | int | float | np.generic)


def nanos_column(times: Any) -> NDArray[np.int64]:
    zoned = getattr(getattr(times, "dtype", None), "tz", None)  # pandas converts these to UTC.
    column = np.asarray(times.to_numpy("datetime64[ns]") if zoned else times)
    if column.ndim != 1:
        raise refusal("times must have one entry per tick")
    if column.dtype.kind in "iuf":
        return _of_seconds(column.astype(np.float64))
    if column.dtype.kind != "M":
        return np.array([nanos(time) for time in column.tolist()], np.int64)
    years = column[~np.isnat(column)].astype("datetime64[Y]").astype(np.int64) + 1970
    if np.any((years < 1678) | (years > 2261)):
        raise refusal("a time is outside 1678-2261")
    return column.astype("datetime64[ns]").astype(np.int64)


def _of_seconds(times: NDArray[np.float64]) -> NDArray[np.int64]:
    for time in times[~(np.abs(times) < 9e9)][:1]:
        raise refusal(
            f"a time that is a number is in seconds since 1970, which {time:g} cannot be; "
            "give a finer unit as numpy.datetime64"
        )
    fractions, seconds = np.modf(times)
    nanos: NDArray[np.int64] = seconds.astype(np.int64) * 10**9
    return nanos + np.rint(fractions * 1e9).astype(np.int64)


def sequence(number: int | None) -> int:
    """0 is none on the wire, so a caller's 0 must not pass for one."""
    if number is None:
        return 0
    if not isinstance(number, int | np.integer) or not 1 <= number <= _LAST_SEQUENCE:
        raise refusal(f"a sequence is a whole number from 1, not {number!r}")
    return int(number)


def sequence_column(numbers: Any) -> list[int]:
    column = np.asarray(numbers)
    if column.ndim == 1 and column.dtype.kind in "iu" and np.all(column > 0):
        whole: list[int] = column.tolist()
        return whole
    return [sequence(number) for number in numbers]
