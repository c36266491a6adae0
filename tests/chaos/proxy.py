"""A TCP proxy on loopback that can be told to cut connections at a commit."""

import asyncio
from collections import Counter, deque
from contextlib import suppress

from tests.service.redis_groups import HOST, lasting_port

# The request never arrives; it arrives and its reply does not; it arrives after its sender gave up.
CUTS = ("before", "after", "late")
_REPLY_SECONDS, _LATE_SECONDS = 0.05, 0.4


class Proxy:
    def __init__(self, target_port, is_commit):
        self.port = lasting_port()
        self.pending = deque(maxlen=2)  # of CUTS, for the next commits
        self.cuts = Counter()
        self._target_port, self._is_commit = target_port, is_commit
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, HOST, self.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, requests, client):
        self._tasks.add(task := asyncio.current_task())
        task.add_done_callback(self._tasks.discard)
        with suppress(OSError, asyncio.CancelledError):
            try:
                replies, target = await asyncio.open_connection(HOST, self._target_port)
                answering = asyncio.create_task(_relay(replies, client))
                try:
                    await self._forward(requests, client, target, answering)
                finally:
                    answering.cancel()
                    target.close()
            finally:
                client.close()

    async def _forward(self, requests, client, target, answering):
        while data := await requests.read(1 << 20):
            if not (self.pending and self._is_commit(data)):
                target.write(data)
                continue
            cut = self.pending.popleft()
            self.cuts[cut] += 1
            answering.cancel()
            if cut == "late":
                client.close()
                await asyncio.sleep(_LATE_SECONDS)
            if cut != "before":
                target.write(data)
                await asyncio.sleep(_REPLY_SECONDS)
            return


async def _relay(source, sink):
    with suppress(OSError):
        while data := await source.read(1 << 20):
            sink.write(data)
    sink.close()


def commits_to_redis(data):
    return b"turns\r\n" in data  # among the last arguments of both scripts that write


def carries_ticks(data):
    return b"chaos/" in data and len(data) > 60
