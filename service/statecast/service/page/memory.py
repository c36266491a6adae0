"""What the page has worked out already, so that many open pages cost little more than one."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Hashable
from time import monotonic
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

Value = TypeVar("Value")


class Memory(Generic[Value]):
    """The values of the keys that were last asked for. Check the caller's grant first."""

    def __init__(self, most: int, seconds: float = math.inf) -> None:
        self._most, self._seconds = most, seconds
        self._values: dict[Hashable, tuple[Hashable, Value, float]] = {}
        self._locks: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def get(
        self, key: Hashable, version: Hashable, make: Callable[[], Awaitable[Value]]
    ) -> Value:
        """Made anew if it is too old or of another version. Callers meanwhile share the work."""
        async with self._locks.setdefault(key, asyncio.Lock()):
            known = self._values.pop(key, None)
            if known is None or known[0] != version or monotonic() - known[2] > self._seconds:
                known = version, await make(), monotonic()
            self._values[key] = known
            if len(self._values) > self._most:
                del self._values[next(iter(self._values))]
        return known[1]
