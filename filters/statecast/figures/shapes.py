"""The terms in which the table describes a figure."""

import enum
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

# A distribution is a row: these two figures, then a quantile for each level. Moments are the two.
MEAN, STDDEV, QUANTILES = 0, 1, 2

# A figure has one cell for the tick, one for each value, or one for each name in a list of names.
TICK, VALUE = "tick", "value"


class Cell(enum.Enum):
    """What a figure holds. In a report, each is made of float64s."""

    NUMBER = enum.auto()
    INTEGER = enum.auto()  # per tick only; it reads as 0 if it is not known
    FLAG = enum.auto()  # per tick only; 1 or 0
    MOMENTS = enum.auto()  # per name only
    DISTRIBUTION = enum.auto()  # per value only


class Shows(enum.Enum):
    """What a gauge takes from a cell."""

    NUMBER = enum.auto()  # or the mean
    LOWER = enum.auto()  # the ends of a distribution's 90% band
    UPPER = enum.auto()
    NONZERO = enum.auto()  # 1 or 0


class Gauge(NamedTuple):
    name: str  # after statecast_stream_
    meaning: str
    shows: Shows = Shows.NUMBER


_BATCH_ENDINGS = {
    Cell.MOMENTS: ("_means", "_stddevs"),
    Cell.DISTRIBUTION: ("_means", "_stddevs", "_quantiles"),
}


@dataclass(frozen=True, eq=False)
class Figure:
    """A row of the table. It does not take a way out for which it has no name."""

    name: str
    """In `Figures` and `Answer`."""
    per: str
    """TICK, VALUE, or the field of `Names` that names its cells."""
    meaning: str
    _: KW_ONLY
    cell: Cell = Cell.NUMBER
    field: str = ""
    """In the proto's `Estimate`, the client's and the library's, and the lines of `watch`."""
    batch: str = ""
    """In `ObserveBatchResponse` and `BatchAnswers`; see `batch_fields`."""
    column: str = ""
    """In the results of `run` and `send`, where {} stands for a value's name or a cell's."""
    gauges: tuple[Gauge, ...] = ()
    label: str = ""
    """What one of its named cells is: a gauge's label, and the start of a batch's `_sets`."""
    optional: bool = False
    """Only the models that list it in `Names.optional` give it."""
    asked_by: str = ""
    """The field of `Query` without which it is not worked out."""
    batch_option: str = ""
    """The field of `ObserveBatchRequest` without which a batch leaves it out."""
    from_driver: bool = False
    """The loop around the engines fills it, so `Answer` lacks it."""

    @cached_property
    def is_named(self) -> bool:
        return self.per not in (TICK, VALUE)

    @cached_property
    def batch_fields(self) -> tuple[str, ...]:
        """A batch has a column for each part of a cell: its mean, its stddev, its quantiles."""
        return tuple(self.batch + ending for ending in _BATCH_ENDINGS.get(self.cell, ("",)))
