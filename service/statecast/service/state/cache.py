"""The streams that were used last. Any of them may be stale: every commit checks its version."""

from collections import Counter, OrderedDict, deque
from collections.abc import Iterable, Sequence

from statecast.service.state.served_models import ServedModel
from statecast.service.state.stream import Stream

# What Python's objects take, beside the bytes that are counted.
_STREAM_OVERHEAD, _MODEL_OVERHEAD = 600, 12_000
_WORKSPACE_STATES = 4


class StreamCache:
    def __init__(self, limit_bytes: int) -> None:
        self._streams: OrderedDict[str, Stream] = OrderedDict()
        self._sharers: Counter[ServedModel] = Counter()
        self._limit = limit_bytes
        self.bytes = 0
        self.peek = self._streams.get

    def __len__(self) -> int:
        return len(self._streams)

    def holds(self, stream_ids: Iterable[str]) -> bool:
        return all(map(self._streams.__contains__, stream_ids))

    def use(self, stream_ids: Sequence[str]) -> tuple[list[Stream], list[str]]:
        """The streams that are here, in order, and the ids of those that are not."""
        try:
            deque(map(self._streams.move_to_end, stream_ids), 0)
        except KeyError:
            missing = [stream_id for stream_id in stream_ids if stream_id not in self._streams]
            return self.use([name for name in stream_ids if name in self._streams])[0], missing
        return list(map(self._streams.__getitem__, stream_ids)), []

    def add(self, streams: Iterable[Stream]) -> None:
        for stream in streams:
            self.drop(stream.id)
            self._streams[stream.id] = stream
            self._sharers[stream.model] += 1
            self.bytes += self._size(stream)
            while self.bytes > self._limit:
                self.drop(next(iter(self._streams)))

    def drop(self, stream_id: str) -> None:
        if (stream := self._streams.pop(stream_id, None)) is not None:
            self.bytes -= self._size(stream)
            self._sharers[stream.model] -= 1
            if not self._sharers[stream.model]:
                del self._sharers[stream.model]

    def _size(self, stream: Stream) -> int:
        """A model is charged to the first of its streams to come, and to the last to go."""
        model = stream.model
        size = _STREAM_OVERHEAD + len(stream.id) + len(model.start)
        if self._sharers[model] == 1:
            size += _MODEL_OVERHEAD + 8 * len(model.text) + _WORKSPACE_STATES * len(model.start)
        return size
