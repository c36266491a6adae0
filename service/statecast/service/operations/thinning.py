"""Taking only the first sample of each step, whichever replicas the samples reach.

A sample is due if its stream's sequence, which is the time of its last sample, lies in an earlier
step. Its tick names that as its previous sequence, so the store refuses it if another replica has
moved the stream on meanwhile. It is then judged again.
"""

from collections.abc import Sequence

from statecast.filters.ticks import ANY_SEQUENCE
from statecast.service.operations.series import Sample, Series
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import StoreError

_STREAMS_PER_READ = 100
_ANY_SEQUENCE = int(ANY_SEQUENCE)


class Thinning:
    """Of one request."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._sequences: dict[str, int] = {}  # of the thinned streams, as the store last gave them

    async def due(self, samples: Sequence[Sample]) -> tuple[list[Sample], list[int]]:
        """Those to send, and the previous sequence of each. They must be in order of time."""
        await self._read({series.stream_id for *_, series in samples if series.thin})
        due, previous, latest = [], [], dict(self._sequences)
        for sample in samples:
            milliseconds, _, series = sample
            if not series.thin:
                previous.append(_ANY_SEQUENCE)
            elif (last := latest[series.stream_id]) < series.step_of(milliseconds):
                previous.append(last)
                latest[series.stream_id] = milliseconds
            else:
                series.taken = series.step_of(self._sequences[series.stream_id])
                continue
            due.append(sample)
        return due, previous

    def note(self, series: Series, sequence: int) -> None:
        """Take in where the store says that a stream stands."""
        if series.thin:
            self._sequences[series.stream_id], series.taken = sequence, series.step_of(sequence)

    async def _read(self, stream_ids: set[str]) -> None:
        """A guess would do, but each wrong one would count among the ticks that fail."""
        unknown = list(stream_ids - self._sequences.keys())
        for first in range(0, len(unknown), _STREAMS_PER_READ):
            found = await self._loader.find(unknown[first : first + _STREAMS_PER_READ])
            for name, each in found.items():
                if isinstance(each, StoreError):
                    raise each
                self._sequences[name] = each.position().sequence if isinstance(each, Stored) else 0
