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
    SLIDE,  # the mean residual of about 8 ticks, from that of about 32
    LONG,  # the mean residual of about 32 ticks
    NOISE,  # the mean size of a residual's change
    STUCK,  # the root sum of the squared residuals since the value last changed
    FROZEN,  # for how many ticks the value has not changed
) = range(10)
ABOVE, BELOW = range(2)
CHANNELS = 2 * NOISE + 3  # channel 2 * kind + side; FROZEN is the last


class Constants(NamedTuple):
    """Those that `benchmarks/incident_search.py` chooses."""

    margin: float = 0.06  # a limit is this share above the record,
    reach: float = 0.11  # plus this share of the record's lead over a typical peak
    caution: float = 0.29  # the further margin for evidence that rests on the usual value
    least_value: float = 3.5  # the least limit of a new high or low, in mean sizes of a residual,
    least_tick: float = 6.0  # of a lone tick's residual,
    ceiling: float = 10.4  # and the highest of an hourly tick's
    lesson: float = 0.14  # an incident raises a record by at most this share,
    brevity: float = 0.11  # plus this share for each time that it would fit into an hour
    strike: float = 0.27  # each recent incident adds this share to that, and to the ceiling
    afterglow: float = 0.21  # the further margin just after an incident


MARGIN, REACH, CAUTION, LEAST_VALUE, LEAST_TICK = range(5)
CEILING, LESSON, BREVITY, STRIKE, AFTERGLOW = range(5, 10)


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
    ("f8", (), "reading previous waited rises has_fallen counts dipped crests crest scatter"),
    # judging.py
    ("f8", (), "restarted"),  # a fresh start clears all that follows
    ("f8", (), "last_change"),
    # usual.py
    ("f8", (), "seen learned settled seasonal inherits signed"),
    ("f8", (), "average level slope season_mean covariance variance spread"),
    ("f8", (), "late_season season_lag edge since_edge near_edge astray"),
    ("f8", (2,), "band"),
    # evidence.py
    ("f8", (), "last run stuck stuck_from resolution changes before short long noise"),
    ("f8", (RECENT,), "residuals"),
    ("f8", (2,), "distances"),
    # records.py
    ("f8", (), "block_age epoch_age epochs blocks strikes afterglow"),
    ("f8", (CHANNELS,), "block last_block epoch last_epoch typical"),
    # course.py
    ("f8", (), "side cause age since calm depth anchor recent_value recent_usual recent_season"),
)
# The fields that are in the units of the value: its levels, distances from them, and their squares.
LEVELS = ("reading", "previous", "average", "level", "last", "recent_value", "recent_usual")
SIZES = (
    *("season_mean", "spread", "late_season", "edge", "band", "stuck", "resolution", "before"),
    *("short", "long", "noise", "residuals", "distances", "depth", "recent_season"),
    *("crest", "scatter", "anchor", "slope", "stuck_from", "season_lag", "last_change"),
)
SQUARES = ("covariance", "variance")
RECORDS = ("block", "last_block", "epoch", "last_epoch", "typical")  # FROZEN's are in ticks

LOG_CELLS, TRACKER_CELLS = LOG.itemsize // 8, TRACKER.itemsize // 8

LASTING_CELLS = TRACKER.fields["last_change"][1] // 8  # type: ignore[index]


def cells_for(values: int) -> int:
    return LOG_CELLS + values * TRACKER_CELLS
