"""Redis Cluster: each shard's master, and the redirections while slots move or masters change.

A command is sent a second time only after MOVED or ASK, which say that it did not run.
"""

import asyncio
import random
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

from statecast.service.stores.errand import Errand
from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_keys import SHARDS, SLOTS, shard_of_key
from statecast.service.stores.redis_link import Command, RedisLink, Refusal, fields_of, refusal_code
from statecast.service.stores.redis_topology import Links, Topology
from statecast.service.stores.redis_url import Address, RedisUrl

_REDIRECTIONS = 6
_UNSERVED = StoreError("no node of the cluster serves this stream's slot")


class _Route(NamedTuple):
    address: Address | None
    asking: bool = False


class Cluster(Topology):
    sharded = True

    def __init__(self, url: RedisUrl, timeout: float) -> None:
        self._seeds = url.addresses
        self._nodes = set(url.addresses)
        self._links = Links(url, timeout)
        self._owners: list[Address | None] = [None] * SHARDS
        self._outdated = False
        self._search = Errand(self._rediscover)

    def masters(self) -> list[RedisLink]:
        return [self._links[address] for address in dict.fromkeys(self._owners) if address]

    async def exchange(self, commands: Sequence[Command], replicas: int = 0) -> list[Any]:
        if self._outdated:
            await self._search.give_a_moment()
        replies: list[Any] = [_UNSERVED] * len(commands)
        routes = {i: _Route(self._owners[_shard_of(each)]) for i, each in enumerate(commands)}
        for _ in range(_REDIRECTIONS):
            if not routes:
                break
            shares: dict[_Route, list[int]] = defaultdict(list)
            for place, route in routes.items():
                shares[route].append(place)
            sends = [
                self._send(route, places, commands, replies, replicas)
                for route, places in shares.items()
            ]
            onward = [await sends[0]] if len(sends) == 1 else await asyncio.gather(*sends)
            routes = {place: route for some in onward for place, route in some.items()}
        return replies

    async def discover(self) -> None:
        """Any node may be behind the others, and its MOVED will then put that right."""
        links = [self._links[address] for address in self._nodes]
        causes = []
        for link in sorted(links, key=lambda link: (not link.reachable, random.random())):
            [ranges] = await link.exchange([("CLUSTER", "SLOTS")])
            if ranges and not isinstance(ranges, StoreError):
                self._read_ranges(ranges, link.address)
                await self._links.keep_only(self._nodes)
                return
            causes.append(f"{link.address}: {ranges.cause if ranges else 'it has no slots'}")
        raise OSError(f"cannot use the Redis cluster at {causes[0]}")

    async def close(self) -> None:
        await self._search.cancel()
        await self._links.keep_only(())

    async def _rediscover(self) -> None:
        with suppress(OSError):
            await self.discover()
            self._outdated = False

    def _read_ranges(self, ranges: Sequence[Sequence[Any]], source: Address) -> None:
        owners: list[Address | None] = [None] * SHARDS
        self._nodes = set(self._seeds)
        for first, last, *nodes in ranges:
            addresses = [self._read_node(node, source) for node in nodes]
            self._nodes.update(addresses)
            for shard, slot in enumerate(SLOTS):
                if first <= slot <= last:
                    owners[shard] = addresses[0]
        self._owners = owners

    def _read_node(self, node: Sequence[Any], source: Address) -> Address:
        """A node is its endpoint, its port, its id, and a list of further keys and values."""
        address = _address((node[0] or b"").decode(), node[1], source)
        if name := fields_of(node[3] if len(node) > 3 else ()).get(b"hostname"):
            self._links[address].also_named(name.decode())
        return address

    async def _send(
        self,
        route: _Route,
        places: Sequence[int],
        commands: Sequence[Command],
        replies: list[Any],
        replicas: int,
    ) -> dict[int, _Route]:
        """Fill in some of the replies. Returns where to send the commands that were redirected."""
        if route.address is None:
            self._outdated = True
            return {}
        link, onward = self._links[route.address], {}
        share = [commands[place] for place in places]
        answers = await link.exchange(share, asking=route.asking, replicas=replicas)
        for place, reply in zip(places, answers, strict=True):
            replies[place] = reply
            if isinstance(reply, Refusal) and reply.code in ("MOVED", "ASK"):
                host, _, port = reply.text.rpartition(" ")[2].rpartition(":")
                target = _address(host, int(port), route.address)
                onward[place] = _Route(target, reply.code == "ASK")
                if reply.code == "MOVED":
                    self._owners[_shard_of(commands[place])] = target
                    self._nodes.add(target)
            elif isinstance(reply, StoreError) and refusal_code(reply) != "TRYAGAIN":
                self._outdated = True
        return onward


def _shard_of(command: Command) -> int:
    return shard_of_key(cast(bytes, command[3 if command[0] == b"EVALSHA" else 1]))


def _address(host: str, port: int, source: Address) -> Address:
    """A node that does not know the host means the one at which it was itself reached."""
    return Address(source.host if host in ("", "?") else host, port)
