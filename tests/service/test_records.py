"""What the stores hold: it gives back every tick, stays small, and shows when it is damaged."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain

import numpy as np
import pytest
import redis
from numpy.testing import assert_array_equal
from redis.crc import key_slot

from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.filters.versions import FIRST_VERSION, StateVersion
from statecast.filters.views import address_of
from statecast.models.reading import parse_model
from statecast.service.state.cards import blank_card
from statecast.service.state.entries import Entry, entry_at
from statecast.service.state.ledger import Ledger
from statecast.service.state.page_table import PageTable
from statecast.service.state.record import (
    Log,
    RecordError,
    Stamp,
    read_page,
    read_state,
    take,
    take_snapshot,
    write_page,
)
from statecast.service.state.rows import ISSUED, blank_rows, write_rows
from statecast.service.state.served_models import ServedModels
from statecast.service.state.stored import Stored
from statecast.service.stores.redis_keys import INDEX_KEYS, stream_keys
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    TREND,
    batch,
    failure,
    forecasts,
    get,
    metric,
    observe,
    smooth,
    walk,
)

CARD = 69  # the bytes that follow the version's trailer


def edit_page(settings, stream_id, change):
    if "redis" in settings:
        with redis.Redis.from_url(settings["redis"]) as client:
            client.set(stream_keys(stream_id)[0], change(client.get(stream_keys(stream_id)[0])))
        return
    with closing(sqlite3.connect(settings["data_dir"] / "streams.sqlite")) as database, database:
        key = stream_id.encode()
        [(page,)] = database.execute("SELECT page FROM pages WHERE id = ?", [key])
        database.execute("UPDATE pages SET page = ? WHERE id = ?", [change(page), key])


@pytest.mark.parametrize("kept", [0, 1, 7, 150])
def test_random_batches_on_random_replicas_end_where_an_offline_run_does(
    store_settings, start_server, kept
):
    settings = {**store_settings, "rules": ALL_TREND, "kept_ticks": kept}
    servers = [
        start_server(**settings),
        start_server(**settings),
        start_server(**settings, cache_megabytes=0),
    ]
    rng, sent = np.random.default_rng(kept), {name: [] for name in "abc"}
    for _ in range(60):
        server, count = rng.choice(servers), rng.choice([1, 1, 2, 5, 40, 90, 500])
        names = rng.choice(list(sent), count, p=rng.dirichlet([0.5] * 3))
        values = np.where(
            rng.random(count) < rng.choice([0, 0, 0.3, 1]), np.inf, rng.normal(size=count)
        )
        means = np.array(batch(server, names, values).forecast_means)
        for name, past in sent.items():
            if not (applied := (names == name) & np.isfinite(values)).any():
                continue
            past += values[applied].tolist()
            expected = forecasts(TREND, past)
            assert_array_equal(means[applied], expected[-applied.sum() :])
            stream = get(server, name)
            assert stream.tick_count == len(past)
            assert_array_equal(stream.estimate.forecast[0].mean, expected[-1])
            assert (
                min(len(past), max(1, kept))
                <= stream.kept_tick_count
                <= 2 * kept + 2 * max(kept, 16)
            )
            assert [t.values[0] for t in smooth(server, name).ticks] == past[
                -stream.kept_tick_count :
            ]


def test_racing_replicas_apply_each_tick_once(store_settings, start_server):
    servers = [start_server(**store_settings, rules=ALL_TREND) for _ in range(2)]

    def send(number):
        values = walk(60, number)
        return [(observe(servers[number], "s", v).estimate.tick_count, v) for v in values]

    with ThreadPoolExecutor(2) as threads:
        counts, values = zip(*sorted(chain(*threads.map(send, range(2)))), strict=True)
    assert counts == tuple(range(1, 121))
    assert get(servers[0], "s").estimate.forecast[0].mean == forecasts(TREND, values)[-1]


def test_a_refusal_is_not_given_from_a_stale_cache(store_settings, start_server):
    one, other = (start_server(**store_settings, rules=ALL_TREND) for _ in range(2))
    observe(one, "s", 1, sequence=1)
    observe(other, "s", 2, sequence=2)
    assert observe(one, "s", 3, sequence=3, previous_sequence=2).estimate.tick_count == 3
    assert observe(other, "s", 2, sequence=2).sequence == 3


def test_a_record_that_is_rolled_back_is_not_taken_for_the_cached_one(store_settings, start_server):
    server, old = start_server(**store_settings, rules=ALL_TREND), []
    observe(server, "s", 1, sequence=1)
    edit_page(store_settings, "s", lambda page: old.append(page) or page)
    observe(server, "s", 2, sequence=2)
    edit_page(store_settings, "s", lambda _: old[0])
    assert failure(observe, server, "s", 3, sequence=3, previous_sequence=2)[1] == "SEQUENCE_GAP"
    assert observe(server, "s", 2, sequence=2).outcome == pb.OUTCOME_APPLIED


@pytest.mark.parametrize(
    ("change", "code", "reason"),
    [
        (lambda page: page[: -24 - CARD], "DATA_LOSS", "DAMAGED_RECORD"),
        (lambda page: b"", "DATA_LOSS", "DAMAGED_RECORD"),
        (
            lambda page: page[:3] + b"\4" + page[4 : -8 - CARD],
            "FAILED_PRECONDITION",
            "INCOMPATIBLE_RECORD",
        ),
    ],
)
def test_a_damaged_or_newer_record_fails_its_own_stream_by_name(
    store_settings, start_server, change, code, reason
):
    server = start_server(**store_settings, rules=ALL_TREND)
    batch(server, ["bad", "good"] * 3, walk(6))
    edit_page(store_settings, "bad", change)
    answer = batch(server, ["bad", "good"], [1, 2])
    assert answer.outcomes == [pb.OUTCOME_REJECTED, pb.OUTCOME_APPLIED]
    assert answer.errors[0].reason == reason
    assert failure(get, server, "bad")[:2] == (code, reason)
    listed = server.stub.ListStreams(pb.ListStreamsRequest()).streams
    assert [(s.error.reason, s.tick_count) for s in listed] == [(reason, 0), ("", 4)]
    server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id="bad"))
    assert observe(server, "bad", 1).estimate.tick_count == 1


@pytest.mark.parametrize("finder", ["GetStream", "Smooth", "ExportStreams"])
@pytest.mark.parametrize("count", [1, 5])
def test_no_tick_is_added_to_a_page_that_was_found_damaged(
    store_settings, start_server, finder, count
):
    server, values = start_server(**store_settings, rules=ALL_TREND), walk(300 + count)
    batch(server, ["s"], values[:300])
    edit_page(store_settings, "s", lambda page: page[:40] + b"XXXX" + page[44:])
    if finder == "ExportStreams":
        reason = server.stub.ExportStreams(pb.ExportStreamsRequest()).streams[0].error.reason
    else:
        reason = failure(get if finder == "GetStream" else smooth, server, "s")[1]
    assert reason == "DAMAGED_RECORD"
    if count == 1:
        observe(server, "s", values[-1])
    else:
        assert not batch(server, ["s"], values[300:]).errors
    other = start_server(**store_settings)
    assert get(other, "s").estimate.forecast[0].mean == forecasts(TREND, values)[-1]
    assert [tick.tick_count for tick in smooth(other, "s").ticks] == [*range(301, 301 + count)]


def test_keys_of_the_wrong_type_fail_only_what_needs_them(shared_redis, redis_url, start_server):
    server = start_server(redis=redis_url, rules=ALL_TREND, kept_ticks=5)
    batch(server, ["page", "history"] * 30, walk(60))
    shared_redis.client.delete(stream_keys("page")[0])
    shared_redis.client.rpush(stream_keys("page")[0], "x")
    shared_redis.client.set(stream_keys("history")[1], "x")
    answer = batch(server, ["page", "history"] * 10, walk(20))
    assert answer.outcomes == [pb.OUTCOME_REJECTED, pb.OUTCOME_APPLIED] * 10
    assert answer.errors[0].reason == failure(smooth, server, "history")[1] == "DAMAGED_RECORD"


@pytest.mark.parametrize("room", [72, 1_000])
@pytest.mark.parametrize("layout", [FIRST_VERSION, StateVersion(1, 2)])
def test_every_cut_and_every_changed_byte_of_a_page_is_noticed(room, layout):
    snapshot = take_snapshot(b"{}", layout, state := bytes(16) + bytes(range(64)))
    ledger, log = Ledger(7, annals=b"x").opening(1, 2, 3, 4), Log(3, 3, ISSUED, bytes(range(56)))
    page, text = write_page(snapshot, ledger, log, blank_card(1, 8).tobytes(), room, Stamp.draw())
    assert read_page(text) == page
    assert read_state(page.snapshot).tobytes() == state
    for place in range(len(text)):
        for damaged in (text[:place], text[:place] + bytes([text[place] ^ 4]) + text[place + 1 :]):
            with pytest.raises(RecordError):
                read_page(damaged)
            assert PageTable([damaged, text, damaged]).by_model()[b"{}"].tolist() == [1]


@pytest.mark.parametrize("kept", [0, 200])
def test_pages_read_together_are_as_each_is_read_alone(kept):
    random, served = np.random.default_rng(0), ServedModels([], kept)
    models, stored = [served.serve(parse_model(keys)) for keys in (LEVEL, TREND, {})], []
    for model in random.choice(models, 40):
        state, values = model.stepper.start(), random.normal(size=(random.integers(1, 60), 1))
        ticks, count = Ticks.of_one_stream(values), random.integers(len(values) + 1)
        model.stepper.step_all(state, take(ticks, slice(count)))
        snapshot = take_snapshot(model.text, model.stepper.version, state.tobytes())
        ledger = Ledger(*random.integers(2**32, size=4).tolist()).opening(1, 2, 3, 4)
        rows = blank_rows(len(values) - count, model.shape)
        rows["time"], rows["values"] = ticks.times[count:], values[count:]
        rows["sequence"] = 1 + np.arange(len(rows))
        log = Log(count, count, model.extent, write_rows(rows, model.shape, model.extent))
        log, card = log._replace(sealed=random.random() < 0.3), blank_card(1, model.card_words)
        page, text = write_page(
            snapshot, ledger, log, card.tobytes(), model.page_room, Stamp.draw()
        )
        stored.append((Stored("a", model, page), text))
    table = PageTable([text for _, text in stored])
    assert sum(map(len, table.by_model().values())) == len(stored)
    for model in models:
        pages = table.ordinary(table.by_model()[model.text], model)
        assert pages.tolist() == [i for i, (one, _) in enumerate(stored) if one.model is model]
        states = np.full((len(pages), model.stepper.state_size), np.nan)
        entries, refused = table.restore(pages, model, np.array(list(map(address_of, states))))
        assert not len(refused)
        assert table.ledgers(pages) == [stored[number][0].page.ledger.write() for number in pages]
        for number, state, entry in zip(pages, states, entries, strict=True):
            one = stored[number][0]
            assert state.tobytes() == one.replay(REPLAY)[0].tobytes()
            assert Entry.of_row(entry) == entry_at(one.page, model, address_of(state))


def test_a_streams_keys_share_a_slot_and_the_shards_spread_over_a_cluster():
    assert [key_slot(key) // 256 for key in INDEX_KEYS] == list(range(64))
    for name in ["a", "{b}", "}", 'up{job="api"}']:
        assert len({key_slot(key) for key in stream_keys(name)}) == 1


def test_the_cache_keeps_to_its_limit(redis_url, start_server):
    server = start_server(
        redis=redis_url, rules=ALL_TREND, cache_megabytes=1, metrics_listen="127.0.0.1:0"
    )
    names = [f"s{number}" for number in range(3_000)]
    for count in (1, 2):
        assert set(batch(server, names, walk(3_000)).tick_counts) == {count}
    assert 0 < metric(server, "statecast_cache_streams") < 3_000
    assert 2**19 < metric(server, "statecast_cache_bytes") <= 2**20
