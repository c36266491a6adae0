"""The streams that were used lately. Any of them may be stale: every commit checks its version.

Each has a slot, which is its row in a few arrays, so a batch reaches all of its streams at once.
Slot 0 stands for a stream that is not here. Only the event loop uses the cache.
"""

import builtins
from collections import Counter, deque
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.service.state.entries import ADDRESS, WIDTH, Entry, table_of
from statecast.service.state.served_models import ServedModel
from statecast.service.state.slabs import Slabs

# A slot's mark. The sweep that makes room turns USED to IDLE, and frees what it finds IDLE.
FREE, IDLE, USED, HELD = range(4)

# What the arrays and Python's objects take, beside the states and the ids.
_STREAM_OVERHEAD, _MODEL_OVERHEAD = 390, 12_000
_WORKSPACE_STATES = 4
_SWEEP_SLOTS = 1_024
_NO_LEDGER = np.array([b""], object)


class StreamCache:
    def __init__(self, limit_bytes: int) -> None:
        self.entries: Integers = np.zeros((1, WIDTH), np.int64)
        self.models: NDArray[Any] = np.empty(1, object)
        self.slabs: NDArray[Any] = np.empty(1, object)
        self.ledgers: NDArray[Any] = np.empty(1, object)  # as their pages have them
        self.marks = np.zeros(1, np.uint8)
        self._ids: NDArray[Any] = np.empty(1, object)
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._to_rewrite: set[str] = set()  # held streams, whose holders have their entries
        self._room = Slabs()
        self._sharers: Counter[ServedModel] = Counter()
        self._limit, self._overhead, self._hand = limit_bytes, 0, 0

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def bytes(self) -> int:
        return self._overhead + self._room.bytes

    def slot_of(self, stream_id: str) -> int:
        return self._slots.get(stream_id, 0)

    def find(self, stream_ids: Sequence[str]) -> Integers:
        return np.fromiter(map(self._slots.get, stream_ids, repeat(0)), np.int64, len(stream_ids))

    def hold(self, stream_ids: Sequence[str]) -> Integers:
        """The streams' slots, which nothing takes from them until they are kept or freed."""
        slots = self.find(stream_ids)
        self.marks[slots] = HELD
        return slots

    def add(self, stream_ids: list[str], model: ServedModel) -> Integers:
        """Held slots for streams that are not here. Each has an address, but no state yet."""
        count = len(stream_ids)
        if len(self._free) < count:
            self._grow(max(count, len(self.marks) // 2))
        numbers = self._free[-count:]
        del self._free[-count:]
        self._slots.update(zip(stream_ids, numbers, strict=True))
        slots, (addresses, slabs) = np.array(numbers), self._room.take(count, len(model.start))
        self.entries[slots] = 0
        self.entries[slots, ADDRESS], self.slabs[slots] = addresses, _objects(slabs)
        self._ids[slots], self.models[slots], self.marks[slots] = _objects(stream_ids), model, HELD
        self.ledgers[slots] = _NO_LEDGER
        self._overhead += _size_of(stream_ids) + _model_size(model) * (model not in self._sharers)
        self._sharers[model] += count
        return slots

    def set_ledgers(self, slots: Integers, ledgers: Sequence[builtins.bytes]) -> None:
        self._overhead += sum(map(len, ledgers)) - sum(map(len, self.ledgers[slots]))
        self.ledgers[slots] = _objects(ledgers)

    def keep(self, slots: Integers, entries: Integers) -> None:
        """Let go of held streams, whose records are now as these entries say."""
        self.entries[slots], self.marks[slots] = entries, USED
        waiting, self._to_rewrite = self._to_rewrite, set()
        for stream_id in waiting:
            self.rewrite(stream_id)
        while self.bytes > self._limit and self._sweep():
            pass

    def free(self, slots: Integers) -> None:
        stream_ids = self._ids[slots].tolist()
        deque(map(self._slots.__delitem__, stream_ids), 0)
        if self._to_rewrite:
            self._to_rewrite.difference_update(stream_ids)
        self._room.give_back(self.entries[slots, ADDRESS].tolist(), self.slabs[slots].tolist())
        self._overhead -= _size_of(stream_ids) + sum(map(len, self.ledgers[slots]))
        for model, count in Counter(self.models[slots].tolist()).items():
            self._sharers[model] -= count
            if not self._sharers[model]:
                del self._sharers[model]
                self._overhead -= _model_size(model)
        self._ids[slots] = self.models[slots] = self.slabs[slots] = self.ledgers[slots] = None
        self.marks[slots] = FREE
        self._free += slots.tolist()

    def drop(self, stream_id: str) -> None:
        """Forget a stream that has changed. If a batch holds it, its commit will find that out."""
        if (slot := self.slot_of(stream_id)) and self.marks[slot] != HELD:
            self.free(np.array([slot]))

    def rewrite(self, stream_id: str) -> None:
        """Its page is damaged, so have its next tick write a whole record from the state here."""
        if slot := self.slot_of(stream_id):
            self.entries[slot] = table_of([Entry.of_row(self.entries[slot]).afresh()])
            if self.marks[slot] == HELD:
                self._to_rewrite.add(stream_id)

    def _sweep(self) -> bool:
        """Free some idle streams, by the clock algorithm. False if all that are left are held."""
        wanted = 1 + len(self) * (self.bytes - self._limit) // self.bytes
        for _ in range(2 * (len(self.marks) // _SWEEP_SLOTS + 2)):
            marks = self.marks[self._hand : self._hand + _SWEEP_SLOTS]
            idle = np.flatnonzero(marks == IDLE)[:wanted]
            passed = marks[: idle[-1] + 1] if len(idle) == wanted else marks
            passed[passed == USED] = IDLE
            first, self._hand = self._hand, (self._hand + len(passed)) % len(self.marks)
            if len(idle):
                self.free(first + idle)
                return True
        return False

    def _grow(self, count: int) -> None:
        self._free += range(len(self.marks), len(self.marks) + count)
        self.entries = np.concatenate([self.entries, np.zeros((count, WIDTH), np.int64)])
        self.marks = np.concatenate([self.marks, np.zeros(count, np.uint8)])
        self._ids, self.models, self.slabs, self.ledgers = (
            np.concatenate([column, np.empty(count, object)])
            for column in (self._ids, self.models, self.slabs, self.ledgers)
        )


def _objects(items: Sequence[object]) -> NDArray[Any]:
    return np.fromiter(items, object, len(items))


def _size_of(stream_ids: Sequence[str]) -> int:
    return _STREAM_OVERHEAD * len(stream_ids) + sum(map(len, stream_ids))


def _model_size(model: ServedModel) -> int:
    return _MODEL_OVERHEAD + 8 * len(model.text) + _WORKSPACE_STATES * len(model.start)
