"""Export and import, by the client and by the command line."""

import asyncio
import io
import subprocess
import sys

import pytest
import redis

from statecast.cli.archive import read_archive, write_archive
from statecast.cli.main import main
from statecast.client import AsyncClient, Client, ExportedStream, transfers
from statecast.service import limits
from statecast.service.stores.redis_keys import stream_keys
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    TREND,
    batch,
    failure,
    forecasts,
    get,
    observe,
    smooth,
    walk,
)

NAMES = ["a", "fx/1", "fx/2", 'up{job="é"}']


@pytest.fixture
def source(start_server, redis_url):
    server = start_server(redis=redis_url, rules=ALL_TREND)
    for name in NAMES:
        batch(server, [name], walk(500), sequences=range(1, 501))
    return server


def exported(server, prefix=""):
    with Client(server.address) as client:
        return list(client.export_streams(prefix))


def test_streams_move_between_stores_and_continue_exactly(source, start_server, monkeypatch):
    monkeypatch.setattr(limits, "PAGE_BYTES", 1)
    target = start_server(kept_ticks=3)

    async def move(origin, destination):
        async with AsyncClient(origin.address) as old, AsyncClient(destination.address) as new:
            return await new.import_streams([s async for s in old.export_streams()], replace=True)

    assert asyncio.run(move(source, target)) == {}
    for name in NAMES:
        assert (get(target, name), smooth(target, name)) == (
            get(source, name),
            smooth(source, name),
        )
    for value in walk(530)[500:]:
        observe(target, "a", value)
    assert asyncio.run(move(target, source)) == {}  # whose cache holds the older stream
    mean = observe(source, "a", walk(531)[-1]).estimate.forecast[0].mean
    assert mean == forecasts(TREND, walk(531))[-1]
    assert smooth(source, "a").ticks[-1].tick_count == 531
    assert [stream.stream_id for stream in exported(source, "fx/")] == NAMES[1:3]


def test_a_stream_larger_than_a_request_moves_between_stores(start_server, redis_url, monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 1 << 20)
    monkeypatch.setattr(transfers, "_LARGE_BYTES", 800_000)
    monkeypatch.setattr(transfers, "_BYTES_PER_CALL", 300_001)
    settings = {"rules": ALL_TREND, "kept_ticks": 100_000}
    source, target = start_server(**settings), start_server(**settings, redis=redis_url)
    batch(source, ["a", "z"], [1, 2])
    for values in walk(60_000).reshape(3, -1):
        batch(source, ["large"], values)
    backup = exported(source)
    assert sum(map(len, backup[1].parts)) > limits.MESSAGE_BYTES

    async def again():
        async with AsyncClient(source.address) as client:
            return await client.import_streams(exported(target), replace=True)

    with Client(target.address) as client:
        assert client.import_streams(backup) == client.import_streams(backup) == {}
        assert exported(target)[1].parts[1:] == backup[1].parts[1:]
        observe(target, "large", 5)
        assert client.import_streams(backup)["large"].reason == "STREAM_EXISTS"
    assert asyncio.run(again()) == {}
    mean = get(source, "large").estimate.forecast[0].mean
    assert mean == forecasts(TREND, [*walk(60_000), 5])[-1]

    monkeypatch.setattr(limits, "RECORD_BYTES", 1 << 20)
    reasons = [stream.error and stream.error.reason for stream in exported(source)]
    assert reasons == [None, "LIMIT_EXCEEDED", None]


