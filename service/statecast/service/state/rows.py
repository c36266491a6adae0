"""A kept tick: what was sent, and the figures that were issued for it.

    row    = time (int64), sequence (uint64), values, inputs (float64s), issued, usual
    issued = for each value: the predicted mean (float64), its standard deviation, the volatility,
             and the 90% band; then the anomaly score, and the marks (uint32)
    usual  = for each value: the usual value, the incident score, and the usual band

Figures are float32s unless it says otherwise. The ends of a band and the usual value are *near*
numbers: if the lowest bit is set, they count from the band's centre or the predicted mean, and
else from 0. So a narrow band on a large level keeps its width, and one that ends at 0 still does.

`usual` is there only with incidents on, and formats 1 and 2 have neither it nor `issued`.
"""

from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import ANY_SEQUENCE, Ticks

BAND_LEVELS = (0.05, 0.95)

# The marks' lower bits are the number of the tick's incident.
IGNORED = 1 << 31  # its values count as missing
REVISED = 1 << 30  # a replay no longer gives the figures that were issued
INCIDENT_BITS = REVISED - 1

# How much of a row a log holds.
BARE, ISSUED, USUAL = range(3)

# In memory a row is whole, and ends with its `cursor`, which is 0 if it was never answered.
Rows: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, int]  # the numbers of values and of inputs

_ISSUED = [("mean", "<f8"), *((name, "<f4") for name in ("stddev", "volatility", "lower", "upper"))]
_USUAL = [(name, "<f4") for name in ("centre", "score", "lower", "upper")]


class Issued(NamedTuple):
    """The figures of some rows. All but the last three have a column for each value."""

    mean: Floats
    stddev: Floats
    lower: Floats
    upper: Floats
    volatility: Floats
    usual: Floats
    usual_lower: Floats
    usual_upper: Floats
    anomaly_score: Floats
    incident_score: Floats
    incident: Integers


def row_size(shape: Shape, extent: int) -> int:
    values, inputs = shape
    return 8 * (
        2 + values + inputs + (extent > BARE) * (3 * values + 1) + extent // USUAL * 2 * values
    )


@cache
def _blank(shape: Shape) -> Rows:
    values, inputs = shape
    sent = [("values", "<f8", (values,)), ("inputs", "<f8", (inputs,))]
    issued = [("issued", _ISSUED, (values,)), ("anomaly_score", "<f4"), ("marks", "<u4")]
    fields: list[Any] = [("time", "<i8"), ("sequence", "<u8"), *sent, *issued]
    row = np.zeros(1, [*fields, ("usual", _USUAL, (values,)), ("cursor", "<i8")])
    row["issued"] = row["usual"] = row["anomaly_score"] = np.nan
    return row


def blank_rows(count: int, shape: Shape) -> Rows:
    return rows_of(np.tile(words_of(_blank(shape)), (count, 1)), shape)


def words_of(rows: Rows) -> Integers:
    """A view, which numpy copies many times as fast as it does the fields."""
    return rows.view("<i8").reshape(len(rows), rows.dtype.itemsize // 8)


def rows_of(words: Integers, shape: Shape) -> Rows:
    return words.reshape(-1).view(_blank(shape).dtype)


def joined(parts: list[Rows], shape: Shape) -> Rows:
    return rows_of(np.concatenate([words_of(_blank(shape))[:0], *map(words_of, parts)]), shape)


def read_rows(text: bytes | memoryview, shape: Shape, extent: int, cursor: int | None) -> Rows:
    """`cursor` is the one before the first row's. The others follow it."""
    given = np.frombuffer(text, "<i8").reshape(-1, row_size(shape, extent) // 8)
    rows = blank_rows(len(given), shape)
    words_of(rows)[:, : given.shape[1]] = given
    if cursor is not None:
        rows["cursor"] = cursor + 1 + np.arange(len(rows))
    return rows


def write_rows(rows: Rows, shape: Shape, extent: int) -> bytes:
    return words_of(rows)[:, : row_size(shape, extent) // 8].tobytes()


def extent_of(rows: Rows) -> int:
    usual = rows["usual"]
    return ISSUED if np.isnan(usual["centre"]).all() and np.isnan(usual["score"]).all() else USUAL


def read_ticks(text: bytes | memoryview, shape: Shape, extent: int) -> Ticks:
    """The ticks of a log as the filter took them, as those of one stream."""
    values, inputs = shape
    cells = np.frombuffer(text, "<f8").reshape(-1, row_size(shape, extent) // 8)
    ticks = Ticks(
        streams=np.zeros(len(cells), np.int64),
        values=cells[:, 2 : 2 + values].copy(),
        inputs=cells[:, 2 + values : 2 + values + inputs].copy(),
        times=cells[:, 0].view("<i8").copy(),
        sequences=cells[:, 1].view("<u8").copy(),
        previous_sequences=np.full(len(cells), ANY_SEQUENCE),
    )
    if extent != BARE:  # the highest mark is the sign of its word
        ticks.values[cells[:, row_size(shape, ISSUED) // 8 - 1].view("<i8") < 0] = np.nan
    return ticks


def ticks_of(rows: Rows) -> Ticks:
    """For a replay. They have no sequences, which a correction may have put out of order."""
    values = np.where((rows["marks"] & IGNORED)[:, np.newaxis], np.nan, rows["values"])
    return Ticks.of_one_stream(values, rows["inputs"].copy(), rows["time"].copy())


def clock_of(times: Integers, before: int) -> Integers:
    """The stream's time at each row: a tick with none stays at that of the tick before."""
    clock: Integers = np.maximum(np.maximum.accumulate(times), before)
    return clock


def from_near(numbers: NDArray[np.float32], origins: Floats) -> Floats:
    bits = np.ascontiguousarray(numbers).view("<u4")
    plain = (bits & ~np.uint32(1)).view("<f4").astype(np.float64)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(bits & 1, origins + plain, plain))


def issued_of(rows: Rows) -> Issued:
    issued, usual = rows["issued"], rows["usual"]
    mean = issued["mean"].copy()
    centre = from_near(usual["centre"], mean)
    return Issued(
        mean=mean,
        stddev=issued["stddev"].astype(np.float64),
        lower=from_near(issued["lower"], mean),
        upper=from_near(issued["upper"], mean),
        volatility=issued["volatility"].astype(np.float64),
        usual=centre,
        usual_lower=from_near(usual["lower"], centre),
        usual_upper=from_near(usual["upper"], centre),
        anomaly_score=rows["anomaly_score"].astype(np.float64),
        incident_score=usual["score"][:, 0].astype(np.float64),
        incident=(rows["marks"] & INCIDENT_BITS).astype(np.int64),
    )
