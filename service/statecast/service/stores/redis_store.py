"""Streams in Redis. A commit is one round trip: a script call or two, or so for each shard."""

import asyncio
import math
import secrets
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from operator import itemgetter
from time import monotonic
from typing import Any, TypeAlias

import numpy as np

from statecast.service.errors import ServiceError
from statecast.service.stores import redis_keys as keys
from statecast.service.stores import redis_scripts as scripts
from statecast.service.stores.interface import (
    CONFLICT,
    Append,
    Appends,
    Commit,
    Replace,
    Store,
    StoreError,
    Version,
    id_range,
)
from statecast.service.stores.redis_checks import check_masters, read_facts
from statecast.service.stores.redis_cluster import Cluster
from statecast.service.stores.redis_keys import INDEX_KEYS, SHARDS, page_keys, stream_keys
from statecast.service.stores.redis_link import (
    Command,
    RedisLink,
    Unreplicated,
    read_result,
    refusal_code,
)
from statecast.service.stores.redis_sentinel import Sentinels
from statecast.service.stores.redis_topology import OneServer, Topology
from statecast.service.stores.redis_url import read_url

Items: TypeAlias = Sequence[Any]  # tuples, each of which starts with a stream's id
Part: TypeAlias = tuple[Callable[[Items], Command], Items]  # what goes into one script call

_STREAMS_PER_CALL = 1_024  # Redis serves nobody else while a script runs
_PAUSES_FOR_A_MOVE = (0.0, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.16)
_IMPATIENT_SECONDS = 5.0  # after a slot's move has outlasted those, batches do not wait for it
# A master that refuses commits for these reasons still serves reads, and when it is full, deletes.
_STILL_READABLE = ("OOM", "MISCONF", "NOREPLICAS", "TRYAGAIN")


