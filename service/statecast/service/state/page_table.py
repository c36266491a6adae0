"""Many pages read at once, in compiled code, for a batch whose streams are not in the cache.

It takes only ordinary pages: sound, and in this release's format and layout. `record.read_page`
reads any other, and says what is wrong with it. record.py has the format.
"""

from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, short_entry_point
from statecast.filters.views import floats_from, integers_at
from statecast.service.state.cards import CARD_WORDS, CLOSING_SIZE, SHORT_WORDS
from statecast.service.state.checksums import checksum_of, number_at
from statecast.service.state.entries import (
    ADDRESS,
    CARD_SIZE,
    CHECKSUM,
    END,
    FIRST_COUNT,
    LIMIT,
    LOG_START,
    SNAPSHOT_END,
    TICK_SIZE,
    VERSION,
    WIDTH,
)
from statecast.service.state.record import (
    ACCOUNT_HEADER_SIZE,
    END_MARK,
    FORMAT,
    LOG_HEADER_SIZE,
    MAGIC,
    SNAPSHOT_HEADER_SIZE,
    TRAILER_SIZE,
    Bytes,
)
from statecast.service.state.rows import read_ticks
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import VERSION_SIZE

# A page's row. Places count from the start of all the pages. `_LEADER` is the first page of the
# run that has the same model, or -1 if the page is not sound.
_LEADER, _MODEL, _STATE, _STATE_SIZE, _CELLS, _FRAME, _ENGINE, _EXTENT, _SEALED = range(9)
_LEDGER, _LEDGER_END, _TICKS, _TICKS_SIZE = range(9, 13)

_MAGIC = int.from_bytes(MAGIC + bytes([FORMAT]), "little")


