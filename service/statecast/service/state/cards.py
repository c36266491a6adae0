"""The card that ends a page: a stream's latest figures, which can be read without the rest.

Each commit writes it anew. Its figures are those of the stream's first value, and the ends of its
bands are near numbers (rows.py). A model that has incidents off has only the part from `time` on.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import NO_TIME
from statecast.service.state.rows import from_near

CARD = np.dtype(
    [
        *((name, "<i8") for name in ("incident_start", "incident_end")),
        *((name, "<f8") for name in ("usual", "incident_score")),
        *((name, "<f4") for name in ("usual_lower", "usual_upper", "peak_score")),
        ("incident", "<u4"),
        *((name, "<i8") for name in ("time", "tick_count")),
        *((name, "<f8") for name in ("value", "forecast", "volatility", "anomaly_score")),
        *((name, "<f4") for name in ("forecast_lower", "forecast_upper")),
        *((name, "<u2") for name in ("value_count", "warming_up")),
        ("written", "<u4"),
    ]
)
CARD_WORDS, SHORT_WORDS = CARD.itemsize // 8, 8
SOUND = 0x2144DF1C  # the CRC-32 of any bytes that end with their own
CLOSING_SIZE = 5  # a card is followed by its CRC-32, and by a byte with its number of words
TAIL_SIZE = CARD.itemsize + CLOSING_SIZE


class Latest(NamedTuple):
    """Columns, with a row for each stream. A row means nothing unless it is `found`."""

    found: NDArray[np.bool_]
    written: Integers  # when the stream last changed, in unix seconds
    time: Integers  # the stream's, or NO_TIME
    tick_count: Integers
    value_count: Integers
    warming_up: NDArray[np.bool_]
    value: Floats
    forecast: Floats
    forecast_lower: Floats
    forecast_upper: Floats
    volatility: Floats
    anomaly_score: Floats
    has_incidents: NDArray[np.bool_]  # without them, the rest are NaN, 0 and NO_TIME
    usual: Floats
    usual_lower: Floats
    usual_upper: Floats
    incident_score: Floats
    incident: Integers  # the number of the open one, or 0
    # Of the last incident. The peak is NaN if there has been none, and an open one has no end.
    peak_score: Floats
    incident_start: Integers
    incident_end: Integers


def blank_card(values: int, words: int, count: int = 0, time: int = NO_TIME) -> NDArray[np.void]:
    """Of a stream that keeps none of its `count` ticks."""
    card = np.zeros(1, CARD)
    for name, (kind, _) in CARD.fields.items():  # type: ignore[misc, union-attr]
        card[name] = np.nan if kind.kind == "f" else 0
    card["incident_start"] = card["incident_end"] = NO_TIME
    card["tick_count"], card["time"] = count, time
    card["value_count"], card["warming_up"] = values, 1
    return card.view("V8")[CARD_WORDS - words :]


def closed_card(card: bytes, written: bytes) -> bytes:
    """As it ends a page, with the four bytes of the commit's time."""
    card = card[: -len(written)] + written
    return card + crc32(card).to_bytes(4, "little") + bytes([len(card) // 8])


def card_in(tail: bytes) -> bytes:
    """The card with which a page ends, or nothing if it has no sound one."""
    if not tail or tail[-1] not in (SHORT_WORDS, CARD_WORDS):
        return b""
    card = tail[-8 * tail[-1] - CLOSING_SIZE : -1]
    return card[:-4] if len(card) == 8 * tail[-1] + 4 and crc32(card) == SOUND else b""


_BLANK = blank_card(0, CARD_WORDS).tobytes()
_FILLERS = {8 * words: _BLANK[: len(_BLANK) - 8 * words] for words in (0, SHORT_WORDS, CARD_WORDS)}


def latest_of(cards: Sequence[bytes]) -> Latest:
    table = np.frombuffer(b"".join([_FILLERS[len(card)] + card for card in cards]), CARD)
    sizes = np.fromiter(map(len, cards), np.int64, len(cards))
    columns: dict[str, Any] = {
        name: table[name].astype(np.float64 if table[name].dtype.kind == "f" else np.int64)
        for name in CARD.names or ()
    }
    for centre in ("forecast", "usual"):
        for end in (f"{centre}_lower", f"{centre}_upper"):
            columns[end] = from_near(table[end], columns[centre])
    columns["warming_up"] = columns["warming_up"] != 0
    return Latest(found=sizes > 0, has_incidents=sizes == CARD.itemsize, **columns)