class RedisStore(Store):
    def __init__(self, url: str, timeout: float, replicas: int = 0) -> None:
        """A write succeeds only once so many of its master's `replicas` have it."""
        self._url, self._timeout, self._replicas = read_url(url), timeout, replicas
        self._topology: Topology
        if self._url.master_name:
            self._topology = Sentinels(self._url, timeout)
        elif self._url.cluster:
            self._topology = Cluster(self._url, timeout)
        else:
            self._topology = OneServer(
                RedisLink(self._url.addresses[0], self._url.options, timeout)
            )
        self._name = secrets.token_hex(8).encode()
        self._impatient_until = 0.0
        self._counts = [0] * SHARDS
        self.description = f"redis:{self._url.place}"

    async def open(self) -> list[str]:
        if isinstance(self._topology, OneServer):
            facts = await read_facts(self._topology.masters()[0])
            if facts.get("cluster_enabled") == "1":
                if not self._url.addresses[0].port:
                    raise OSError(f"{self._url.place} is a cluster's node: give its HOST:PORT")
                await self._topology.close()
                self._topology = Cluster(self._url, self._timeout)
        await self._topology.discover()
        return await check_masters(
            self._topology.masters(), sharded=self._topology.sharded, waits=self._replicas > 0
        )

    async def close(self) -> None:
        await self._topology.close()

    async def probe(self) -> StoreError | None:
        await self._topology.keep_up()
        reached = INDEX_KEYS if self._topology.sharded else INDEX_KEYS[:1]
        calls = [_call(scripts.PROBE, [key]) for key in reached]
        replies = await self._topology.exchange(calls, self._replicas)
        if not any(map(_is_readable, replies)):
            read_result(replies[0])
        return next((StoreError(r.cause) for r in replies if isinstance(r, StoreError)), None)

    async def load(self, stream_ids: Sequence[str]) -> list[bytes | StoreError | None]:
        """MGET is the faster, but a user may lack it, and it takes a wrong type for no key."""
        pages = await self._load(_get_call, stream_ids)
        if set(map(type, pages)) != {bytes}:
            unsure = [i for i, page in enumerate(pages) if page is None]
            again = await self._load(_load_call, [stream_ids[i] for i in unsure]) if unsure else ()
            for i, page in zip(unsure, again, strict=True):
                pages[i] = page
        return pages

    async def _load(
        self, call: Callable[[Items], Command], stream_ids: Sequence[str]
    ) -> list[bytes | StoreError | None]:
        pages: dict[tuple[str], bytes | StoreError | None] = {}
        wanted = list(zip(stream_ids))
        for items, reply in await self._run(self._parts(call, wanted)):
            if isinstance(reply, StoreError):
                forbidden = call is _get_call and refusal_code(reply) == "NOPERM"
                reply = [None if forbidden else StoreError(reply.cause)] * len(items)
            pages.update(zip(items, reply, strict=True))
        return list(map(pages.__getitem__, wanted))

    async def load_with_history(self, stream_id: str) -> tuple[bytes, list[bytes]] | None:
        """A script would copy a large record several times, while Redis served nobody else.

        So plain reads come first. They are of one moment if the history's last entry, which
        holds a version, is the same before the page is read and after. On a cluster, redirects
        could change their order.
        """
        named = page_key, listed = stream_keys(stream_id)[:2]
        if not self._topology.sharded:
            reads = ("LRANGE", listed, -1, -1), ("GET", page_key), ("LRANGE", listed, 0, -1)
            last, page, history = await self._topology.exchange(reads)
            if isinstance(page, bytes) and isinstance(history, list) and history[-1:] == last:
                return page, history
        call = _call(scripts.LOAD_WITH_HISTORY, named)
        page, history = read_result(await self._run_one(call, stream_id))
        return None if page is None else (page, history)

    async def load_history(self, stream_id: str, start: int, stop: int) -> list[bytes]:
        read = ("LRANGE", stream_keys(stream_id)[1], start, stop - 1)
        reply = await self._run_one(read, stream_id)
        is_damaged = isinstance(reply, StoreError) and "WRONGTYPE" in reply.cause
        entries: list[bytes] = [] if is_damaged else read_result(reply)
        return entries

    async def load_tails(
        self, stream_ids: Sequence[str], size: int
    ) -> list[bytes | StoreError | None]:
        def call(items: Items) -> Command:
            return _call(scripts.TAILS, page_keys(map(itemgetter(0), items)), size)

        tails = await self._load(call, stream_ids)
        return [tail.rstrip(b"\0") if type(tail) is bytes else tail for tail in tails]

    async def changed(self, versions: Sequence[Version]) -> list[str]:
        def call(items: Items) -> Command:
            stream_ids, offsets, expected = zip(*items, strict=True)
            return _call(scripts.CHANGED, page_keys(stream_ids), *offsets, *expected)

        replies = await self._run(self._parts(call, versions))
        _require_any([reply for _, reply in replies])
        return [
            items[place][0]
            for items, reply in replies
            for place in (range(len(items)) if isinstance(reply, StoreError) else reply)
        ]

    async def commit(self, commit: Commit) -> dict[str, ServiceError]:
        appends = Appends.of(commit.appends)
        if self._replicas:  # a check writes the version again, or there would be nothing to await
            appends = appends.with_checks_as_writes()
        parts = self._parts(self._append_call, appends)
        if commit.replaces:
            parts += self._parts(self._replace_call, commit.replaces)
        failures: dict[str, ServiceError] = {}
        for writes, reply in await self._run(parts, self._replicas):
            if isinstance(reply, Unreplicated):
                # This is more than the store's failure: even a duplicate's outcome is unknown.
                unknown = ServiceError(reply.reason, str(reply))
                failures |= {write[0]: unknown for write in writes}
            elif isinstance(reply, StoreError):
                failures |= {write[0]: reply for write in writes}
            elif reply:
                failures |= {writes[place][0]: CONFLICT for place in reply}
        return failures

    async def confirm(self, version: Version) -> bool:
        if self._replicas:
            for failure in (await self.commit(Commit(appends=[(*version, b"")]))).values():
                if failure is not CONFLICT:
                    raise failure
                return False
        return True

    async def reserve(self, stream_ids: Sequence[str], seconds: float) -> bool:
        def call(items: Items) -> Command:
            turns = self._turns_key(items[0][0])
            pages = page_keys(stream_id for (stream_id,) in items)
            milliseconds = math.ceil(1000 * seconds)
            return _call(scripts.RESERVE, [turns], milliseconds, *pages, turns, self._name)

        replies = await self._run(self._parts(call, list(zip(stream_ids))))
        return any(read_result(reply) for _, reply in replies)

    async def delete(self, stream_id: str, offset: int = 0, expected: bytes = b"") -> bool:
        call = _call(scripts.DELETE, stream_keys(stream_id), stream_id, offset, expected)
        reply = await self._run_one(call, stream_id, self._replicas)
        if isinstance(reply, StoreError):
            raise reply
        return bool(reply)

    async def count(self) -> int:
        replies = await self._topology.exchange([("ZCARD", key) for key in INDEX_KEYS])
        _require_any(replies)
        for shard, reply in enumerate(replies):
            if not isinstance(reply, StoreError):
                self._counts[shard] = reply
        return sum(self._counts)

    async def list_ids(
        self, prefix: str, after: str, count: int, *, partial: bool = False
    ) -> list[str]:
        """Merge the shards' indexes, asking each for little more than its share."""
        start, end = id_range(prefix, after)
        share = 2 * count // SHARDS + 8
        found: list[bytes] = []
        while len(found) < count:
            span = (b"[" + start, b"(" + end, "BYLEX", "LIMIT", 0, share)
            replies = await self._topology.exchange([("ZRANGE", key, *span) for key in INDEX_KEYS])
            shards = _require_any(replies) if partial else list(map(read_result, replies))
            # Beyond the end of a list that was cut short, some ids may be missing.
            horizon = min((ids[-1] for ids in shards if len(ids) == share), default=end)
            merged = sorted(chain.from_iterable(shards))
            found += merged[: bisect_right(merged, horizon)]
            if horizon == end:
                break
            start = horizon + b"\0"
        return [name.decode(errors="replace") for name in found[:count]]

    def _parts(self, build: Callable[[Items], Command], items: Items) -> list[Part]:
        groups = _by_shard(items) if self._topology.sharded and len(items) > 1 else [items]
        return [
            (build, group[first : first + _STREAMS_PER_CALL])
            for group in groups
            for first in range(0, len(group), _STREAMS_PER_CALL)
        ]

    async def _run_one(self, call: Command, stream_id: str, replicas: int = 0) -> Any:
        [(_, reply)] = await self._run([(lambda _: call, [(stream_id,)])], replicas)
        return reply

    async def _run(self, parts: Sequence[Part], replicas: int = 0) -> list[tuple[Items, Any]]:
        """Make the calls. Gives the items of each, with its reply.

        While a slot moves, a cluster refuses a call whose keys are not all on one node. Its streams
        then go one by one, and only those whose own keys are apart have to wait.
        """
        settled: list[tuple[Items, Any]] = []
        pauses = iter(_PAUSES_FOR_A_MOVE)
        while True:
            calls = [build(items) for build, items in parts]
            replies = await self._topology.exchange(calls, replicas)
            refused = []
            for part, reply in zip(parts, replies, strict=True):
                if refusal_code(reply) == "TRYAGAIN":
                    refused.append((part, reply))
                else:
                    settled.append((part[1], reply))
            if not refused or not await self._wait_for_move(next(pauses, None)):
                return settled + [(items, reply) for (_, items), reply in refused]
            parts = [(build, [item]) for (build, items), _ in refused for item in items]

    async def _wait_for_move(self, pause: float | None) -> bool:
        if pause is None:
            self._impatient_until = monotonic() + _IMPATIENT_SECONDS
        if pause is None or (pause and monotonic() < self._impatient_until):
            return False
        await asyncio.sleep(pause)
        return True

    def _turns_key(self, stream_id: str) -> bytes:
        if self._topology.sharded:
            return keys.SHARD_TURNS_KEYS[keys.shard_of_stream(stream_id)]
        return keys.TURNS_KEY

    def _append_call(self, appends: Sequence[Append]) -> Command:
        """One argument holds all the writes, since arguments are costly on both sides."""
        writes = Appends.of(appends)
        pages, turns = page_keys(writes.stream_ids), self._turns_key(writes.stream_ids[0])
        return _call(scripts.APPEND, pages, writes.text, turns, self._name)

    def _replace_call(self, replaces: Sequence[Replace]) -> Command:
        named: list[bytes] = []
        arguments: list[bytes | str | int] = []
        for stream_id, offset, expected, page, moved, added, length, cut in replaces:
            named += stream_keys(stream_id)[: 2 if expected else 3]
            arguments += (stream_id, offset, expected, page, length, cut, len(moved), len(added))
            for start, end in moved:
                arguments += (start, end - 1)
            arguments += added
        turns = self._turns_key(replaces[0].stream_id)
        return _call(scripts.REPLACE, named, *arguments, turns, self._name)