class PageTable:
    def __init__(self, texts: Sequence[bytes]) -> None:
        self._text = b"".join(texts)
        self._bytes = np.frombuffer(self._text, np.uint8)
        self._rows = np.empty((len(texts), _TICKS_SIZE + 1), np.int64)
        self._entries = np.zeros((len(texts), WIDTH), np.int64)
        sizes = np.fromiter(map(len, texts), np.int64, len(texts))
        _survey(self._bytes, sizes, self._rows, self._entries)

    def by_model(self) -> dict[bytes, Integers]:
        """The numbers of the sound pages, under the text of their model."""
        leaders = self._rows[:, _LEADER]
        labels = np.full(len(leaders) + 1, -1)  # the last is that of no leader
        texts: dict[bytes, int] = {}
        firsts = np.flatnonzero(leaders == np.arange(len(leaders)))
        labels[firsts] = [
            texts.setdefault(self._text[start:end], len(texts))
            for start, end in self._rows[firsts, _MODEL : _STATE + 1].tolist()
        ]
        labels = labels[leaders]
        ends = np.bincount(labels + 1, minlength=len(texts) + 1).cumsum()
        return dict(zip(texts, np.split(labels.argsort(kind="stable"), ends)[1:], strict=False))

    def ordinary(self, pages: Integers, model: ServedModel) -> Integers:
        rows = self._rows[pages]
        wanted = len(model.start) // 8, *model.stepper.version, model.extent
        fitting = (rows[:, _CELLS : _EXTENT + 1] == wanted).all(axis=1)
        chosen: Integers = pages[fitting & (rows[:, _TICKS_SIZE] % model.tick_size == 0)]
        return chosen

    def ticks(self, pages: Integers, model: ServedModel) -> int:
        return int(self._rows[pages, _TICKS_SIZE].sum()) // model.tick_size

    def ledgers(self, pages: Integers) -> list[bytes]:
        starts, ends = self._rows[pages, _LEDGER : _LEDGER_END + 1].T.tolist()
        return list(map(self._text.__getitem__, map(slice, starts, ends)))

    def restore(
        self, pages: Integers, model: ServedModel, addresses: Integers
    ) -> tuple[Integers, Integers]:
        """Put the latest state of each ordinary page at its address, in one step.

        Gives their entries, and the places of those that have a tick which is now refused.
        """
        rows, entries = self._rows[pages], self._entries[pages]
        entries[:, ADDRESS] = addresses
        entries[:, LIMIT] = entries[:, LOG_START] + LOG_HEADER_SIZE + model.page_room
        entries[:, TICK_SIZE], entries[:, CARD_SIZE] = model.tick_size, 8 * model.card_words
        logs = np.empty(rows[:, _TICKS_SIZE].sum() // 8, np.int64)
        _unpack(self._bytes, rows, addresses, logs)
        owners = np.repeat(np.arange(len(rows)), rows[:, _TICKS_SIZE] // model.tick_size)
        ticks = read_ticks(logs.data, model.shape, model.extent)._replace(streams=owners)
        if (sealed := rows[:, _SEALED] != 0).any():
            entries[sealed, LIMIT] = ticks.sequences[sealed[owners]] = 0
        return entries, np.unique(owners[model.stepper.step_at(addresses, ticks).statuses != 0])


def compile_page_table() -> None:
    table, none = PageTable([]), np.empty(0, np.int64)
    _unpack(table._bytes, table._rows, none, none)


@inlined
def _read_snapshot(page: Bytes, row: Integers) -> int:
    """Its size, or 0 if it is not sound."""
    if len(page) < SNAPSHOT_HEADER_SIZE + 4 or number_at(page, 0, 4) != _MAGIC:
        return 0
    row[_FRAME] = number_at(page, SNAPSHOT_HEADER_SIZE, 2)
    row[_ENGINE] = number_at(page, SNAPSHOT_HEADER_SIZE + 2, 2)
    row[_MODEL] = SNAPSHOT_HEADER_SIZE + 4
    row[_STATE] = row[_MODEL] + number_at(page, 4, 4)
    row[_CELLS], row[_STATE_SIZE] = number_at(page, 8, 4), number_at(page, 12, 4)
    end = row[_STATE] + row[_STATE_SIZE]
    if end + 4 > len(page) or checksum_of(page, 0, end, 0) != number_at(page, end, 4):
        return 0
    if row[_STATE_SIZE] != 8 * row[_CELLS]:
        size = (row[_CELLS] + 7) // 8
        if size > row[_STATE_SIZE]:
            return 0
        for cell in range(row[_CELLS]):
            size += 8 * _is_present(page, row[_STATE], cell)
        if size != row[_STATE_SIZE]:
            return 0
    return int(end + 4)


@inlined
def _is_present(text: Bytes, bitmap: int, cell: int) -> int:
    return int((text[bitmap + (cell >> 3)] >> (7 - (cell & 7))) & 1)


@inlined
def _read_account(page: Bytes, start: int, row: Integers) -> int:
    """Where it ends, or 0 if it is not sound."""
    if not start or start + ACCOUNT_HEADER_SIZE > len(page):
        return 0
    row[_LEDGER] = start + ACCOUNT_HEADER_SIZE
    end = row[_LEDGER_END] = row[_LEDGER] + number_at(page, start, 4)
    is_sound = end + 4 <= len(page) and checksum_of(page, start, end, 0) == number_at(page, end, 4)
    return int(end + 4) if is_sound else 0


@inlined
def _read_log(page: Bytes, start: int, row: Integers, entry: Integers) -> bool:
    end = len(page)
    while end - 8 > start and not number_at(page, end - 8, 8):
        end -= 8
    while end > start and not page[end - 1]:
        end -= 1
    words = number_at(page, end - 1, 1)
    card, card_end = end - CLOSING_SIZE - 8 * words, end - CLOSING_SIZE
    trailer, first_tick = card - TRAILER_SIZE, start + LOG_HEADER_SIZE
    if words not in (SHORT_WORDS, CARD_WORDS) or trailer < first_tick or page[card - 1] != END_MARK:
        return False
    if checksum_of(page, card, card_end, 0) != number_at(page, card_end, 4):
        return False
    row[_TICKS], row[_TICKS_SIZE] = first_tick, trailer - first_tick
    entry[END], entry[LOG_START] = trailer, start
    entry[CHECKSUM] = checksum_of(page, start, trailer, 0)
    entry[VERSION] = number_at(page, trailer, 8)
    entry[VERSION + 1] = number_at(page, trailer + 8, VERSION_SIZE - 8)
    entry[FIRST_COUNT] = number_at(page, start + 1, 8)
    row[_EXTENT], row[_SEALED] = page[first_tick - 6], page[first_tick - 5]
    masked = entry[CHECKSUM] ^ checksum_of(page, trailer, trailer + VERSION_SIZE, 0)
    is_whole = len(page) == max(end, number_at(page, first_tick - 4, 4))
    return is_whole and masked == number_at(page, trailer + VERSION_SIZE, 4)


@inlined
def _have_one_model(text: Bytes, row: Integers, other: Integers) -> bool:
    first, second = text[row[_MODEL] : row[_STATE]], text[other[_MODEL] : other[_STATE]]
    difference = len(first) - len(second)
    for i in range(0 if difference else len(first)):
        difference |= first[i] ^ second[i]
    return not difference


@short_entry_point
def _survey(text: Bytes, sizes: Integers, rows: Integers, entries: Integers) -> None:
    start, leader = 0, -1
    for number in range(len(sizes)):
        page, row = text[start : start + sizes[number]], rows[number]
        row[_LEADER], entries[number, SNAPSHOT_END] = -1, _read_snapshot(page, row)
        log_start = _read_account(page, entries[number, SNAPSHOT_END], row)
        if log_start and _read_log(page, log_start, row, entries[number]):
            for column in (_MODEL, _STATE, _LEDGER, _LEDGER_END, _TICKS):
                row[column] += start
            if leader < 0 or not _have_one_model(text, row, rows[leader]):
                leader = number
            row[_LEADER] = leader
        start += sizes[number]


@short_entry_point
def _unpack(text: Bytes, rows: Integers, addresses: Integers, logs: Integers) -> None:
    filled = 0
    for number in range(len(rows)):
        row = rows[number]
        cells, is_whole = row[_CELLS], row[_STATE_SIZE] == 8 * row[_CELLS]
        state = integers_at(floats_from(addresses[number], (cells,)), 0, (cells,))
        at = row[_STATE] + (0 if is_whole else (cells + 7) // 8)
        for cell in range(cells):
            state[cell] = 0
            if is_whole or _is_present(text, row[_STATE], cell):
                state[cell], at = number_at(text, at, 8), at + 8
        for at in range(row[_TICKS], row[_TICKS] + row[_TICKS_SIZE], 8):
            logs[filled], filled = number_at(text, at, 8), filled + 1
