"""Keeping long work off the event loop, and stopping it when its caller or its time is gone."""

import asyncio
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import ContextVar, copy_context
from queue import SimpleQueue
from time import monotonic
from typing import Any, TypeVar

from statecast.service import limits
from statecast.service.errors import ServiceError

Value = TypeVar("Value")

# Shorter work is done in place: handing it to a thread would cost a good part of it.
LONG_SECONDS = 0.002
# Longer work has queues of its own, so that it cannot hold up what is merely long.
HEAVY_SECONDS = 0.25

_NICENESS = 10

_budget: ContextVar[tuple[asyncio.Future[Any], float] | None] = ContextVar("budget", default=None)
_background_work: SimpleQueue[Callable[[], None]] = SimpleQueue()
_idle_threads = threading.Semaphore(0)


class AbandonedError(Exception):
    """The caller has left, so nobody waits for this work."""


def work_for(caller: asyncio.Future[Any]) -> None:
    """From here on, `check_budget` stops this task and its threads if `caller` is cancelled."""
    _budget.set((caller, monotonic() + limits.ANALYSIS_SECONDS))


def check_budget() -> None:
    """Long work calls this every few milliseconds."""
    if (budget := _budget.get()) is not None:
        if budget[0].cancelled():
            raise AbandonedError
        if monotonic() > budget[1]:
            limit = f"the limit is {limits.ANALYSIS_SECONDS:g} seconds by the clock"
            raise limits.LimitError(f"{limit}; ask for less at a time, or do this offline")


async def compute(seconds: float, work: Callable[[], Value]) -> Value:
    """Do work that takes about `seconds`, in a thread if that is long."""
    if seconds > HEAVY_SECONDS:
        return await _in_background(work)
    return await asyncio.to_thread(work) if seconds > LONG_SECONDS else work()


class WorkQueue:
    """Work of one sort that is not a tick. A few pieces run at a time, and the rest wait."""

    def __init__(self, plural: str, most_waiting: int) -> None:
        self._plural = plural
        self._most_waiting = most_waiting
        self._heavy = asyncio.Semaphore(limits.RUNNING_ANALYSES)
        self._long = asyncio.Semaphore(limits.RUNNING_ANALYSES)
        self._waiting = 0

    async def compute(self, seconds: float, work: Callable[[], Value]) -> Value:
        """Do work that takes about `seconds`, unless that is past the limit."""
        limits.check_work(seconds)
        if seconds > HEAVY_SECONDS:
            return await self.run(work)
        return await self._in_place_of(self._long, work) if seconds > LONG_SECONDS else work()

    async def run(self, work: Callable[[], Value]) -> Value:
        """Do work that is heavy, or of unknown length."""
        if self._waiting >= self._most_waiting:
            raise ServiceError("OVERLOADED", f"too many {self._plural} are waiting; try later")
        return await self._in_place_of(self._heavy, work)

    async def _in_place_of(self, places: asyncio.Semaphore, work: Callable[[], Value]) -> Value:
        self._waiting += places is self._heavy
        try:
            await places.acquire()
        finally:
            self._waiting -= places is self._heavy
        caller: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def budgeted() -> Value:
            work_for(caller)
            return work()

        def end(finished: asyncio.Future[Value]) -> None:
            places.release()  # only now, since the thread outlasts its caller by a moment
            finished.exception()  # which nobody else may be left to take

        finished = _in_background(budgeted)
        finished.add_done_callback(end)
        try:
            return await asyncio.shield(finished)
        finally:
            caller.cancel()


def give_way() -> None:
    """Have the system run this thread only in the time that ticks leave."""
    if sys.platform == "linux":  # elsewhere a priority is the whole process's
        with suppress(OSError):
            os.nice(_NICENESS)


def _in_background(work: Callable[[], Value]) -> asyncio.Future[Value]:
    """In a thread that does only such work, since a priority cannot be raised again."""
    outcome: Future[Value] = Future()
    outcome.set_running_or_notify_cancel()
    context = copy_context()

    def settle() -> None:
        try:
            outcome.set_result(context.run(work))
        except Exception as error:
            outcome.set_exception(error)

    _background_work.put(settle)
    if not _idle_threads.acquire(blocking=False):
        # Unlike those of concurrent.futures, it holds up no exit.
        threading.Thread(target=_work_in_background, daemon=True).start()
    return asyncio.wrap_future(outcome)


def _work_in_background() -> None:
    give_way()
    while True:
        _background_work.get()()
        _idle_threads.release()