def test_pieces_that_do_not_add_up_store_nothing_and_hold_no_room(source, monkeypatch):
    [(_, parts, _)] = exported(source, "a")
    data, sizes = b"".join(parts), list(map(len, parts))
    monkeypatch.setattr(limits, "RECORD_BYTES", len(data))

    def send(data, sizes=sizes):
        first = pb.ImportLargeStreamRequest(stream_id="b", part_sizes=sizes, data=data[:9])
        rest = pb.ImportLargeStreamRequest(data=data[9:])
        return source.stub.ImportLargeStream(iter([first, rest]))

    for wrong in (data[:-1], data + b"x"):
        assert f"{len(wrong):,} were sent" in failure(send, wrong)[2]
    assert failure(send, data, [*sizes, 1])[1] == "LIMIT_EXCEEDED"
    assert failure(source.stub.ImportLargeStream, iter([]))[0] == "INVALID_ARGUMENT"
    assert failure(get, source, "b")[1] == "STREAM_NOT_FOUND"
    assert not send(data).errors and get(source, "b").tick_count == 500


def test_an_import_overwrites_only_when_told_to(source):
    backup = exported(source)
    observe(source, "a", 100)
    with Client(source.address) as client:
        refused = client.import_streams(backup)
        assert {name: error.reason for name, error in refused.items()} == {"a": "STREAM_EXISTS"}
        assert get(source, "a").tick_count == 501
        assert client.import_streams(backup, replace=True) == {}
    assert observe(source, "a", 100).estimate.tick_count == 501


def test_a_bad_stream_is_refused_alone(source, server):
    [(_, (page, *history), _)] = exported(source, "a")
    given = {"cut": [page[:-1], *history], "bare": [page], "empty": [], "bad\nid": [page, *history]}
    given |= {"newer": [b"SCS\xff" + page[4:], *history], "sound": [page, *history]}
    with Client(server.address) as client:
        refused = client.import_streams(ExportedStream(*pair) for pair in given.items())
    assert {name: error.reason for name, error in refused.items()} == {
        **dict.fromkeys(["cut", "bare", "empty"], "DAMAGED_RECORD"),
        **{"bad\nid": "INVALID_STREAM_ID", "newer": "INCOMPATIBLE_RECORD"},
    }
    assert get(server, "sound").tick_count == 500


def test_a_backup_names_damage_and_an_earlier_one_repairs_it(source, tmp_path, capsys):
    def run(command, name, *flags):
        return main([command, str(tmp_path / name), "--server", source.address, *flags])

    assert run("export", "good") == 0
    with redis.Redis.from_url(source.settings.redis) as store:
        store.setrange(stream_keys("fx/1")[0], 30, b"damage")
        store.lpop(stream_keys("fx/2")[1])
    assert run("export", "bad") == 1
    assert 'stream "fx/1"' in capsys.readouterr().err
    assert run("import", "good") == 1
    assert run("import", "good", "--replace", "--prefix", "fx/") == 0
    assert "imported: 2; refused: 0" in capsys.readouterr().err
    assert smooth(source, "fx/1").ticks == smooth(source, "fx/2").ticks == smooth(source, "a").ticks
    backup = (tmp_path / "good").read_bytes()
    source.stop()
    assert run("export", "good") == 2
    assert (tmp_path / "good").read_bytes() == backup
    assert not list(tmp_path.glob(".good*"))


def test_export_pipes_into_import_and_a_cut_file_changes_nothing(source, start_server):
    target, command = start_server(), [sys.executable, "-m", "statecast.cli"]
    backup = subprocess.check_output([*command, "export", "--server", source.address])
    command += ["import", "--server", target.address]
    assert subprocess.run(command, input=backup[:-3]).returncode == 2
    assert exported(target) == []
    assert subprocess.run(command, input=backup).returncode == 0
    assert [get(target, name).sequence for name in NAMES] == [500] * 4


def test_no_cut_or_changed_file_reads_as_another_export():
    streams = [ExportedStream(name, [b"page", bytes(range(40))]) for name in NAMES]
    write_archive(file := io.BytesIO(), streams)
    text = file.getvalue()
    assert list(read_archive(io.BytesIO(text), "f")) == streams
    for place in range(10, len(text)):  # the first ten bytes are gzip's own remarks
        for changed in (text[:place], text[:place] + bytes([text[place] ^ 1]) + text[place + 1 :]):
            with pytest.raises(ValueError, match=r"^f "):
                list(read_archive(io.BytesIO(changed), "f"))
