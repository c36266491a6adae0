"""Keeping long work off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from statecast.service import limits
from statecast.service.errors import ServiceError

Result = TypeVar("Result")

# Shorter work is done in place: handing it to a thread would cost a good part of it.
LONG_SECONDS = 0.002


async def compute(seconds: float, work: Callable[[], Result]) -> Result:
    """Do work that takes about `seconds`, in a thread if that is long."""
    return await asyncio.to_thread(work) if seconds > LONG_SECONDS else work()


class Analyses:
    """Runs work of unknown length, such as a fit, a few at a time and apart from the ticks."""

    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(limits.RUNNING_ANALYSES)
        self._waiting = 0

    async def run(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= limits.WAITING_ANALYSES:
            raise ServiceError("OVERLOADED", "too many fits and smooths are waiting; try later")
        self._waiting += 1
        try:
            await self._turns.acquire()
        finally:
            self._waiting -= 1
        outcome: Future[Result] = Future()
        outcome.set_running_or_notify_cancel()
        # A thread cannot be stopped. So it keeps its turn even if the caller leaves, and it is a
        # daemon, which does not hold up the server's exit.
        finished = asyncio.wrap_future(outcome)
        finished.add_done_callback(lambda _: self._turns.release())
        threading.Thread(target=_settle, args=(outcome, work), daemon=True).start()
        return await asyncio.shield(finished)


def _settle(outcome: Future[Result], work: Callable[[], Result]) -> None:
    try:
        outcome.set_result(work())
    except Exception as error:
        outcome.set_exception(error)
