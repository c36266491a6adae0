"""What `keep` keeps, and what a stream remembers beyond its ticks."""

import numpy as np
import pandas as pd
import pytest

from statecast.client import Client, ClientError, ExportedStream, Tick
from statecast.service import limits
from statecast.service.keeping import Keep
from statecast.service.past.annals import Annals, Change
from statecast.service.state.record import Stamp, read_page, write_page
from statecast.service.state.retention import Retention
from statecast.service.stores.interface import StoreError
from statecast.service.stores.sqlite_store import SqliteStore
from tests.service.calls import LEVEL

HOURS = pd.date_range("2020-01-01", periods=3_000, freq="h")
NOISE = np.random.default_rng(0).normal(size=3_000)


@pytest.fixture
def client(start_server):
    with Client(start_server(kept_ticks=20).address) as client:
        yield client


def test_a_mistyped_year_in_a_batch_of_old_ticks_drops_nothing(client):
    client.create_stream("s", LEVEL, keep="30d")
    client.observe_batch("s", NOISE, times=[*HOURS[:-1], pd.Timestamp("2202-01-01")])
    assert len(client.history("s")) > 720


def test_a_mistyped_year_drops_nothing_while_it_stands(client):
    client.create_stream("s", LEVEL | {"late": "insert"}, keep="30d")
    for first in range(0, 2_000, 100):
        client.observe_batch("s", NOISE[:100], times=HOURS[first : first + 100])
    client.observe("s", 0.0, time="2202-01-01")
    assert client.observe("s", 0.0, time=HOURS[2_000]).inserted
    assert 720 < len(client.history("s")) < 1_500


@pytest.mark.parametrize("keep", [Keep(ticks=1_000_000), Keep(nanos=10**18)])
def test_checkpoints_count_towards_the_limit_of_what_is_kept(keep):
    retention = Retention.of(200, keep, limits.STATE_BYTES, 56, 0.01)
    checkpoints = retention.most_ticks // retention.segment_ticks
    assert limits.KEPT_BYTES / 2 < checkpoints * limits.STATE_BYTES <= limits.KEPT_BYTES
    assert retention.least_ticks <= retention.most_ticks


def test_spans_that_have_left_the_kept_ticks_make_room_for_more(client):
    client.create_stream("s", LEVEL)
    client.amend("s", ignore=[(hour, hour) for hour in HOURS[: limits.IGNORED_SPANS]])
    client.observe_batch("s", NOISE[:500], times=HOURS[:500])
    client.amend("s", ignore=[(HOURS[600], HOURS[601])])
    assert len(client.get_stream("s").ignored) == 1


@pytest.mark.parametrize("rewinds", [False, True])
def test_an_incident_s_number_is_not_used_again_after_incidents_were_off(client, rewinds):
    def send(first, end, broken):
        values = 100 + NOISE[first:end] + 50 * (np.arange(first, end) >= broken)
        client.observe_batch("s", values, times=HOURS[first:end])
        return client.history("s", last=1).incidents.item()

    client.create_stream("s", LEVEL | {"incidents": True}, keep=5_000)
    assert (number := send(0, 600, 590))
    client.update_stream("s", LEVEL | {"incidents": False})
    if rewinds:
        client.rewind("s", time=HOURS[579])
    else:
        client.amend("s", drop=list(HOURS[580:600]))
        client.update_stream("s", LEVEL | {"incidents": True})
    assert send(600, 700, 690) > number


def test_late_ticks_of_a_new_stream_name_the_store_s_failure(start_server, monkeypatch):
    async def refusing(store, commit):
        return {write.stream_id: StoreError("the disk is full") for write in commit.replaces}

    server = start_server(rules=[{"match": "*", "model": LEVEL | {"late": "insert"}}])
    monkeypatch.setattr(SqliteStore, "commit", refusing)
    with Client(server.address, retry_for=0) as client, pytest.raises(ClientError, match="is full"):
        client.observe_batch("s", NOISE[:2], times=HOURS[:2][::-1])


def test_late_ticks_that_would_replay_too_much_are_refused(client, monkeypatch):
    client.create_stream("s", LEVEL | {"late": "insert"}, keep=200_000)
    seconds = pd.date_range("2020-01-01", periods=100_200, freq="s")
    client.observe_batch("s", np.zeros(100_000), times=seconds[:100_000])
    monkeypatch.setattr(limits, "WORK_SECONDS", 1.0)
    times = np.column_stack([seconds[100_000:], seconds[:200]]).ravel()
    errors = client.observe_batch("s", np.zeros(400), times=times).errors
    assert "seconds of work" in str(errors[0])
    assert client.amend("s", put=[Tick("s", 1.0, time=seconds[0])]).replayed == 100_000


def test_a_stream_rewound_to_its_oldest_checkpoint_is_queried_at_its_place(client):
    client.create_stream("s", LEVEL)
    client.observe_batch("s", NOISE[:100], times=HOURS[:100])
    count = 100 - len(client.history("s"))
    client.rewind("s", tick_count=count)
    rows = client.query()
    assert (rows.tick_count[0], rows.time[0]) == (count, HOURS[count - 1])


def test_a_tick_that_shares_the_oldest_checkpoint_s_time_stays_ignored(client):
    client.create_stream("s", LEVEL)
    client.amend("s", ignore=[(HOURS[0], HOURS[0])])
    client.observe_batch("s", NOISE[:100], times=HOURS[:1].repeat(100))
    for hour in HOURS[1:3]:
        client.amend("s", ignore=[(hour, hour)])
    assert client.history("s").ignored.all()


@pytest.mark.parametrize(
    "annals",
    [
        b"nothing",
        Annals(changes=(Change("rewind", "", "noon", 1, 1, 1, ""),)).write(),
        Annals(changes=(Change("rewind", "", 1, -1, 1, 1, ""),)).write(),
        Annals(ignored=((1, 10**30),)).write(),
    ],
)
def test_an_import_with_malformed_annals_is_refused(client, annals):
    client.create_stream("s", LEVEL)
    [exported] = client.export_streams()
    page = read_page(exported.parts[0])
    ledger = page.ledger._replace(annals=annals)
    _, text = write_page(page.snapshot, ledger, page.log, page.card, 0, Stamp.draw())
    assert "annals are malformed" in str(client.import_streams([ExportedStream("t", [text])])["t"])
