"""Redis Cluster, Sentinel and Valkey, with passwords and TLS."""

import asyncio
import re
import subprocess
from itertools import islice
from urllib.parse import quote

import pytest

from statecast.service.stores.redis_keys import SLOTS, shard_of_stream
from statecast.service.stores.redis_store import RedisStore
from statecast.service.stores.redis_url import read_url
from statecast.v1 import stream_service_pb2 as pb
from tests.conftest import CHECKOUT
from tests.service.calls import (
    ALL_TREND,
    TREND,
    batch,
    failure,
    forecasts,
    get,
    health,
    metric,
    observe,
    smooth,
    walk,
)
from tests.service.fixtures import wait_until
from tests.service.redis_groups import HOST, Cluster, Sentinels, Setup, Single, eventually

PASSWORD = "a,secret/@"


@pytest.fixture(scope="module")
def certify(program, tmp_path_factory):
    def make(name):
        path = tmp_path_factory.mktemp("tls") / "redis.pem"
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /O={name}"
        names = ["-addext", f"subjectAltName={name}", "-keyout", "-", "-out", "-"]
        command = [program("openssl"), *request.split(), *names, "-config", "/dev/null"]
        path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
        return path

    return make


@pytest.fixture(params=["redis-server", "valkey-server"])
def locked(request, program, tmp_path, certify):
    return Setup(program(request.param), tmp_path, PASSWORD, certify(f"IP:{HOST}"))


def secure(url, setup):
    url = url.replace("redis", "rediss", 1).replace("//", f"//:{quote(PASSWORD, safe='')}@")
    return f"{url}?ssl_ca_certs={setup.certificate}&ssl_certfile={setup.certificate}"


def listed(server):
    page = server.stub.ListStreams(pb.ListStreamsRequest(page_size=1_000))
    return [stream.stream_id for stream in page.streams]


def send_until_taken(server, names, value, sequence):
    """Returns the first answer."""
    answers = []

    def taken():
        answers.append(
            batch(server, names, [value] * len(names), sequences=[sequence] * len(names))
        )
        assert {e.reason for e in answers[-1].errors} <= {"STORE_UNAVAILABLE", "OUTCOME_UNKNOWN"}
        return not answers[-1].errors

    wait_until(taken, 60)
    return answers[0]


def test_a_cluster_takes_ticks_at_every_stage_of_a_slots_move(locked, start_server):
    names = [f"s{n}" for n in range(1_000) if shard_of_stream(f"s{n}") == 5][:4]
    others, values = [f"other{n}" for n in range(100)], walk(12)
    with Cluster(locked) as cluster:
        one_node = secure(cluster.url.partition(",")[0], locked)
        servers = [start_server(redis=one_node, rules=ALL_TREND) for _ in range(2)]
        batch(servers[0], names + others, [values[0]] * 104)
        assert all(node.client.dbsize() for node in cluster.nodes)
        sent = 1
        for _ in cluster.moving(SLOTS[5]):
            server = servers[sent % 2]  # its cache is stale, so it reads as well as writes
            assert not batch(server, names, [values[sent]] * 4).errors
            assert listed(server) == sorted(names + others)
            sent += 1
        assert sent > 6
        for server, name in zip(servers * 2, names, strict=True):
            answer = observe(server, name, values[sent])
            assert answer.estimate.forecast[0].mean == forecasts(TREND, values[: sent + 1])[-1]
            assert len(smooth(server, name).ticks) == sent + 1


def test_a_correction_of_the_whole_history_keeps_it_while_its_slot_moves(
    program, tmp_path, start_server
):
    name, values = next(f"s{n}" for n in range(1_000) if shard_of_stream(f"s{n}") == 5), walk(150)
    with Cluster(Setup(program("redis-server"), tmp_path)) as cluster:
        server = start_server(redis=cluster.url, rules=ALL_TREND)
        batch(server, [name], values, sequences=range(1, 151))
        next(move := cluster.moving(SLOTS[5]))
        server.stub.Amend(pb.AmendRequest(stream_id=name, drop=[pb.TickMatch(sequence=1)]))
        list(move)
        assert server.stub.History(pb.HistoryRequest(stream_id=name)).values == list(values[1:])


