"""How a stream's ticks are divided into pages and segments, and when old segments go."""

import math
from typing import NamedTuple, Self

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.ticks import NO_TIME
from statecast.service import costs, limits
from statecast.service.keeping import MOST_TICKS, Keep
from statecast.service.state.ledger import SEGMENTS, Ledger, Segment

_LEAST_PAGE_TICKS, _MOST_PAGE_TICKS = 16, 100
# A state this large is kept only twice, as snapshot and checkpoint, if replay stays this short.
_LARGE_STATE_BYTES, _TOLERABLE_REPLAY_SECONDS = 16_384, 0.02
_PAGE_TICKS_WITHOUT_HISTORY = 2
# With `keep`: a checkpoint for so many ticks, or for ticks of twice its size if those are more,
_SEGMENT_TICKS, _TICK_BYTES_PER_STATE_BYTE = 1_024, 2
_USUAL_TICKS, _SEGMENT_SECONDS = 200, 0.25  # but fewer, down to this many, if they take this long.
_SEGMENTS_PER_DURATION = 4
_SKEW_SECONDS = 60  # a tick that is no further ahead of the clock is not from the future
_LOG_BYTES, _LOG_OVERHEAD = 8_192, 64


class Retention(NamedTuple):
    least_ticks: int  # that are kept
    nanos: int  # or 0, if only their number counts
    most_ticks: int
    page_ticks: int  # that follow a snapshot before the next is written
    segment_ticks: int
    log_ticks: int  # in a log that goes straight to the history

    @classmethod
    def of(cls, kept: int, keep: Keep, state_bytes: int, tick_size: int, seconds: float) -> Self:
        """`kept` is the server's number, and `seconds` what a tick takes."""
        log_ticks = _filling(_LOG_BYTES - _LOG_OVERHEAD, tick_size)
        if not keep.nanos and keep.ticks <= kept:
            page_ticks = _page_ticks(kept, state_bytes, seconds)
            return cls(kept, 0, kept, page_ticks, kept, log_ticks)
        ticks = max(_SEGMENT_TICKS, _TICK_BYTES_PER_STATE_BYTE * state_bytes // tick_size)
        ticks = max(_USUAL_TICKS, min(ticks, int(_SEGMENT_SECONDS / seconds)))
        ticks = min(ticks, keep.ticks or ticks)
        fitting = limits.KEPT_BYTES * ticks // (ticks * tick_size + state_bytes)
        most = max(kept, min(MOST_TICKS, fitting))
        page_ticks = _page_ticks(min(ticks, _USUAL_TICKS), state_bytes, seconds)
        page_ticks = _filling(page_ticks * tick_size, tick_size)
        return cls(min(max(kept, keep.ticks), most), keep.nanos, most, page_ticks, ticks, log_ticks)

    @property
    def longest_run(self) -> int:
        """More ticks than this, in one commit, are divided between the history and a new page."""
        return max(self.page_ticks, _LEAST_PAGE_TICKS)

    def page_starts(self, times: Integers, now: int) -> list[int]:
        """Where new pages start among a stream's ticks in one commit. `now` is in unix seconds.

        Of a long run, the last tick gets a page of its own, and those to keep get those before.
        """
        if len(times) <= self.longest_run:
            return [0]
        last, kept = len(times) - 1, self.least_ticks
        if self.nanos:
            recent = (times >= self._cutoff(_latest_come(times, now), now)) | (times == NO_TIME)
            kept = min(max(kept, len(times) - int(recent.argmax())), self.most_ticks)
        return [*range(max(0, last - kept), last, max(1, self.segment_ticks)), last]

    def is_full(self, segment: Segment, time: int, now: int) -> bool:
        """`time` is that of its last tick."""
        if not self.nanos or segment.ticks < self.least_ticks:
            return segment.ticks >= self.segment_ticks
        start = max(segment.after, segment.first)
        age = (now - segment.opened) * 10**9 if start == NO_TIME else time - start
        return segment.ticks >= self.segment_ticks or age * _SEGMENTS_PER_DURATION >= self.nanos

    def trimmed(self, ledger: Ledger, time: int, now: int) -> Ledger:
        """Without the segments that need not be kept. `time` is the stream's."""
        if self.nanos and time > (now + _SKEW_SECONDS) * 10**9:
            time = _latest_come(np.frombuffer(ledger.table, SEGMENTS)["first"], now)
        while ledger.segments > 1:
            if ledger.ticks - ledger.segment(0).ticks < self.least_ticks:
                break
            rest = ledger.without_first()
            if self.nanos and rest.ticks < self.most_ticks:
                following = rest.segment(0)
                end = following.opened * 10**9 if following.after == NO_TIME else following.after
                if end >= self._cutoff(time, now):
                    break
            ledger = rest
        return ledger

    def _cutoff(self, time: int, now: int) -> int:
        """Ticks with no times age by the server's clock."""
        latest = now * 10**9 if time == NO_TIME else min(time, now * 10**9)
        return max(latest - self.nanos, NO_TIME)


def _latest_come(times: Integers, now: int) -> int:
    """The latest that is not in the future. A mistyped year must not make old ticks look older."""
    return int(times[times <= (now + _SKEW_SECONDS) * 10**9].max(initial=NO_TIME))


def _page_ticks(kept: int, state_bytes: int, tick_seconds: float) -> int:
    break_even = round(costs.writing_pages(1, state_bytes) / tick_seconds)
    ticks = min(max(_LEAST_PAGE_TICKS, break_even), _MOST_PAGE_TICKS)
    if state_bytes < _LARGE_STATE_BYTES:
        pages = math.ceil(kept / ticks)  # these make up the kept ticks, with few to spare
        return math.ceil(kept / pages) if kept else _PAGE_TICKS_WITHOUT_HISTORY
    if kept and kept * tick_seconds <= _TOLERABLE_REPLAY_SECONDS:
        return kept
    return ticks


def _filling(size: int, tick_size: int) -> int:
    """How many ticks fill the block that Redis gives a log of this size.

    Its allocator has four sizes of block to each doubling, and the rest of a block is wasted.
    """
    step = 1 << max(0, (size + _LOG_OVERHEAD).bit_length() - 3)
    return max(1, (-(-(size + _LOG_OVERHEAD) // step) * step - _LOG_OVERHEAD) // tick_size)