def _by_shard(items: Items) -> list[Items]:
    stream_ids = items.stream_ids if isinstance(items, Appends) else [item[0] for item in items]
    shards = np.fromiter(keys.shards_of(map(str.encode, stream_ids)), np.uint8, len(items))
    order, edges = np.argsort(shards, kind="stable"), np.bincount(shards).cumsum().tolist()
    ordered = items.select(order) if isinstance(items, Appends) else [items[i] for i in order]
    return [ordered[start:end] for start, end in pairwise([0, *edges]) if start < end]


def _is_readable(reply: object) -> bool:
    """Whether a master that gave this reply to a write is of any use."""
    if isinstance(reply, Unreplicated) or not isinstance(reply, StoreError):
        return True
    return refusal_code(reply) in _STILL_READABLE


def _require_any(replies: Sequence[Any]) -> list[Any]:
    """The replies to the reads that succeeded. Raises if all failed."""
    sound = [reply for reply in replies if not isinstance(reply, StoreError)]
    return sound or list(map(read_result, replies))


def _call(script: scripts.Script, named: Sequence[bytes], *arguments: bytes | str | int) -> Command:
    return (b"EVALSHA", script.digest, len(named), *named, *arguments)


def _get_call(items: Items) -> Command:
    return (b"MGET", *page_keys(map(itemgetter(0), items)))


def _load_call(items: Items) -> Command:
    return _call(scripts.LOAD, page_keys(stream_id for (stream_id,) in items))
