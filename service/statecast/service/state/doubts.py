"""Warnings that a stream's ticks are valid, but are not what its model means by them."""

import asyncio
import logging
from collections.abc import Sequence

from statecast.filters.ticks import Ticks
from statecast.models.doubts import can_doubt, doubts_about
from statecast.models.model import Model
from statecast.service import costs
from statecast.service.errors import ServiceError
from statecast.service.state.loader import Loader
from statecast.service.state.served_models import ServedModel
from statecast.service.work import compute

_FOLLOWED_STREAMS = 1000
_JUDGED_TICKS = 2_000

_log = logging.getLogger(__name__)


async def doubts_of(model: Model, ticks: Ticks) -> list[str]:
    if not can_doubt(model):
        return []
    return await compute(
        costs.NEW_MODEL_SECONDS,  # it may solve the model
        lambda: doubts_about(model, model.value_names, ticks.values, ticks.inputs),
    )


async def doubts_of_stream(loader: Loader, stream_id: str) -> list[str]:
    """About its kept ticks. If those cannot be read, the calls that need them say so."""
    try:
        stored, _, ticks = await loader.get_kept(stream_id, _JUDGED_TICKS)
    except ServiceError:
        return []
    return await doubts_of(stored.model.model, ticks)


class DoubtLog:
    """Logs a stream's doubts once, for the sender who never reads it back.

    A stream is checked after its 1st, 2nd, 4th, 8th... commit here, and no tick waits for that.
    """

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._commits: dict[str, int] = {}
        self._logged: set[str] = set()
        self._due: set[str] = set()
        self._checking: asyncio.Task[None] | None = None

    def count_commit(self, stream_ids: Sequence[str], models: Sequence[ServedModel]) -> None:
        if not self._loader.models.some_can_doubt:
            return
        commits = self._commits
        for stream_id, model in zip(stream_ids, models, strict=True):
            if model.can_doubt and (stream_id in commits or len(commits) < _FOLLOWED_STREAMS):
                count = commits[stream_id] = commits.get(stream_id, 0) + 1
                if count.bit_count() == 1 and stream_id not in self._logged:
                    self._due.add(stream_id)
        if self._due and (self._checking is None or self._checking.done()):
            self._checking = asyncio.create_task(self._check())

    def stop(self) -> None:
        if self._checking is not None:
            self._checking.cancel()

    async def _check(self) -> None:
        while self._due:
            for doubt in await doubts_of_stream(self._loader, stream_id := self._due.pop()):
                self._logged.add(stream_id)
                self._due.discard(stream_id)
                _log.warning(doubt, extra={"fields": {"stream_id": stream_id}})
