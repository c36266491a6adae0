"""The embedded store's file: bad blocks of every sort, several writers, and network folders."""

import asyncio
import random
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from subprocess import PIPE

import pytest

from statecast.client import Client
from statecast.service.stores import sqlite_file
from statecast.service.stores.interface import Commit, Replace, StoreError
from statecast.service.stores.sqlite_store import FILE_NAME, SqliteStore
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import ALL_TREND, TREND, batch, failure, forecasts, get, observe, walk

BLOCK = 4_096


def zero(folder, number):
    with (folder / FILE_NAME).open("r+b") as file:
        file.seek((number - 1) * BLOCK)
        file.write(bytes(BLOCK))


def creation(name, page, history=()):
    return Replace(name, 0, b"", page, [], history, len(history))


def using(folder, work, timeout=5):
    async def run():
        store = SqliteStore(folder, timeout)
        try:
            await store.open()
            return await work(store)
        finally:
            await store.close()

    return asyncio.run(run())


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """A file with blocks of every sort, whose free blocks hold deleted rows, and its records."""
    folder, draw = tmp_path_factory.mktemp("sample"), random.Random(1)

    def text(size):
        return bytes(draw.choices(range(1, 256), k=size))

    records = {
        f"{n:03}/{'x' * 150}": (text(10_000 if n % 20 == 0 else 400), [text(200), text(200)])
        for n in range(60)
    }
    deleted = {f"deleted/{n}": (text(900), [text(900)]) for n in range(20)}

    async def fill(store):
        writes = [creation(name, *record) for name, record in (records | deleted).items()]
        assert not await store.commit(Commit(replaces=writes))

    using(folder, fill)
    with closing(sqlite3.connect(folder / FILE_NAME)) as database, database:
        database.execute("PRAGMA secure_delete = OFF")
        for table in ("pages", "history"):
            database.execute(f"DELETE FROM {table} WHERE id >= ?", (b"deleted",))
    return (folder / FILE_NAME).read_bytes(), records


def test_any_one_zeroed_block_costs_only_the_streams_whose_bytes_were_in_it(sample, tmp_path):
    image, records = sample
    assert {image[at] for at in range(BLOCK, len(image), BLOCK)} >= {0, 2, 5, 10, 13}

    async def use(store):
        found = {name: await store.load_with_history(name) for name in records}
        assert await store.list_ids("", "", 1_000) == list(records)
        assert not await store.commit(Commit(replaces=[creation("new", b"n" * 100_000)]))
        damaged = {name for name in records if found[name] != records[name]}
        for name in damaged:
            assert await store.delete(name)
        assert (await store.count(), await store.probe()) == (len(records) + 1 - len(damaged), None)
        return damaged

    losses = []
    for number in range(1, len(image) // BLOCK + 1):
        (folder := tmp_path / str(number)).mkdir()
        (folder / FILE_NAME).write_bytes(image)
        zero(folder, number)
        block = image[(number - 1) * BLOCK : number * BLOCK]
        within = {
            name
            for name, (page, history) in records.items()
            if any(
                p[at : at + 16] in block
                for p in (page, *history)
                for at in range(0, len(p) - 16, 100)
            )
        }
        losses.append(using(folder, use))
        assert losses[-1] <= within, f"block {number}"
    assert 10 < sum(map(bool, losses)) < len(losses) - 10


@pytest.mark.parametrize("number", [1, 2, 3, 6])
def test_a_block_may_go_bad_while_another_process_has_the_file(number, sample, tmp_path):
    (tmp_path / FILE_NAME).write_bytes(sample[0])
    hold = "import sqlite3, sys; d = sqlite3.connect(sys.argv[1]); q = 'SELECT count(*) FROM pages'"
    hold += "\nfor _ in sys.stdin: print(*d.execute(q).fetchone(), flush=True)"
    command = [sys.executable, "-c", hold, tmp_path / FILE_NAME]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, bufsize=0) as other:

        def counted():
            other.stdin.write(b"\n")
            return int(other.stdout.readline())

        async def use(store):
            assert not await store.commit(Commit(replaces=[creation("new", b"page")]))
            return await store.load(list(sample[1]))

        assert counted() == len(sample[1])
        zero(tmp_path, number)
        assert using(tmp_path, use) == [page for page, _ in sample[1].values()]
        assert counted() == len(sample[1]) + 1


