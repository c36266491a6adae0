"""The order in which waiting ticks run, with commits that the test holds back."""

import asyncio
import random
from collections import Counter

import pytest

from statecast.filters.report import Query
from statecast.filters.ticks import ANY_SEQUENCE, NO_TIME
from statecast.service import limits
from statecast.service.access import EVERYTHING
from statecast.service.edge.feed import Feed
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.operations.assembly import Operations
from statecast.service.settings import Settings
from statecast.service.state.served_models import ServedModels
from statecast.service.stores.sqlite_store import SqliteStore
from statecast.service.ticks import batcher as batching
from statecast.service.ticks.blocks import SingleTick, blocks_of_singles
from statecast.service.ticks.results import Failed
from tests.service.calls import ALL_TREND, tick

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
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "_OVERDUE_SECONDS", 600)

    async def main(scenario):
        store, settings = HeldStore(tmp_path), Settings(rules=ALL_TREND)
        await store.open()
        served = ServedModels(settings.rules, 256)
        store.operations = Operations(settings, store, served, Metrics())
        try:
            await asyncio.wait_for(scenario(store.operations.batcher, store), 120)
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


def counts_of(share):
    found = {}
    for result, _, _ in share.parts:
        found |= zip(result.places.tolist(), result.tick_counts.tolist(), strict=True)
    return [found[place] for place in sorted(found)]


def test_a_long_job_on_cached_streams_steps_its_other_parts_while_one_commits(run):
    names = ["slow", *(f"s{number}" for number in range(1_499))]

    async def scenario(batcher, store):
        store.release.set()
        await batcher.submit(blocks_of_singles(list(map(single, names)), 0), QUERY)
        store.commits.clear()
        store.release.clear()
        answer = batcher.submit(blocks_of_singles(list(map(single, names + names[::-1])), 0), QUERY)
        while sum(map(len, store.commits)) < len(names):
            await asyncio.sleep(0.01)
        assert len(store.commits) > 1
        assert not answer.done()
        store.release.set()
        assert counts_of(await answer) == [2] * len(names) + [3] * len(names)

    run(scenario)


def test_a_part_that_fails_leaves_no_stream_ahead_of_its_record(run, monkeypatch):
    names = ["slow", *(f"s{number}" for number in range(1_499))]

    async def scenario(batcher, store):
        def sweep():
            return batcher.submit(blocks_of_singles(list(map(single, names)), 0), QUERY)

        async def fail_the_last(commit, held=store.commit):
            if commit.appends[-1][0] == names[-1]:
                raise RuntimeError("a fault")
            return await held(commit)

        store.release.set()
        await sweep()
        with monkeypatch.context() as patch:
            patch.setattr(store, "commit", fail_the_last)
            parts = [part for part, _, _ in (await sweep()).parts]
        [failed] = [part for part in parts if isinstance(part, Failed)]
        assert failed.error.reason == "OUTCOME_UNKNOWN"
        counts = counts_of(await sweep())
        assert [place for place, count in enumerate(counts) if count == 2] == list(failed.places)
        assert counts[0] == 3

    run(scenario)


def test_a_feed_gathers_ticks_behind_an_answer_that_is_due_but_does_not_wait_for_it(run):
    async def scenario(batcher, store):
        async def requests():
            for name in ("held", "a", "b", "a"):
                yield tick(name, 1.0)

        feed = Feed(store.operations.observing, EVERYTHING, Metrics())
        async with batcher.holding("held"):
            await feed.read(requests())
            assert batcher.waiting_ticks == 1
            while not store.commits:
                await asyncio.sleep(0.01)
        feed.end()
        answers = [(each.stream_id, each.estimate.tick_count) async for each in feed.responses()]
        assert answers == [("held", 1), ("a", 1), ("b", 1), ("a", 2)]
        assert "held" not in store.commits[0]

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


def test_a_shared_batch_that_overruns_is_passed_by(run, monkeypatch):
    monkeypatch.setattr(batching, "_OVERDUE_SECONDS", 0.01)

    async def scenario(batcher, store):
        slow = batcher.submit_one(single("slow"), QUERY)
        assert await count_after(batcher.submit_one(single("other"), QUERY)) == 1
        store.release.set()
        assert await count_after(slow) == 1

    run(scenario)


