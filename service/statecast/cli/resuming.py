"""Which rows of a file a stream still lacks, and the sequences to send them under."""

import numpy as np
from numpy.typing import NDArray

from statecast.client import Stream


class Resumption:
    """Follows one series down a file.

    Times decide where both the file and the stream have them, so a longer or a later file can be
    sent too. Otherwise the stream's sequence is taken for the number of rows already sent.
    """

    def __init__(self, stream: Stream | None, by_time: bool, by_count: bool) -> None:
        self.start = stream.sequence if stream else 0
        time = stream.time if stream and by_time else None
        self._time = None if time is None else int(time.astype(np.int64))
        self._by_count = by_count
        self._earlier = 0
        self.rows = self.skipped = 0

    def sequences(self, count: int, times: NDArray[np.int64] | None) -> NDArray[np.uint64]:
        """For the next `count` rows: 0 for each that the stream has."""
        counted = np.arange(self.rows, self.rows + count) < self.start
        if times is None or self._time is None:
            new = ~counted if self._by_count else np.ones(count, bool)
        else:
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
