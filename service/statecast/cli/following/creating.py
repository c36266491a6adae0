"""The streams of a follower: creating them, and what their past will take in the store."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from statecast.cli.past_flags import counted
from statecast.cli.resuming import after_plain_reset
from statecast.client import AlreadyExistsError, Client, NotFoundError, RefusedError
from statecast.service.keeping import keep_text, parse_keep

if TYPE_CHECKING:
    from statecast.models import Model

_DEFAULT_KEEP = "7d"
_BYTES_PER_TICK = 100  # for `auto`, with its checkpoints: see benchmarks/corrections.py


class Creator:
    """`keep` and `model` go to new streams. None leaves either to the server's rules."""

    def __init__(self, client: Client, model: "Model | None", keep: str | None, step: int) -> None:
        try:
            self._keep = keep and keep_text(keep)
        except ValueError as error:
            raise ValueError(f"--keep: {error}") from None
        self._client, self._model, self._step_nanos = client, model, step * 1_000_000
        self._created = Counter[str]()  # by what they keep
        self._reset = 0

    def prepare(self, stream_id: str, warn: Callable[[str], None]) -> int:
        """Create the stream if it is new, and return its sequence."""
        while True:
            with suppress(NotFoundError):  # it was deleted just now
                return self._prepare(stream_id, warn)

    def _prepare(self, stream_id: str, warn: Callable[[str], None]) -> int:
        client, sequence = self._client, self._client.resume(stream_id)
        try:
            if self._model is not None or not sequence:
                stream = client.create_stream(stream_id, self._model, keep=self._keep)
            else:
                stream = client.get_stream(stream_id)
        except AlreadyExistsError:
            if self._model is not None:
                warn("streams that exist keep their models, which differ from this one")
            stream = client.get_stream(stream_id)
        except RefusedError as error:
            if self._model is not None or isinstance(error, NotFoundError):
                raise
            return sequence  # its ticks will be refused too, and that is reported
        if not (stream.tick_count or stream.sequence):
            if stream.keep is None and self._keep is None:
                stream = client.update_stream(stream_id, keep=_DEFAULT_KEEP)
            self._created.update([stream.keep] if stream.keep else [])
        elif cure := after_plain_reset(stream):
            self._reset += 1
            warn(cure if self._reset == 1 else "other streams too were reset, and not loaded again")
        return sequence

    def cost(self) -> str | None:
        """What the streams that were created since the last call will keep."""
        created, self._created = self._created, Counter()
        if not created:
            return None
        ticks = 0
        for text, streams in created.items():
            keep = parse_keep(text)
            ticks += streams * (keep.ticks or keep.nanos // self._step_nanos)
        return (
            f"{counted(created.total(), 'new stream')} will keep {' or '.join(created)} of ticks, "
            f"about {ticks * _BYTES_PER_TICK / 1e6:,.1f} MB in the store (see --keep)"
        )
