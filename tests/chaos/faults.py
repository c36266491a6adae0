"""What goes wrong. Each fault puts right what it broke, and then returns."""

import asyncio
import signal
import time
from collections import Counter

from statecast.service.stores.redis_keys import SLOTS
from tests.chaos.proxy import CUTS
from tests.service.redis_groups import eventually

ON_SERVERS = ["kill_server", "pause_server"]
ON_REDIS = {
    "single": ["kill_redis", "pause_redis", "flush_scripts"],
    "cluster": ["kill_redis", "flush_scripts"],
    "sentinel": ["crash_master", "crash_master_ahead_of_replica", "order_fail_over"],
}


class Faults:
    def __init__(self, redis, replicas, proxies, random, deadline):
        self._pause_seconds = 1.25 * deadline
        self.counts = Counter()
        self.fail_overs = []  # when each began, and its kind
        self.redis_in_use = asyncio.Lock()
        self._redis, self._proxies, self._random = redis, proxies, random
        self._untouched = list(replicas)

    def arm_proxies(self):
        for proxy in self._proxies:
            if self._random.random() < 0.6:
                proxy.pending.append(self._pick(CUTS))

    async def inject(self, name):
        self.counts[name] += 1
        if name in ON_SERVERS:
            self._untouched.remove(replica := self._pick(self._untouched))
            await getattr(self, f"_{name}")(replica)
            self._untouched.append(replica)
        else:
            async with self.redis_in_use:
                await getattr(self, f"_{name}")(self._pick(self._redis.nodes))

    async def keep_moving_slots(self, finished, random):
        while not finished.is_set():
            async with self.redis_in_use:
                await asyncio.to_thread(self._move_slot, SLOTS[random.integers(len(SLOTS))])
            self.counts["move_slot"] += 1

    def _move_slot(self, slot):
        for _ in self._redis.moving(slot):
            time.sleep(0.01)

    def _pick(self, choices):
        return choices[self._random.integers(len(choices))]

    async def _kill_server(self, replica):
        replica.kill()
        await asyncio.sleep(0.2)
        await replica.start()

    async def _pause_server(self, replica):
        await _pause(replica.signal, self._pause_seconds)

    async def _kill_redis(self, node):
        node.kill()
        await asyncio.sleep(0.2)
        await asyncio.to_thread(node.start)
        await asyncio.to_thread(self._redis.settle)

    async def _pause_redis(self, node):
        await _pause(node.process.send_signal, self._pause_seconds)

    async def _flush_scripts(self, node):
        await asyncio.to_thread(node.client.script_flush)

    async def _crash_master(self, _):
        master, _ = await self._begin_fail_over("the master crashed")
        master.kill()
        await self._end_fail_over(master, master.start)

    async def _crash_master_ahead_of_replica(self, _):
        master, replica = await self._begin_fail_over("it crashed 0.3 s ahead of its replica")
        replica.process.send_signal(signal.SIGSTOP)
        master("CLIENT", "KILL", "TYPE", "replica")
        await asyncio.sleep(0.3)
        master.kill()
        replica.process.send_signal(signal.SIGCONT)
        await self._end_fail_over(master, master.start)

    async def _order_fail_over(self, _):
        master, _ = await self._begin_fail_over("SENTINEL FAILOVER, with the master alive")
        sentinel, name = self._redis.sentinels[0], self._redis.NAME

        def has_moved():
            """A sentinel drops a fail-over that times out, so order one until it has happened."""
            if int(sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)[1]) != master.port:
                return True
            sentinel("SENTINEL", "FAILOVER", name)
            return False

        await asyncio.to_thread(eventually, has_moved)
        await self._end_fail_over(master, lambda: None)

    async def _begin_fail_over(self, kind):
        pair = await asyncio.to_thread(self._redis.settle)
        self.fail_overs.append((time.monotonic(), kind))
        return pair

    async def _end_fail_over(self, deposed, bring_back):
        await asyncio.to_thread(eventually, lambda: self._redis.master() not in (None, deposed))
        await asyncio.to_thread(bring_back)
        await asyncio.to_thread(self._redis.settle)


async def _pause(send_signal, seconds):
    send_signal(signal.SIGSTOP)
    try:
        await asyncio.sleep(seconds)
    finally:
        send_signal(signal.SIGCONT)
