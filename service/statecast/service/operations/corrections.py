"""Amending and rewinding streams, and adopting an incident."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from statecast.filters.ticks import NO_TIME
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError, invalid
from statecast.service.operations.ahead import Horizon
from statecast.service.operations.describing import CORRECTED, Described, Describer
from statecast.service.operations.requests import allowed_prefix
from statecast.service.past import events
from statecast.service.past.amending import Amendment, amend
from statecast.service.past.annals import Receipt
from statecast.service.past.corrector import Corrected, Corrector
from statecast.service.past.replaying import Present, former_of, replay
from statecast.service.past.rewinding import rewind
from statecast.service.past.timeline import Timeline
from statecast.service.stores.interface import Store
from statecast.service.ticks.batcher import Batcher

_STREAMS_AT_ONCE = 16
_NAMED_FAILURES = 1_000


class Amended(NamedTuple):
    described: Described | None  # None for a prefix
    duplicate: bool
    replayed: int
    stream_count: int = 1
    errors: dict[str, ServiceError] = {}  # noqa: RUF012


class Corrections:
    def __init__(
        self,
        store: Store,
        corrector: Corrector,
        batcher: Batcher,
        describer: Describer,
        horizon: Horizon | None,
    ) -> None:
        self._store = store
        self._corrector = corrector
        self._batcher = batcher
        self._describer = describer
        self._horizon = horizon

    async def amend(
        self, grant: Grant, stream_id: str, amendment: Amendment, receipt: Receipt
    ) -> Amended:
        grant.check_write([stream_id])
        _check(receipt, amendment)
        if self._horizon and amendment.put:
            self._horizon.check(stream_id, max(put.place.time for put in amendment.put))
        edit = partial(amend, amendment=amendment, receipt=receipt)
        seconds = costs.amending(len(amendment.put) + len(amendment.drop))
        return await self._answer(await self._once(stream_id, edit, receipt, seconds))

    async def amend_all(
        self, grant: Grant, prefix: str, amendment: Amendment, receipt: Receipt
    ) -> Amended:
        """Each of the present streams by itself."""
        grant.check_write([])
        prefix = allowed_prefix(grant, prefix)
        _check(receipt, amendment)
        if amendment.put or amendment.drop or amendment.scale:
            raise invalid("for a prefix, an amendment can only ignore or heed spans")
        edit = partial(amend, amendment=amendment, receipt=receipt)
        errors: dict[str, ServiceError] = {}
        replayed: list[int | None] = []

        async def amend_one(stream_id: str) -> None:
            try:
                present = (await self._once(stream_id, edit, receipt)).present
                replayed.append(present and present.replayed)
            except ServiceError as error:
                if error.reason != "STREAM_NOT_FOUND":
                    named = len(errors) < _NAMED_FAILURES
                    errors[stream_id] = error if named else ServiceError(error.reason, "")

        after = ""
        while stream_ids := await self._store.list_ids(prefix, after, limits.PAGE_STREAMS):
            for first in range(0, len(stream_ids), _STREAMS_AT_ONCE):
                await asyncio.gather(*map(amend_one, stream_ids[first : first + _STREAMS_AT_ONCE]))
            after = stream_ids[-1]
        duplicate = set(replayed) == {None} and not errors
        return Amended(None, duplicate, sum(filter(None, replayed)), len(replayed), errors)

    async def rewind(
        self,
        grant: Grant,
        stream_id: str,
        time: int | None,
        tick_count: int | None,
        receipt: Receipt,
    ) -> Amended:
        grant.check_write([stream_id])
        _check(receipt)
        if (time is None) == (tick_count is None) or time == NO_TIME:
            raise invalid("give the time or the tick_count to rewind to")
        edit = partial(rewind, time=time, tick_count=tick_count or 0, receipt=receipt)
        return await self._answer(await self._once(stream_id, edit, receipt))

    async def adopt(self, grant: Grant, stream_id: str) -> Described:
        """Make the stream's present values the usual ones, if it is in an incident."""
        grant.check_write([stream_id])

        def edit(timeline: Timeline) -> tuple[Present | None, None]:
            if not timeline.model.stepper.frame.incidents.cells:
                problem = "it has incidents off; UpdateStream can turn them on"
                raise timeline.error("INCOMPATIBLE_MODEL", problem)
            former = former_of(timeline)
            if former and not former.model.stepper.adopt(former.state.copy()):
                return None, None
            events.adopt(timeline)
            return replay(timeline, former, CORRECTED), None

        async with self._batcher.holding(stream_id):
            corrected = await self._corrector.correct(stream_id, edit)
        return await self._describer.describe_corrected(corrected)

    async def _once(
        self,
        stream_id: str,
        change: Callable[[Timeline], None],
        receipt: Receipt,
        seconds: float = 0.0,
    ) -> Corrected[None]:
        def edit(timeline: Timeline) -> tuple[Present | None, None]:
            if timeline.annals.has(stream_id, receipt):
                return None, None
            change(timeline)
            return replay(timeline, former_of(timeline), CORRECTED), None

        async with self._batcher.holding(stream_id):
            return await self._corrector.correct(stream_id, edit, seconds)

    async def _answer(self, corrected: Corrected[None]) -> Amended:
        described, present = await self._describer.describe_corrected(corrected), corrected.present
        return Amended(described, present is None, present.replayed if present else 0)


def _check(receipt: Receipt, amendment: Amendment | None = None) -> None:
    size = len(receipt.amendment_id.encode())
    limits.check_limit(size, limits.AMENDMENT_ID_BYTES, "bytes in an amendment_id")
    if amendment is not None:
        amendment.check()
