"""Listing the incidents that streams keep in their states."""

from collections.abc import Sequence
from typing import NamedTuple

from statecast.filters.incidents.log import Incident, incidents_in
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import NO_TIME
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError
from statecast.service.operations.requests import page_token
from statecast.service.operations.streams import Streams
from statecast.service.state.stored import Stored
from statecast.service.work import WorkQueue

_PAGE_STREAMS = 500
_PAGE_SECONDS = 1.0  # of replays


class Wanted(NamedTuple):
    """Times are in unix nanoseconds. An incident with no times lies within no span of them."""

    since: int | None
    until: int | None
    open: bool | None

    def takes(self, incident: Incident) -> bool:
        if self.open not in (None, incident.open):
            return False
        if self.until is not None and not NO_TIME < incident.start <= self.until:
            return False
        return self.since is None or incident.open or incident.end >= self.since


class Incidents:
    def __init__(self, streams: Streams, readings: WorkQueue) -> None:
        self._streams = streams
        self._readings = readings

    async def list(
        self, grant: Grant, prefix: str, wanted: Wanted, token: str
    ) -> tuple[dict[str, Sequence[Incident]], str]:
        """A page of streams, and the next page's token. A damaged stream is passed over."""
        streams, token = await self._streams.list(grant, prefix, _PAGE_STREAMS, token)
        page: list[Stored] = []
        seconds = 0.0
        for stored in streams.values():
            if isinstance(stored, Stored) and stored.model.stepper.frame.incidents.cells:
                if seconds > _PAGE_SECONDS:
                    token = page_token(page[-1].id)
                    break
                page.append(stored)
                seconds += stored.replay_seconds(REPLAY)
        found = await self._readings.compute(
            min(seconds, limits.WORK_SECONDS), lambda: {one.id: _of(one, wanted) for one in page}
        )
        return found, token


def _of(stored: Stored, wanted: Wanted) -> Sequence[Incident]:
    try:
        state, _ = stored.replay(REPLAY)
    except ServiceError:
        return []
    return list(filter(wanted.takes, incidents_in(stored.model.stepper.header(state).incidents)))
