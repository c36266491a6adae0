"""Which rows of a file a stream still lacks, and the sequences to send them under."""

import shlex

import numpy as np
from numpy.typing import NDArray

from statecast.cli.json_text import time_text
from statecast.client import Stream


class Resumption:
    """Follows one series down a file.

    Times decide where both the file and the stream have them, so a longer or a later file can be
    sent too. Otherwise the stream's sequence is taken for the number of rows already sent.
    """

    def __init__(self, stream: Stream | None, by_time: bool, by_count: bool) -> None:
        self._stream = stream
        self.start = stream.sequence if stream else 0
        time = stream.time if stream and by_time else None
        self._time = None if time is None else int(time.astype(np.int64))
        self._by_count = by_count
        self._earlier = 0
        self._last_row: int | None = None
        self.rows = self.skipped = 0

    def sequences(self, count: int, times: NDArray[np.int64] | None) -> NDArray[np.uint64]:
        """For the next `count` rows: 0 for each that the stream has."""
        counted = np.arange(self.rows, self.rows + count) < self.start
        if times is None or self._time is None:
            new = ~counted if self._by_count else np.ones(count, bool)
        else:
            self._last_row = int(times[-1])
            self._earlier += int(np.sum(times < self._time))
            # Of the rows at the stream's own time, the count tells which it has, if the count fits.
            tied = (times == self._time) & ~counted & (self._earlier < self.start)
            new = (times > self._time) | tied
        sent = self.start + self.rows - self.skipped
        self.rows += count
        self.skipped += count - int(new.sum())
        return np.where(new, np.cumsum(new, dtype=np.uint64) + np.uint64(sent), np.uint64(0))

    @property
    def is_another_file(self) -> bool:
        """At the end: whether rows were skipped on a count that this file cannot account for."""
        return self._time is None and self._by_count and self.rows < self.start

    def obstacle(self) -> str | None:
        """At the end: what kept out rows that the stream does not have, and the cure."""
        if not (self._stream and self.skipped):
            return None
        if cure := after_plain_reset(self._stream):
            return cure
        name, time = self._stream.stream_id, self._stream.time
        if self.ends_early and time is not None and time > np.datetime64("now"):
            return (
                f"stream {name!r} has a tick at {time_text(time)}, which is in the future and "
                f"after every row; if that is a mistake, run `statecast amend {shlex.quote(name)} "
                f"--drop {time_text(time)}`, and send the file again"
            )
        return None

    @property
    def ends_early(self) -> bool:
        """At the end: whether the stream's last tick is later than every row."""
        return self._time is not None and self._last_row is not None and self._last_row < self._time


def after_plain_reset(stream: Stream) -> str | None:
    """Why a stream that has a sequence but no ticks takes none of its old ones, and the cure."""
    if stream.tick_count or not stream.sequence:
        return None
    return (
        f"stream {stream.stream_id!r} was reset but kept its sequence, so what it had before "
        "counts as sent; to load that again, first run `statecast update "
        f"{shlex.quote(stream.stream_id)} --reset --sequence 0`"
    )
