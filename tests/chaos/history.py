"""One run: three replicas and their writers, a fault in each phase, and then the check.

The seed fixes the ticks, the calls and the faults. Where a fault falls among the commits is left to
the machine's timing.
"""

import asyncio
import json
import logging
from collections import Counter
from contextlib import AsyncExitStack
from typing import NamedTuple

import numpy as np

from statecast.client import AsyncClient
from tests.chaos.amending import Amender
from tests.chaos.checker import applied_again, check
from tests.chaos.faults import ON_REDIS, ON_SERVERS, Faults
from tests.chaos.feeds import rules
from tests.chaos.proxy import Proxy, carries_ticks, commits_to_redis
from tests.chaos.replicas import Replica
from tests.chaos.sabotage import SABOTAGE
from tests.chaos.writers import writers_of
from tests.service.redis_groups import HOST, Cluster, Sentinels, Setup, Single

LAYOUTS = {"single": Single, "cluster": Cluster, "sentinel": Sentinels}
SAFEGUARDS = [*SABOTAGE, "wait"]  # the last is the setting wait_for_replicas

_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    layout: str = "single"
    streams: int = 1_000
    ticks: int = 200  # for each stream, and each of its writers
    rounds: int = 4  # how often each kind of fault comes
    faults: tuple = ()  # the kinds that come, if not all those of the layout
    seed: int = 1
    without: str | None = None  # one of SAFEGUARDS
    resend: bool = False  # after a fail-over, clients make up for what Redis lost
    deadline: int = 2  # of each call, in seconds; a crowded machine needs more
    seconds: int = 1_200  # it fails if it takes longer

    @property
    def may_lose(self):
        return self.layout == "sentinel" and self.resend

    @property
    def wait_for_replicas(self):
        return int(self.layout == "sentinel" and not self.resend and self.without != "wait")


class Report(NamedTuple):
    findings: list
    answers: Counter  # by outcome
    faults: Counter
    dropped: Counter  # acknowledged ticks that Redis lost, by the kind of fail-over


def run(plan, program, folder):
    with LAYOUTS[plan.layout](Setup(program, folder)) as redis:
        return asyncio.run(asyncio.wait_for(_run(plan, redis, folder), plan.seconds))


async def _run(plan, redis, folder):
    random, may_lose = np.random.default_rng(plan.seed), plan.may_lose
    async with AsyncExitStack() as stack:
        url, behind = await _proxy_redis(plan, redis, stack)
        replicas, before = await _start_replicas(plan, url, folder, stack)
        addresses = [f"{HOST}:{proxy.port}" for proxy in before]
        writers = writers_of(addresses, plan, random, only_given=may_lose)
        for writer in writers:
            writer.resumes = may_lose
            await stack.enter_async_context(writer.client)
        amenders = [] if may_lose else [Amender(addresses, plan, random.spawn(1)[0])]
        for amender in amenders:
            await stack.enter_async_context(amender.client)
            await stack.enter_async_context(amender.corrector)
        faults = Faults(redis, replicas, before + behind, random, plan.deadline)
        await _send_through_faults(plan, writers + amenders, faults, random.spawn(1)[0])
        for proxy in before + behind:
            proxy.pending.clear()
            side = "client" if proxy in before else "store"
            faults.counts.update({f"cut_{side}_{cut}": n for cut, n in proxy.cuts.items()})
        for writer in writers if may_lose else ():  # a stream's last ticks have no next to tell
            await writer.resume(writer.feeds)
            await writer.send_up_to(plan.ticks)
        feeds = [feed for writer in writers for feed in writer.feeds]
        _log.info("%9d answers: checking", _answered(writers))
        async with AsyncClient(addresses) as client:
            findings = await check(url, feeds, client, may_lose=may_lose)
            for amender in amenders:
                findings += await amender.check(client)
        for replica in replicas:
            assert plan.without in SABOTAGE or "Traceback" not in replica.log.read_text(), (
                replica.log.read_text()
            )
    answers = Counter(told.outcome.name.lower() for feed in feeds for told in feed.told)
    answers += sum((amender.answers for amender in amenders), Counter())
    dropped = _dropped(feeds, faults.fail_overs) if may_lose else Counter()
    return Report(findings, answers, faults.counts, dropped)


async def _proxy_redis(plan, redis, stack):
    if plan.layout == "sentinel":  # sentinels give out the address that they themselves use
        return redis.url, []
    proxies = []
    for node in redis.nodes:
        proxies.append(await stack.enter_async_context(Proxy(node.port, commits_to_redis)))
        if plan.layout == "cluster":
            node.client.config_set("cluster-announce-port", proxies[-1].port)
            node.client.config_rewrite()
    return "redis://" + ",".join(f"{HOST}:{proxy.port}" for proxy in proxies), proxies


async def _start_replicas(plan, url, folder, stack):
    config = folder / "statecast.json"
    settings = {
        "redis": url,
        "metrics_listen": "off",
        "store_timeout": 0.75 * plan.deadline,
        "wait_for_replicas": plan.wait_for_replicas,
        "rules": rules(),
    }
    config.write_text(json.dumps({**settings, "kept_ticks": 5 * plan.ticks}))  # all, to check them
    replicas = [Replica(config, plan.without, plan.seconds) for _ in range(3)]
    for replica in replicas:
        stack.callback(replica.kill)
        await replica.start()
    return replicas, [
        await stack.enter_async_context(Proxy(r.port, carries_ticks)) for r in replicas
    ]


async def _send_through_faults(plan, writers, faults, random):
    """A fault may last into the next phase, and so overlap with the next fault."""
    kinds = plan.faults or ON_SERVERS + ON_REDIS[plan.layout]
    names = random.permutation(kinds * plan.rounds).tolist()
    ends = np.linspace(0, plan.ticks, len(names) + 2).round().astype(int).tolist()
    feeds, finished = sum(len(writer.feeds) for writer in writers), asyncio.Event()
    async with asyncio.TaskGroup() as tasks:
        if plan.layout == "cluster":
            tasks.create_task(faults.keep_moving_slots(finished, random.spawn(1)[0]))
        running = []
        for name, start, end in zip([*names, None], ends, ends[1:], strict=False):
            for age, (earlier, task) in enumerate(reversed(running)):
                if age or not (name is None or name in ON_SERVERS or earlier in ON_SERVERS):
                    await task
            moment = _answered(writers) + random.uniform(0.02, 0.3) * feeds * (end - start)
            sending = [tasks.create_task(writer.send_up_to(end)) for writer in writers]
            while _answered(writers) < moment:
                await asyncio.sleep(0.002)
            faults.arm_proxies()
            _log.info("%9d answers: %s", _answered(writers), name or "cuts alone")
            if name:
                running.append((name, tasks.create_task(faults.inject(name))))
            await asyncio.wait(sending)
        finished.set()


def _answered(writers):
    return sum(writer.answered for writer in writers)


def _dropped(feeds, fail_overs):
    """Each loss is put down to the fail-over that was under way at its answer, or about to be."""
    dropped = Counter({kind: 0 for _, kind in fail_overs})
    for told in (told for feed in feeds for told in applied_again(feed) if fail_overs):
        begun = [kind for began, kind in fail_overs if began < told.time + 0.1]
        dropped[begun[-1] if begun else fail_overs[0][1]] += 1
    return dropped