def test_a_stalled_move_or_a_lost_master_fails_only_its_own_streams(
    program, tmp_path, start_server
):
    old, new = [f"s{n}" for n in range(1_000) if shard_of_stream(f"s{n}") == 5][:2]
    with Cluster(Setup(program("redis-server"), tmp_path)) as cluster:
        server = start_server(redis=cluster.url, rules=ALL_TREND)
        observe(server, old, 1)
        next(move := cluster.moving(SLOTS[5]))
        answer = batch(server, [old, new, "far"], [2, 2, 2])
        assert [(e.index, e.reason) for e in answer.errors] == [(1, "STORE_UNAVAILABLE")]
        list(move)
        assert observe(server, new, 2).estimate.tick_count == 1

        master, heir = cluster.owner(SLOTS[5]), cluster.join()
        cluster.settle()
        heir("CLUSTER", "REPLICATE", master.id)
        eventually(lambda: heir.client.info().get("master_link_status") == "up")
        master.kill()
        assert send_until_taken(server, [old], 4, 1).errors
        assert get(server, old).estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4])[-1]


def test_watches_gauges_and_health_go_on_without_one_master(program, tmp_path, start_server):
    with Cluster(Setup(program("redis-server"), tmp_path)) as cluster:
        for node in cluster.nodes:
            node("CONFIG", "SET", "cluster-require-full-coverage", "no")
        settings = {"metrics_listen": "127.0.0.1:0", "stream_metrics": "*", "rules": ALL_TREND}
        server, names = start_server(redis=cluster.url, **settings), [f"s{n}" for n in range(30)]
        master = cluster.nodes[0]
        lost = [name for name in names if cluster.owner(SLOTS[shard_of_stream(name)]) is master]
        new, *sound = [name for name in names if name not in lost]
        batch(server, lost + sound, [1] * 29)

        def watch(**fields):
            call = server.stub.Watch(pb.WatchRequest(**fields), timeout=90)
            next(call)
            return ((t.stream_id, t.estimate.tick_count) for some in call for t in some.ticks)

        early = watch()
        assert metric(server, "statecast_stream_ticks") == 29
        master.kill()
        wait_until(lambda: metric(server, "statecast_store_up") == 0)
        after = dict.fromkeys([*lost, new], 1)  # `new` had a tick in an earlier life
        resumed = watch(after_tick_counts=after)
        assert not batch(server, [new, *sound], [2] * (1 + len(sound))).errors
        expected = {(new, 1), *((name, 2) for name in sound)}
        for ticks in (early, resumed):
            assert set(islice(ticks, len(expected))) == expected
        wait_until(lambda: metric(server, "statecast_stream_ticks") == 1 + 2 * len(sound))
        assert health(server) == "SERVING"
        assert failure(server.stub.ListStreams, pb.ListStreamsRequest())[1] == "STORE_UNAVAILABLE"

        master.start()
        send_until_taken(server, lost[:1], 2, 2)
        assert next(early) == next(resumed) == (lost[0], 2)


def test_the_server_follows_its_sentinels_to_a_new_master(locked, start_server, caplog):
    with Sentinels(locked) as group:
        url = secure(f"{group.url}/3", locked)
        with pytest.raises(OSError, match="cannot use the sentinel") as caught:
            start_server(redis=url)
        url += f"&sentinel_password={quote(PASSWORD)}"
        with pytest.raises(OSError, match="knows no master named 'steams'"):
            start_server(redis=url.replace("/streams", "/steams"))
        server = start_server(redis=url, rules=ALL_TREND)
        batch(server, ["s"], [1, 2, 4])
        master, replica = group.settle()
        eventually(lambda: "db3" in replica.client.info("keyspace"))
        group.sentinels[0].kill()
        master.kill()
        send_until_taken(server, ["s"], 3, 1)
        assert get(server, "s").estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4, 3])[-1]
    assert f"made {HOST}:{replica.port} the master" in caplog.text
    assert "secret" not in caplog.text + str(caught.value)


def test_a_certificate_that_is_not_trusted_is_refused(locked, start_server):
    with Single(locked) as single:
        url = secure(single.url, locked)
        with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
            start_server(redis=url.partition("?")[0])
        assert observe(start_server(redis=url), "s", 1).outcome == pb.OUTCOME_APPLIED


@pytest.mark.parametrize("layout", [Cluster, Sentinels])
def test_certificates_need_only_the_dns_name_in_the_url(
    layout, program, tmp_path, certify, start_server
):
    setup = Setup(program("redis-server"), tmp_path, PASSWORD, certify("DNS:localhost"))
    names = [f"s{n}" for n in range(100)]
    with layout(setup) as group:
        url = secure(group.url, setup)
        url += f"&sentinel_password={quote(PASSWORD)}" * (layout is Sentinels)
        with pytest.raises(OSError, match=f"certificate is not valid for {HOST}"):
            start_server(redis=url)
        server = start_server(redis=url.replace(HOST, "localhost"), rules=ALL_TREND)
        assert not batch(server, names, [1] * 100).errors
        if layout is Cluster:
            newcomer = group.join()
            group.settle()
            list(group.moving(SLOTS[shard_of_stream("s0")], newcomer))
        else:
            master, replica = group.settle()
            eventually(lambda: replica.client.dbsize() == master.client.dbsize())
            master.kill()
        send_until_taken(server, names, 2, 1)
        assert get(server, "s0").tick_count == 2


