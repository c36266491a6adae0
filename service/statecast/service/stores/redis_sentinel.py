"""Redis Sentinel: one master at a time, as the sentinels name it."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from statecast.service.stores.errand import Errand
from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_link import Command, RedisLink, fields_of
from statecast.service.stores.redis_topology import Links, Topology
from statecast.service.stores.redis_url import Address, RedisUrl

_SENTINEL_SECONDS = 2.0

_log = logging.getLogger(__name__)


class _Opinion(NamedTuple):
    epoch: int  # it rises with each fail-over
    master: Address


class Sentinels(Topology):
    """While no sentinel answers, the last master that they named stays in use."""

    _master: Address

    def __init__(self, url: RedisUrl, timeout: float) -> None:
        patience = min(timeout, _SENTINEL_SECONDS)
        self._sentinels = [
            RedisLink(each, url.sentinel_options, patience) for each in url.addresses
        ]
        self._name = url.master_name
        self._links = Links(url, timeout)
        self._epoch = -1
        self._outdated = False
        self._search = Errand(self._rediscover)

    def masters(self) -> list[RedisLink]:
        return [self._links[self._master]]

    async def exchange(self, commands: Sequence[Command], replicas: int = 0) -> list[Any]:
        if self._outdated:
            await self._search.give_a_moment()
        replies = await self._links[self._master].exchange(commands, replicas=replicas)
        if replies:
            self._outdated = isinstance(replies[-1], StoreError)
        return replies

    async def discover(self) -> None:
        answers = await asyncio.gather(*map(self._ask, self._sentinels))
        opinions = [answer for answer in answers if isinstance(answer, _Opinion)]
        if not opinions:
            raise OSError(answers[0])
        epoch, master = max(opinions)
        # A sentinel that was cut off may be the only one to answer. Epochs also start again when
        # sentinels are set up anew, but then they all agree, or the master in use has failed.
        if epoch < self._epoch and len(opinions) < len(answers) and not self._outdated:
            return
        if self._epoch >= 0 and master != self._master:
            _log.warning("the sentinels have made %s the master", master)
        self._epoch, self._master = epoch, master
        await self._links.keep_only([master])

    async def keep_up(self) -> None:
        """A master that was deposed while alive goes on taking writes, and later drops them."""
        await self._search.give_a_moment()

    async def close(self) -> None:
        await self._search.cancel()
        await self._links.keep_only(())
        for link in self._sentinels:
            await link.close()

    async def _rediscover(self) -> None:
        with suppress(OSError):
            await self.discover()

    async def _ask(self, sentinel: RedisLink) -> _Opinion | str:
        """Only the second command names the new master while a fail-over is being finished."""
        fields, master = await sentinel.exchange(
            [
                ("SENTINEL", "MASTER", self._name),
                ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._name),
            ]
        )
        if master is None:
            return f"the sentinel at {sentinel.address} knows no master named {self._name!r}"
        for reply in (master, fields):
            if isinstance(reply, StoreError):
                return f"cannot use the sentinel at {sentinel.address}: {reply.cause}"
        epoch = fields_of(fields)[b"config-epoch"]
        return _Opinion(int(epoch), Address(master[0].decode(), int(master[1])))
