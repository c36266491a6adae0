"""Work in the background, such as finding a new master, that requests only briefly wait for."""

import asyncio
from collections.abc import Callable, Coroutine
from time import monotonic
from typing import Any

_MOMENT_SECONDS = 0.25
_REST_SECONDS = 0.05


class Errand:
    """It runs once at a time, and with a rest between runs, however many ask for it."""

    def __init__(self, work: Callable[[], Coroutine[Any, Any, object]]) -> None:
        self._work = work
        self._task: asyncio.Task[object] | None = None
        self._started = 0.0

    async def give_a_moment(self) -> None:
        """Start it if need be, and wait for it unless it has already proved slow."""
        if self._task is None or (self._task.done() and self._age() > _REST_SECONDS):
            self._task, self._started = asyncio.create_task(self._work()), monotonic()
        if not self._task.done() and (left := _MOMENT_SECONDS - self._age()) > 0:
            await asyncio.wait([self._task], timeout=left)

    async def cancel(self) -> None:
        if self._task is not None and self._task.cancel():
            await asyncio.wait([self._task])

    def _age(self) -> float:
        return monotonic() - self._started
