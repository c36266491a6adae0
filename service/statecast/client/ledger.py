"""What a client knows of each stream's sequence, and whose turn it is to add to it."""

import bisect
import threading
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager


class Ledger:
    def __init__(self) -> None:
        self.applied: dict[str, int] = {}
        """The highest sequence that each stream is known to have had."""
        self._owed: dict[str, list[int]] = {}
        self._spent: dict[str, int] = {}
        self._last_turn: dict[str, Future[None]] = {}
        self._lock = threading.Lock()

    def previous(self, stream_id: str, sequence: int) -> int:
        """The sequence that the stream must have reached before it may take this one."""
        applied = self.applied.get(stream_id, 0)
        if (owed := self._owed.get(stream_id)) and (earlier := bisect.bisect_left(owed, sequence)):
            return max(applied, owed[earlier - 1])
        return applied

    def last_number(self, stream_id: str) -> int:
        return max(self.applied.get(stream_id, 0), self._spent.get(stream_id, 0))

    def reached(self, stream_id: str, sequence: int) -> None:
        """Never backwards: a stream that has lost ticks must not pass unnoticed."""
        if sequence > self.applied.get(stream_id, -1):
            self.applied[stream_id] = sequence
        if owed := self._owed.get(stream_id):
            del owed[: bisect.bisect_right(owed, sequence)]

    def owe(self, stream_id: str, sequence: int) -> None:
        """A caller's tick failed. A later one would make its retry pass for a duplicate."""
        self.excuse(stream_id, sequence)
        bisect.insort(self._owed.setdefault(stream_id, []), sequence)

    def excuse(self, stream_id: str, sequence: int) -> None:
        owed = self._owed.get(stream_id, [])
        if (place := bisect.bisect_left(owed, sequence)) < len(owed) and owed[place] == sequence:
            del owed[place]

    def spend(self, stream_id: str, sequence: int) -> None:
        """A tick that the client numbered may yet arrive, so its number is not used again."""
        self._spent[stream_id] = max(sequence, self._spent.get(stream_id, 0))

    def forget(self, stream_id: str) -> None:
        self.applied.pop(stream_id, None)
        self._owed.pop(stream_id, None)

    def start_over(self, stream_id: str) -> None:
        """The stream's sequence is being set, so its numbers are free to be used again."""
        self.forget(stream_id)
        self._spent.pop(stream_id, None)

    @contextmanager
    def turn(self, stream_ids: Collection[str]) -> Iterator[list[Future[None]]]:
        """Queue behind the calls that are sending to these streams, and give what to wait for."""
        mine: Future[None] = Future()
        mine.set_running_or_notify_cancel()  # So that no one who waits can cancel it.
        with self._lock:
            ahead = list({self._last_turn[s] for s in stream_ids if s in self._last_turn})
            self._last_turn.update(dict.fromkeys(stream_ids, mine))
        try:
            yield ahead
        finally:
            self._pass_turn(stream_ids, mine, ahead)

    def _pass_turn(
        self, stream_ids: Collection[str], mine: Future[None], ahead: list[Future[None]]
    ) -> None:
        if waiting := [turn for turn in ahead if not turn.done()]:  # The call was cancelled.
            waiting[0].add_done_callback(lambda _: self._pass_turn(stream_ids, mine, waiting))
            return
        with self._lock:
            for stream_id in stream_ids:
                if self._last_turn.get(stream_id) is mine:
                    del self._last_turn[stream_id]
        mine.set_result(None)