def test_a_certificate_may_have_the_name_that_its_node_announces(
    program, tmp_path, certify, start_server
):
    seed = Setup(program("redis-server"), tmp_path, PASSWORD, certify(f"IP:{HOST}"))
    named, both = certify("DNS:node.redis.test"), tmp_path / "both.pem"
    both.write_bytes(seed.certificate.read_bytes() + named.read_bytes())
    with Cluster(seed._replace(certificate=both)) as cluster:
        first, _, last = cluster.nodes
        last("CONFIG", "SET", "cluster-announce-hostname", "node.redis.test")
        eventually(lambda: b"node.redis.test" in first("CLUSTER", "NODES"))
        last("CONFIG", "SET", "tls-cert-file", str(named), "tls-key-file", str(named))
        server = start_server(redis=secure(f"redis://{HOST}:{first.port}", cluster.setup))
        assert not batch(server, [f"s{n}" for n in range(100)], [1] * 100).errors
        assert last.client.dbsize()


def documented_rules():
    page = (CHECKOUT / "docs" / "storage.md").read_text()
    return re.search(r"ACL SETUSER statecast on >PASSWORD (.*?)```", page, re.S)[1].split()


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
def test_a_cluster_is_found_and_used_by_a_restricted_user(name, program, tmp_path, start_server):
    names, values = [f"s{n}" for n in range(100)], walk(150)
    with Cluster(Setup(program(name), tmp_path)) as cluster:
        url = f"redis://statecast:secret@{HOST}:{cluster.nodes[0].port}"

        def allow(*rules):
            for node in cluster.nodes:
                node("ACL", "SETUSER", "statecast", "reset", "on", ">secret", *rules)

        for forbidden in ("rpush", "evalsha", "cluster|slots"):
            allow("~*", "+@all", f"-{forbidden}")
            with pytest.raises(OSError, match=re.escape(forbidden)):
                start_server(redis=url)
        for rules in (documented_rules(), ["~*", "+@all", "-@dangerous"]):
            allow(*rules)
            for node in cluster.nodes:
                node.client.script_flush()
                node.client.flushall()
            server = start_server(redis=url, rules=ALL_TREND)
            assert not batch(server, names, [values[0]] * 100).errors
            rest = iter(values[1:])
            for _ in cluster.moving(SLOTS[shard_of_stream("s0")]):
                observe(server, "s0", next(rest))
            assert not batch(server, ["s0"], list(rest)).errors
            assert get(server, "s0").estimate.forecast[0].mean == forecasts(TREND, values)[-1]
            assert (len(smooth(server, "s0").ticks), listed(server)) == (150, sorted(names))
            asyncio.run(take_turns(url))
            server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id="s0"))
            server.stop()


async def take_turns(url):
    first, second = RedisStore(url, 5), RedisStore(url, 5)
    for store in (first, second):
        await store.open()
    assert await first.reserve(["held"], 60) and await first.reserve(["brief"], 0.001)
    await asyncio.sleep(0.01)
    assert (await second.reserve(["held"], 1), await second.reserve(["brief"], 1)) == (False, True)
    for store in (first, second):
        await store.close()


def test_several_addresses_must_be_a_cluster(redis_url, start_server):
    with pytest.raises(OSError, match="cluster support disabled"):
        start_server(redis=redis_url.replace("redis:", "redis+cluster:"))


@pytest.mark.parametrize(
    ("url", "place", "database"),
    [
        ("redis://", "localhost:6379", None),
        ("valkeys://u:p@[::1]:7000/2", "[::1]:7000", 2),
        ("redis://:p,q@a,b:7001", "a:6379,b:7001", None),
        ("redis+sentinel://a,b:5000/main/4", "a:26379,b:5000/main", 4),
        ("unix:///run/redis.sock?db=1", "/run/redis.sock", 1),
    ],
)
def test_a_url_names_its_servers(url, place, database):
    assert (read_url(url).place, read_url(url).options.get("db")) == (place, database)


@pytest.mark.parametrize(
    "url",
    [
        "secret:6379",
        "http://:secret@a",
        "redis://:12/secret@a",
        "redis://:12?secret@a",
        "redis://:12#secret@a",
        "redis://:secret@a:port",
        "redis://:secret@a/name",
        "redis+sentinel://:secret@a",
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(ValueError, match="a Redis URL is written") as caught:
        read_url(url)
    assert "secret" not in str(caught.value)
