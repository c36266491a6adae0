"""The layer's constants and its state: one log for the stream, then a tracker for each value."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

KEPT_INCIDENTS = 16
RECENT = 4

# The kinds of evidence. Each is measured on both sides of usual, except the last three.
(
    VALUE,  # the value, from its long-run mean
    VALUES,  # the least of the last three of those
    TICK,  # the residual, which is the value less the usual value
    TICKS,  # the least of the last three residuals
    STEP,  # the same, from the mean residual just before them
    SHORT,  # the mean residual of about 8 ticks,
    LONG,  # and of about 32
    NOISE,  # the mean size of a residual's change
    STUCK,  # the root sum of the squared residuals since the value last changed
    FROZEN,  # for how many ticks the value has not changed
) = range(10)
ABOVE, BELOW = range(2)
CHANNELS = 2 * NOISE + 3  # channel 2 * kind + side; FROZEN is the last


class Constants(NamedTuple):
    """Those that `benchmarks/incident_search.py` chooses."""

    margin: float = 1.05  # a limit is this many times the record,
    reach: float = 0.13  # plus this share of the record's lead over a typical peak,
    blip: float = 1.8  # and this share too for a lone tick of a minute; less for a longer one
    caution: float = 1.2  # the further margin for evidence that rests on the usual value
    least_tick: float = 5.0  # the least limit of a lone tick, in mean sizes of a residual,
    least_stretch: float = 6.0  # and of several
    lesson: float = 0.15  # an incident raises a record by at most this share,
    brevity: float = 0.09  # plus this share for each time that it would fit into an hour
    ceiling: float = 12.0  # the highest limit of an hourly tick, in mean sizes of a residual


MARGIN, REACH, BLIP, CAUTION, LEAST_TICK, LEAST_STRETCH, LESSON, BREVITY, CEILING = range(9)

# Records of the types below. A new stream's are all zeros.
Log: TypeAlias = Any
Tracker: TypeAlias = Any


def _record(*groups: tuple[str, tuple[int, ...], str]) -> np.dtype[np.void]:
    return np.dtype(
        [(name, kind, shape) for kind, shape, names in groups for name in names.split()]
    )


LOG = _record(
    ("f8", (), "open spacing furthest"),  # `open` comes first: see `calling.OPEN`
    ("i8", (), "time ticks"),  # of the last tick that had one, and how many ticks there have been
    ("i4", (), "timed count"),  # whether a tick has had a time, and how many incidents have opened
    # Numbers are labels, on which nothing else depends. The next is `next`, or else `highest` + 1.
    ("i4", (), "highest next"),
    ("i4", (), "below untimed"),  # a bit for each kept incident
    # The nth incident to open is at (n - 1) % KEPT_INCIDENTS. An untimed one is dated in ticks.
    ("i4", (KEPT_INCIDENTS,), "numbers"),
    ("i8", (KEPT_INCIDENTS,), "starts ends"),
    ("f8", (KEPT_INCIDENTS,), "peaks values usuals"),
)

TRACKER = _record(
    # counters.py
    ("f8", (), "reading rises has_fallen counts"),
    # usual.py
    ("f8", (), "seen learned seasonal signed average level season_mean covariance variance spread"),
    ("f8", (), "late_season edge since_edge near_edge"),
    ("f8", (2,), "band"),
    # evidence.py
    ("f8", (), "last run stuck resolution changes before short long noise"),
    ("f8", (RECENT,), "residuals"),
    ("f8", (2,), "distances"),
    # records.py
    ("f8", (), "block_age epoch_age epochs blocks strikes"),
    ("f8", (CHANNELS,), "block last_block epoch last_epoch typical"),
    # judging.py
    ("f8", (), "side cause age since calm depth recent_value recent_usual recent_season"),
)
# The fields that are in the units of the value: its levels, distances from them, and their squares.
LEVELS = ("reading", "average", "level", "last", "recent_value", "recent_usual")
SIZES = (
    *("season_mean", "spread", "late_season", "edge", "band", "stuck", "resolution", "before"),
    *("short", "long", "noise", "residuals", "distances", "depth", "recent_season"),
)
SQUARES = ("covariance", "variance")
RECORDS = ("block", "last_block", "epoch", "last_epoch", "typical")  # FROZEN's are in ticks

LOG_CELLS, TRACKER_CELLS = LOG.itemsize // 8, TRACKER.itemsize // 8


def cells_for(values: int) -> int:
    return LOG_CELLS + values * TRACKER_CELLS
