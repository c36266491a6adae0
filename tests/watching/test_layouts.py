"""Watch and the gauges on a Redis Cluster, and with several workers."""

from itertools import islice

from statecast.client import Client
from tests.service.fixtures import free_port, wait_until
from tests.watching.test_gauges import gauges

NAMES = [f"s{number}" for number in range(40)]


def check(watched, senders):
    with Client(watched.address) as watcher:
        watcher.observe("s", 0.0)
        ticks = watcher.watch(prefix="s", past_ticks=1)
        next(ticks)
        for value, address in enumerate(senders):
            with Client(address) as sender:
                sender.observe_batch(NAMES, [value] * len(NAMES))
            seen = {tick.stream_id: tick.values for tick in islice(ticks, len(NAMES))}
            assert seen == {name: [value] for name in NAMES}
            found = gauges(watched)
            assert {found[name]["value"] for name in NAMES} == {value}


def test_on_a_cluster_of_three_masters(start_redis, start_server):
    buses = [free_port() for _ in range(3)]
    nodes = [start_redis("--cluster-enabled", "yes", "--cluster-port", str(bus)) for bus in buses]
    for place, node in enumerate(nodes):
        tell = node.client.execute_command
        tell("CLUSTER", "ADDSLOTSRANGE", 16_384 * place // 3, 16_384 * (place + 1) // 3 - 1)
        tell("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
    wait_until(lambda: all(n.client.cluster("info")["cluster_state"] == "ok" for n in nodes))
    watched = start_server(redis=nodes[0].url, metrics_listen="127.0.0.1:0", stream_metrics="*")
    check(watched, [start_server(redis=nodes[1].url).address] * 2)
    assert all(node.client.dbsize() for node in nodes)


def test_with_two_workers(launch):
    server = launch("--workers=2", "--stream-metrics=*")
    check(server, [server.address] * 6)
