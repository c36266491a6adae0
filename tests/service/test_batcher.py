"""The order in which waiting ticks run, with commits that the test holds back."""

import asyncio

import pytest

from statecast.filters.report import Query
from statecast.filters.ticks import ANY_SEQUENCE, NO_TIME
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.settings import Settings
from statecast.service.state.served_models import ServedModels
from statecast.service.stores.sqlite_store import SqliteStore
from statecast.service.streams import Streams
from statecast.service.ticks.blocks import SingleTick, blocks_of_singles
from tests.service.calls import ALL_TREND

QUERY = Query()


class HeldStore(SqliteStore):
    """A commit that writes to the stream "slow" waits for `release`."""

    def __init__(self, folder):
        super().__init__(folder, 5)
        self.release, self.commits = asyncio.Event(), []

    async def commit(self, commit):
        self.commits.append({write[0] for write in (*commit.appends, *commit.replaces)})
        if "slow" in self.commits[-1]:
            await self.release.wait()
        return await super().commit(commit)


@pytest.fixture
def run(tmp_path):
    async def main(scenario):
        store, settings = HeldStore(tmp_path), Settings(rules=ALL_TREND)
        await store.open()
        streams = Streams(settings, store, ServedModels(settings.rules, 256), Metrics())
        try:
            await asyncio.wait_for(scenario(streams.batcher, store), 120)
        finally:
            await store.close()

    return lambda scenario: asyncio.run(main(scenario))


def single(name):
    return SingleTick(name, [1.0], [], NO_TIME, 0, ANY_SEQUENCE)


async def count_after(answer):
    [(result, _, end)] = (await answer).parts[-1:]
    return result.tick_counts[end - 1]


def test_ticks_that_wait_for_a_commit_share_the_next(run):
    async def scenario(batcher, store):
        answers = [batcher.submit_one(single(name), QUERY) for name in ("slow", "a", "b", "a")]
        answers.append(batcher.submit(blocks_of_singles([single("c"), single("a")], 0), QUERY))
        batcher.submit_one(single("given up"), QUERY).cancel()
        store.release.set()
        assert [await count_after(answer) for answer in answers] == [1, 1, 1, 2, 3]
        assert store.commits == [{"slow"}, {"a", "b", "c"}]
        assert batcher.waiting_ticks == 0

    run(scenario)


def test_a_long_job_holds_up_only_its_own_stream(run):
    async def scenario(batcher, store):
        backfill = batcher.submit(blocks_of_singles([single("slow")] * 5_000, 0), QUERY)
        behind = batcher.submit_one(single("slow"), QUERY)
        assert await count_after(batcher.submit_one(single("other"), QUERY)) == 1
        assert not backfill.done()
        store.release.set()
        assert await count_after(behind) == 5_001

    run(scenario)


def test_a_held_stream_waits_and_others_do_not(run):
    async def scenario(batcher, store):
        async with batcher.holding("held"):
            behind = batcher.submit_one(single("held"), QUERY)
            await batcher.submit_one(single("other"), QUERY)
            assert store.commits == [{"other"}]
        assert await count_after(behind) == 1

    run(scenario)


def test_the_queue_is_bounded_and_recovers(run, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_TICKS", 3)

    async def scenario(batcher, store):
        answers = [batcher.submit_one(single("slow"), QUERY) for _ in range(4)]
        with pytest.raises(ServiceError) as caught:
            batcher.submit_one(single("slow"), QUERY)
        assert caught.value.reason == "OVERLOADED"
        store.release.set()
        await asyncio.gather(*answers)
        assert await count_after(batcher.submit_one(single("slow"), QUERY)) == 5

    run(scenario)


def test_a_lone_tick_whose_caller_leaves_in_mid_commit_leaves_nothing_in_the_cache(run):
    async def scenario(batcher, store):
        store.release.set()
        await batcher.apply_one(single("slow"), QUERY)
        store.release.clear()
        leaving = asyncio.create_task(batcher.apply_one(single("slow"), QUERY))
        await asyncio.sleep(0)
        behind = batcher.submit_one(single("slow"), QUERY)
        leaving.cancel()
        store.release.set()
        assert await count_after(behind) == 2
        assert len(store.commits) == 3

    run(scenario)
