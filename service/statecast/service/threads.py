"""Keeping long work off the event loop, and heavy work from taking every core."""

import asyncio
import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from statecast.service import limits
from statecast.service.errors import ServiceError

Result = TypeVar("Result")

# Shorter work is done in place: handing it to a thread would cost a good part of it.
LONG_SECONDS = 0.002
# Longer work waits for one of a few turns.
HEAVY_SECONDS = 0.25


async def compute(seconds: float, work: Callable[[], Result]) -> Result:
    """Do work that takes about `seconds`, in a thread if that is long."""
    return await asyncio.to_thread(work) if seconds > LONG_SECONDS else work()


class Analyses:
    """Runs work of unknown length, such as a fit, a few at a time and apart from the ticks."""

    def __init__(self, plural: str, most_waiting: int) -> None:
        self._plural = plural
        self._most_waiting = most_waiting
        self._turns = asyncio.Semaphore(limits.RUNNING_ANALYSES)
        self._waiting = 0

    async def compute(self, seconds: float, work: Callable[[], Result]) -> Result:
        """Like the function `compute`, but heavy work takes a turn, and too much is refused."""
        limits.check_work(seconds)
        return await (self.run(work) if seconds > HEAVY_SECONDS else compute(seconds, work))

    async def run(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= self._most_waiting:
            raise ServiceError("OVERLOADED", f"too many {self._plural} are waiting; try later")
        self._waiting += 1
        try:
            await self._turns.acquire()
        finally:
            self._waiting -= 1
        outcome: Future[Result] = Future()
        outcome.set_running_or_notify_cancel()
        # The thread keeps its turn even if the caller leaves. It is a daemon, which does not hold
        # up the server's exit.
        thread = threading.Thread(target=_settle, args=(outcome, work), daemon=True)
        timer = asyncio.get_running_loop().call_later(limits.ANALYSIS_SECONDS, _interrupt, thread)
        finished = asyncio.wrap_future(outcome)
        finished.add_done_callback(lambda _: self._turns.release())
        finished.add_done_callback(lambda _: timer.cancel())
        thread.start()
        return await asyncio.shield(finished)


class _Overdue(BaseException):
    """Not an `Exception`, so that the work cannot take it for a failure of its own."""


def _interrupt(thread: threading.Thread) -> None:
    """Raise in the thread, as Ctrl-C would in the main one, once it next runs Python."""
    if thread.is_alive() and thread.ident:
        identity, error = ctypes.c_ulong(thread.ident), ctypes.py_object(_Overdue)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, error)


def _settle(outcome: Future[Result], work: Callable[[], Result]) -> None:
    try:
        outcome.set_result(work())
    except Exception as error:
        outcome.set_exception(error)
    except _Overdue:
        if not outcome.done():
            message = f"the limit is {limits.ANALYSIS_SECONDS:g} seconds; do this one offline"
            outcome.set_exception(limits.LimitError(message))