def test_a_full_queue_of_heavy_work_holds_up_no_other_lane(run, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_CALLS", 2)

    def submit(batcher, name, count):
        return batcher.submit(blocks_of_singles([single(name)] * count, 0), QUERY)

    async def scenario(batcher, store):
        backfills = [submit(batcher, "slow", 70_000) for _ in range(3)]
        with pytest.raises(ServiceError, match="slow down"):
            submit(batcher, "slow", 70_000)
        assert await count_after(submit(batcher, "long", 5_000)) == 5_000
        assert await count_after(submit(batcher, "short", 1)) == 1
        store.release.set()
        assert await count_after(backfills[-1]) == 210_000

    run(scenario)


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_jobs_keeps_each_stream_in_order(run, monkeypatch, seed):
    monkeypatch.setattr(batching, "_OVERDUE_SECONDS", 0.001)
    draw = random.Random(seed)

    async def scenario(batcher, store):
        counts, expected = Counter(), []
        for _ in range(200):
            names = draw.choices("abcdefgh", k=draw.choice([1, 1, 1, 3])) * draw.choice([1, 1, 700])
            answer = batcher.submit(blocks_of_singles(list(map(single, names)), 0), QUERY)
            if draw.random() < 0.1:
                answer.cancel()
                continue
            counts.update(names)
            expected.append((answer, sorted(counts[name] for name in set(names))))
            await asyncio.sleep(draw.choice([0, 0, 0.001]))
        for answer, last_counts in expected:
            rows = [(r, row) for r, start, end in (await answer).parts for row in range(start, end)]
            found = {result.stream_id(row): result.tick_counts[row] for result, row in rows}
            assert sorted(found.values()) == last_counts
        await batcher.drain()
        assert batcher.waiting_ticks == 0

    run(scenario)


def test_no_more_than_a_few_seconds_of_work_waits(run, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_SECONDS", 0.01)

    async def scenario(batcher, store):
        blocks = blocks_of_singles([single("slow")] * 5_000, 0)
        answers = [batcher.submit(blocks, QUERY) for _ in range(2)]
        with pytest.raises(ServiceError, match="slow down"):
            batcher.submit(blocks, QUERY)
        store.release.set()
        await asyncio.gather(*answers)
        assert await count_after(batcher.submit(blocks, QUERY)) == 15_000

    run(scenario)


def test_a_lone_tick_whose_commit_hangs_holds_up_no_other_stream(run, monkeypatch):
    async def scenario(batcher, store):
        store.release.set()
        await asyncio.gather(*[batcher.submit_one(single(name), QUERY) for name in ("slow", "a")])
        await batcher.submit_one(single("a"), QUERY)
        await batcher.drain()
        store.release.clear()
        monkeypatch.setattr(batching, "_OVERDUE_SECONDS", 0.01)
        hung = asyncio.create_task(count_after(batcher.apply_one(single("slow"), QUERY)))
        await asyncio.sleep(0)
        for count in (3, 4):
            other = count_after(batcher.apply_one(single("a"), QUERY))
            assert await asyncio.wait_for(other, 5) == count
        store.release.set()
        assert await hung == 2
        assert batcher._short.free == 1

    run(scenario)


def test_a_feed_that_is_cut_off_applies_no_tick_after_one_that_it_drops(run):
    async def scenario(batcher, store):
        async def requests():
            for sequence in (1, 2, 3):
                yield tick("a", 1.0, sequence=sequence)

        async def call():
            try:
                async for _ in feed.responses():
                    pass
            finally:
                feed.abandon()

        feed = Feed(store.operations.observing, EVERYTHING, Metrics())
        async with batcher.holding("a"):
            await feed.read(requests())
            feed.end()
            caller = asyncio.create_task(call())
            await asyncio.sleep(0)
        caller.cancel()  # just as the batch of its ticks is about to start
        await asyncio.wait([caller])
        await batcher.drain()
        stored = (await store.operations.streams._loader.find(["a"]))["a"]
        assert (stored.ticks().sequences.tolist() if stored else []) in ([], [1, 2, 3])

    run(scenario)
