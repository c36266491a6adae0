"""What became of the ticks of a batch, a part at a time."""

from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

from statecast.filters.arrays import Integers, Sequences
from statecast.filters.lateness import naming_blocker
from statecast.filters.refusals import TickError
from statecast.filters.report import Figures, Query, Report
from statecast.filters.ticks import Status
from statecast.service.errors import ServiceError, stream_error
from statecast.service.state.served_models import ServedModel
from statecast.service.ticks.blocks import Block

# A status beside those of `Status`: a duplicate that has been given its tick's figures again.
ANSWERED_AGAIN = -1
# And one for a tick that was applied in the stream's past. It has the figures of the present.
INSERTED = -2

_NUMBERS_IN_AN_ERROR = 100  # it takes as long to write as so many
_CURES_FOR_LATENESS = (
    "if that tick's time is wrong, `rewind` or `amend` takes it out, "
    "and if this one is only late, `amend` or the model key `late: insert` puts it in"
)


class Stepped(NamedTuple):
    """Ticks that went through a step, which applied or refused each."""

    block: Block
    model: ServedModel
    statuses: Integers
    tick_counts: Integers
    sequences: Sequences
    figures: Figures
    last_times: Mapping[int, int] = {}  # after the step, of the block's streams with a late tick

    @classmethod
    def of(cls, block: Block, model: ServedModel, report: Report) -> Self:
        return cls(
            block, model, report.statuses, report.tick_counts, report.sequences, report.figures()
        )

    @property
    def places(self) -> Integers:
        return self.block.places

    def select(self, rows: Integers | slice) -> Self:
        return type(self)(
            self.block.select(rows),
            self.model,
            self.statuses[rows],
            self.tick_counts[rows],
            self.sequences[rows],
            Figures(*[figure[rows] for figure in self.figures]),
            self.last_times,
        )

    def numbers(self, ticks: int) -> int:
        """How many an answer has for so many of these ticks."""
        return ticks * sum([figure.size for figure in self.figures]) // len(self.statuses)

    def stream_id(self, row: int) -> str:
        return self.block.stream_ids[int(self.block.ticks.streams[row])]

    def error(self, row: int) -> ServiceError:
        status, sequence = Status(self.statuses[row]), int(self.sequences[row])
        problem = self.model.stepper.why_refused(self.block.ticks, row, status, sequence)
        if (last := self.last_times.get(self.block.ticks.streams.item(row))) is not None:
            problem = naming_blocker(problem, last)
        if status == Status.LATE_TICK:
            problem = TickError(status.name, f"{problem}; {_CURES_FOR_LATENESS}")
        return stream_error(status.name, self.stream_id(row), problem, sequence)


class Failed(NamedTuple):
    """Ticks that all met one error."""

    places: Integers
    error: ServiceError
    model: ServedModel | None = None

    def select(self, rows: Integers | slice) -> Self:
        return self._replace(places=self.places[rows])

    def numbers(self, ticks: int) -> int:
        return ticks * _NUMBERS_IN_AN_ERROR


Result: TypeAlias = Stepped | Failed


class Share(NamedTuple):
    """A call's part of a batch's results."""

    parts: list[tuple[Result, int, int]]  # each with the first row and the end of the call's rows
    first_place: int
    query: Query  # the batch's, which covers the call's own
