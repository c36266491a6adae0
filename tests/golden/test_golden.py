"""Every release opens the records and the exports of those before it, and continues from them."""

import gzip
import json
import sqlite3
from contextlib import closing

import numpy as np
import redis

from statecast.cli.archive import read_archive
from statecast.client import Client, ExportedStream
from statecast.filters.versions import FIRST_VERSION
from statecast.service.stores.redis_keys import stream_keys
from statecast.v1 import stream_service_pb2 as pb
from tests.golden import files, releases
from tests.service.calls import get


def assert_continues(server, path):
    golden, name = json.loads(path.read_text()), path.stem
    assert get(server, name).tick_count == golden["sequel"]["first"] - 1
    found, figures = files.send(server, name, **golden["sequel"]), golden["figures"]
    for figure, expected in figures.items():
        # On another CPU a last bit can change a resampling, and all the draws after it.
        spread = np.array(figures["forecast_stddevs"]) if "forecast" in figure else 1.0
        spread = np.where(np.isfinite(spread), spread, 1.0)
        error = 6 / np.sqrt(files.PARTICLES) if golden["is_random"] else 1e-6
        if releases.has_new_method(golden["kind"], golden.get("layout", FIRST_VERSION)):
            error = 0.5
        np.testing.assert_allclose(
            np.divide(found[figure], spread),
            np.divide(expected, spread),
            rtol=1e-9,
            atol=error,
            err_msg=f"{figure} of {path}",
        )
    server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id=name))


def assert_is_queried(client, name):
    """The first release wrote no cards, so its streams are replayed."""
    rows, stream = client.query(), client.get_stream(name)
    assert (rows.stream_id.tolist(), rows.tick_count.tolist()) == ([name], [stream.tick_count])
    expected = stream.estimate.forecast[0].mean, stream.estimate.volatility[0]
    np.testing.assert_allclose([rows.forecast[0], rows.volatility[0]], expected, 1e-6, err_msg=name)


def test_each_export_continues_to_its_figures(start_server):
    server = start_server()
    with Client(server.address) as client:
        for path in files.paths():
            with path.with_suffix(".export").open("rb") as file:
                assert client.import_streams(read_archive(file, path.name)) == {}
            assert_is_queried(client, path.stem)
            assert_continues(server, path)


def test_each_record_continues_to_its_figures(server):
    for path in files.paths():
        record = json.loads(gzip.decompress(path.with_suffix(".record").read_bytes()))
        put(server.settings, path.stem, *map(bytes.fromhex, record))
        with Client(server.address) as client:  # the same stream again, so its history is read too
            stream = ExportedStream(path.stem, list(map(bytes.fromhex, record)))
            assert client.import_streams([stream]) == {}
        assert_continues(server, path)


def test_a_stream_s_keys_in_redis_never_change():
    assert stream_keys("fx/USDJPY")[:3] == (
        b"statecast:{8}:p:fx/USDJPY",
        b"statecast:{8}:h:fx/USDJPY",
        b"statecast:{8}:ids",
    )


def put(settings, name, page, *history):
    if settings.redis:
        page_key, history_key, *_ = stream_keys(name)
        with redis.Redis.from_url(settings.redis) as client:
            client.set(page_key, page)
            client.rpush(history_key, *history)
        return
    with closing(sqlite3.connect(settings.data_folder / "streams.sqlite")) as database, database:
        database.execute("INSERT INTO pages (id, page) VALUES (?, ?)", (name.encode(), page))
        rows = [(name.encode(), entry) for entry in history]
        database.executemany("INSERT INTO history (id, entry) VALUES (?, ?)", rows)