def test_servers_go_on_with_the_healthy_streams_and_name_the_others(start_server, tmp_path, caplog):
    names, values, folder = [f"h{n:03}" for n in range(40)], walk(31), tmp_path / "streams"
    first = start_server(rules=ALL_TREND)
    batch(first, [name for name in names for _ in range(30)], [*values[:30]] * 40)
    first.stop()
    image = (folder / FILE_NAME).read_bytes()
    zero(folder, re.search(b"h020SCS", image).start() // BLOCK + 1)
    server, other = start_server(), start_server()

    errors = batch(server, names, [values[30]] * 40).errors
    damaged = [names[error.index] for error in errors]
    assert "h020" in damaged and len(damaged) < 10
    for name, error in zip(damaged, errors, strict=True):
        assert (error.reason, name in error.message) == ("DAMAGED_RECORD", True)
        assert f'stream "{name}" has lost its record' in caplog.text
        assert failure(observe, other, name, 1)[1] == "DAMAGED_RECORD"
    for name in set(names) - set(damaged):
        assert get(other, name).estimate.forecast[0].mean == forecasts(TREND, values)[-1]
    with Client(other.address) as client:
        for streams in (client.list_streams(), client.export_streams()):
            assert {s.stream_id: bool(s.error) for s in streams} == {n: n in damaged for n in names}
    for name in damaged:
        other.stub.DeleteStream(pb.DeleteStreamRequest(stream_id=name))
        assert observe(server, name, 1).estimate.tick_count == 1
    assert len(list(folder.glob("*.damaged-*"))) == 1


def test_a_rebuild_gives_up_on_a_file_that_another_program_keeps_locked(sample, tmp_path, caplog):
    (tmp_path / FILE_NAME).write_bytes(sample[0])
    zero(tmp_path, 3)

    async def use(store):
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(StoreError, match="another program keeps it locked"):
                await store.count()

    using(tmp_path, use, timeout=0.2)
    assert "could not be rebuilt" in caplog.text
    assert using(tmp_path, lambda store: store.count()) == len(sample[1])


def test_a_file_that_is_not_a_store_is_left_alone(tmp_path):
    for content in (b"not a database" * 1_000, bytes(10 * BLOCK)):
        (tmp_path / FILE_NAME).write_bytes(content)
        with pytest.raises(OSError, match="not a database"):
            using(tmp_path, None)
        assert (tmp_path / FILE_NAME).read_bytes() == content


def test_nobody_writes_between_anothers_commit_and_its_checkpoint(tmp_path):
    """SQLite's own lock is free by then, which is the opening for the WAL-reset bug."""

    async def race(first):
        second = SqliteStore(tmp_path, 0.05)
        await second.open()

        def write_and_linger():
            with first._file.writing():
                first._file.database.commit()
                return asyncio.run(second.commit(Commit(replaces=[creation("s", b"page")])))

        failures = await first._file.run(write_and_linger)
        assert isinstance(failures["s"], StoreError) and "locked" in failures["s"].cause
        assert not await second.commit(Commit(replaces=[creation("s", b"page")]))
        await second.close()

    using(tmp_path, race)


@pytest.mark.parametrize(("system", "journal"), [("ext4", "wal"), ("nfs4", "delete")])
def test_the_journal_suits_the_folder_and_is_flushed_in_full(
    system, journal, tmp_path, monkeypatch
):
    (mounts := tmp_path / "mounts").write_text(
        f"a / nfs rw 0 0\nb {tmp_path}/my\\040data {system} rw 0 0\nc {tmp_path}/my cifs rw 0 0\n"
    )
    monkeypatch.setattr(sqlite_file, "MOUNTS", mounts)

    async def check():
        file = sqlite_file.SqliteFile(tmp_path / "my data" / FILE_NAME, "", 5)
        assert ["network folder" in text for text in await file.open()] == [True] * (
            system != "ext4"
        )
        for name, value in {"journal_mode": journal, "fullfsync": 1, "synchronous": 2}.items():
            query = f"PRAGMA {name}"
            assert await file.run(lambda q=query: file.database.execute(q).fetchone()) == (value,)
        await file.close()

    asyncio.run(check())
