"""Streams in Redis. A commit is a script call or two, in one round trip."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from statecast.service.errors import ServiceError
from statecast.service.stores import redis_scripts as scripts
from statecast.service.stores.interface import (
    CONFLICT,
    Append,
    Commit,
    Replace,
    Store,
    StoreError,
    id_range,
)
from statecast.service.stores.redis_checks import check_server
from statecast.service.stores.redis_keys import INDEX_KEYS, SHARDS, page_key, stream_keys
from statecast.service.stores.redis_link import Command, RedisLink, read_result

Item = TypeVar("Item")

_STREAMS_PER_CALL = 1_024  # Redis serves nobody else while a script runs


class RedisStore(Store):
    def __init__(self, url: str, timeout: float) -> None:
        self._link = RedisLink(url, timeout)
        self.description = f"redis:{self._link.address}"

    async def open(self) -> list[str]:
        return await check_server(self._link)

    async def close(self) -> None:
        await self._link.close()

    async def probe(self) -> None:
        await self._read([_call(scripts.PROBE, ())])

    async def load(self, stream_ids: Sequence[str]) -> list[bytes | None]:
        calls = [_call(scripts.LOAD, list(map(page_key, part))) for part in _parts(stream_ids)]
        return [page for pages in await self._read(calls) for page in pages]

    async def load_with_history(self, stream_id: str) -> tuple[bytes, list[bytes]] | None:
        call = _call(scripts.LOAD_WITH_HISTORY, stream_keys(stream_id)[:2])
        [(page, history)] = await self._read([call])
        return None if page is None else (page, history)

    async def commit(self, commit: Commit) -> dict[str, ServiceError]:
        calls = [
            *map(_append_call, _parts(commit.appends)),
            *map(_replace_call, _parts(commit.replaces)),
        ]
        replies = await self._link.exchange([command for command, _ in calls])
        failures: dict[str, ServiceError] = {}
        for (_, stream_ids), reply in zip(calls, replies, strict=True):
            if isinstance(reply, StoreError):
                failures |= dict.fromkeys(stream_ids, reply)
            elif reply:
                failures |= {stream_ids[place]: CONFLICT for place in reply}
        return failures

    async def delete(self, stream_id: str) -> bool:
        call = _call(scripts.DELETE, stream_keys(stream_id), stream_id)
        [reply] = await self._link.exchange([call])
        if isinstance(reply, StoreError):
            raise reply
        return bool(reply)

    async def list_ids(self, prefix: str, after: str, count: int) -> list[str]:
        """Merge the shards' indexes, asking each for little more than its share."""
        start, end = id_range(prefix, after)
        share = 2 * count // SHARDS + 8
        found: list[bytes] = []
        while len(found) < count:
            span = (b"[" + start, b"(" + end, "BYLEX", "LIMIT", 0, share)
            shards = await self._read([("ZRANGE", key, *span) for key in INDEX_KEYS])
            # Beyond the end of a list that was cut short, some ids may be missing.
            horizon = min((ids[-1] for ids in shards if len(ids) == share), default=end)
            found += (name for name in islice(heapq.merge(*shards), count) if name <= horizon)
            if horizon == end:
                break
            start = horizon + b"\0"
        return [name.decode(errors="replace") for name in found[:count]]

    async def _read(self, commands: Sequence[Command]) -> list[Any]:
        return list(map(read_result, await self._link.exchange(commands)))


def _parts(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    """What goes into each script call. One server takes the keys of all shards in one call."""
    for first in range(0, len(items), _STREAMS_PER_CALL):
        yield items[first : first + _STREAMS_PER_CALL]


def _call(script: scripts.Script, keys: Sequence[bytes], *arguments: bytes | str | int) -> Command:
    return (b"EVALSHA", script.digest, len(keys), *keys, *arguments)


def _append_call(appends: Sequence[Append]) -> tuple[Command, Sequence[str]]:
    stream_ids, offsets, expected, data = zip(*appends, strict=True)
    keys = list(map(page_key, stream_ids))
    return _call(scripts.APPEND, keys, *offsets, *expected, *data), stream_ids


def _replace_call(replaces: Sequence[Replace]) -> tuple[Command, Sequence[str]]:
    keys: list[bytes] = []
    arguments: list[bytes | str | int] = []
    for stream_id, offset, expected, page, moved, added, history_length in replaces:
        keys += stream_keys(stream_id)
        arguments += (stream_id, offset, expected, page, history_length, len(moved), len(added))
        for start, end in moved:
            arguments += (start, end - 1)
        arguments += added
    return _call(scripts.REPLACE, keys, *arguments), [write.stream_id for write in replaces]
