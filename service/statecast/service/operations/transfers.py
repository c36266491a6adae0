"""Taking whole streams out of the store, and putting them in.

A stream's parts are its page and then its history, just as `state.record` lays them out.
"""

import asyncio
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from statecast.service import limits
from statecast.service.access import Grant, denied
from statecast.service.errors import ServiceError, invalid, stream_error
from statecast.service.operations.requests import allowed_prefix, page_token, read_page_token
from statecast.service.past.annals import Annals
from statecast.service.state.ledger import SEGMENTS
from statecast.service.state.loader import Loader
from statecast.service.state.record import RecordError, Stamp, read_page, restamped
from statecast.service.state.segments import parts_of
from statecast.service.state.stored import Stored, unreadable
from statecast.service.stores.interface import CONFLICT, Commit, Replace, Store, StoreError, Version
from statecast.service.ticks.admission import Admission
from statecast.service.work import compute

_MOST_AT_ONCE = 16


class Exported(Protocol):
    @property
    def stream_id(self) -> str: ...
    @property
    def parts(self) -> Sequence[bytes]: ...


class Transfers:
    def __init__(self, store: Store, loader: Loader, admission: Admission) -> None:
        self._store = store
        self._loader = loader
        self._admission = admission

    async def export(
        self, grant: Grant, prefix: str, token: str
    ) -> tuple[dict[str, list[bytes] | ServiceError], str]:
        """A page of streams, and the token of the next if more follow."""
        prefix, after = allowed_prefix(grant, prefix), read_page_token(token)
        stream_ids = await self._store.list_ids(prefix, after, limits.PAGE_STREAMS + 1)
        count = min(len(stream_ids), limits.PAGE_STREAMS)
        records: dict[str, list[bytes] | ServiceError] = {}
        taken = size = 0
        while taken < count and size < limits.PAGE_BYTES:
            some = stream_ids[taken : min(count, taken + 1 + min(taken, _MOST_AT_ONCE))]
            found = await asyncio.gather(*map(self._store.load_with_history, some))
            for stream_id, record in zip(some, found, strict=True):
                if size >= limits.PAGE_BYTES:
                    break
                taken += 1
                if record is not None:
                    records[stream_id] = _checked(stream_id, *record)
                    size += len(record[0]) + sum(map(len, record[1]))
        if damaged := [name for name, each in records.items() if isinstance(each, ServiceError)]:
            await self._loader.find(damaged)  # which tells the cache
        return records, page_token(stream_ids[taken - 1] if len(stream_ids) > taken else "")

    async def take_in(
        self, grant: Grant, streams: Sequence[Exported], *, replace: bool
    ) -> dict[str, ServiceError]:
        """Returns the streams that were refused. Raises if it is worth trying the whole again."""
        check_may_import(grant)
        limits.check_limit(len(streams), limits.PAGE_STREAMS, "streams in an import")
        records = {stream.stream_id: stream.parts[:] for stream in streams}
        if len(records) < len(streams):
            raise invalid("the import has one stream twice")
        failures: dict[str, ServiceError] = {}
        commit, stream_ids = Commit(), list(records)
        for stream_id in stream_ids:
            try:
                plan = await self._plan(stream_id, records[stream_id], replace)
            except StoreError:
                raise
            except ServiceError as error:
                failures[stream_id] = error
                continue
            if isinstance(plan, Replace):
                commit.replaces.append(plan)
            elif not await self._store.confirm(plan):
                raise stream_error(CONFLICT.reason, stream_id, CONFLICT)
        for failure in (await self._store.commit(commit)).values() if commit.replaces else ():
            raise ServiceError(failure.reason, str(failure))
        return failures

    async def _is_same(self, present: Stored, stored: Stored) -> bool:
        if _content(present) != _content(stored):
            return False
        try:
            await self._loader.get_kept(present.id)
        except StoreError:
            raise
        except ServiceError:  # a damaged history is a difference too
            return False
        return True

    async def _plan(
        self, stream_id: str, parts: Sequence[bytes], replace: bool
    ) -> Replace | Version:
        """The write; or if the store has this very stream, its version."""
        page, *history = parts or [b""]
        stored = await self._loader.open(stream_id, page)
        Annals.of(stored)  # or no call could describe, correct or reset it
        past = await self._loader.whole(stored, history)
        await compute(past.opening_seconds + past.joining_seconds, past.check)
        present = (await self._loader.find([stream_id]))[stream_id]
        if isinstance(present, StoreError):
            raise present
        if isinstance(present, Stored) and await self._is_same(present, stored):
            return present.version
        if present is None:
            if not await self._admission.make_room(1):
                raise self._admission.no_room()
        elif not replace:
            problem = "it exists, and differs; `replace` overwrites it"
            raise stream_error("STREAM_EXISTS", stream_id, problem)
        elif not isinstance(present, Stored):
            await self._store.delete(stream_id)  # it has no version to check
        return _overwriting(
            present if isinstance(present, Stored) else None, stream_id, page, history
        )


def check_may_import(grant: Grant) -> None:
    grant.check_write([])
    if grant.prefix:  # compiled code trusts a state, so an import can reach every stream
        raise denied("this call needs a token that has no prefix")


def _checked(stream_id: str, page: bytes, history: list[bytes]) -> list[bytes] | ServiceError:
    """A backup must not hold what cannot be restored. This needs no model, only checksums."""
    if (size := len(page) + sum(map(len, history))) > limits.RECORD_BYTES:
        problem = f"the limit is {limits.RECORD_BYTES:,} bytes in an exported stream, got {size:,}"
        return stream_error("LIMIT_EXCEEDED", stream_id, f"{problem}; keep fewer ticks")
    try:
        sizes = np.frombuffer(read_page(page).ledger.table, SEGMENTS)["entries"]
        parts_of(history, sizes[sizes > 0].tolist())
    except RecordError as error:
        return unreadable(stream_id, error)
    return [page, *history]


def _content(stored: Stored) -> tuple[object, ...]:
    page = stored.page
    return page.snapshot, page.log.ticks, page.ledger._replace(life=0)


def _overwriting(
    present: Stored | None, stream_id: str, page: bytes, history: Sequence[bytes]
) -> Replace:
    """The page gets a new stamp: no cache can take it for an older one, and it is not idle."""
    _, offset, expected = present.version if present else ("", 0, b"")
    text = restamped(page, Stamp.draw())
    return Replace(stream_id, offset, expected, text, [], history, len(history))
