"""Which Redis server a command goes to."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

from statecast.service.stores.redis_link import Command, RedisLink
from statecast.service.stores.redis_url import Address, RedisUrl


class Topology(ABC):
    sharded = False  # a call may then touch the keys of one shard only

    @abstractmethod
    def masters(self) -> list[RedisLink]: ...

    @abstractmethod
    async def exchange(self, commands: Sequence[Command], replicas: int = 0) -> list[Any]:
        """As `RedisLink.exchange`. The commands may run in any order."""

    async def discover(self) -> None:  # noqa: B027 (one server has nothing to find)
        """Find the masters, or raise `OSError`."""

    async def keep_up(self) -> None:  # noqa: B027
        """Look for a change of masters that no failure would reveal."""

    @abstractmethod
    async def close(self) -> None: ...


class OneServer(Topology):
    def __init__(self, link: RedisLink) -> None:
        self._link = link

    def masters(self) -> list[RedisLink]:
        return [self._link]

    async def exchange(self, commands: Sequence[Command], replicas: int = 0) -> list[Any]:
        return await self._link.exchange(commands, replicas=replicas)

    async def close(self) -> None:
        await self._link.close()


class Links(dict[Address, RedisLink]):
    """Links to servers that come and go, each made when it is first needed.

    They are mostly announced by IP address, so a certificate for a host of the URL will do.
    """

    def __init__(self, url: RedisUrl, timeout: float) -> None:
        self._options, self._timeout = url.options, timeout
        self._names = [address.host for address in url.addresses]

    def __missing__(self, address: Address) -> RedisLink:
        link = self[address] = RedisLink(address, self._options, self._timeout, self._names)
        return link

    async def keep_only(self, addresses: Collection[Address | None]) -> None:
        for link in [self.pop(address) for address in list(self) if address not in addresses]:
            await link.close()
