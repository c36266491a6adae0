"""Real Redis servers on loopback: one, a cluster of three masters, or a pair with sentinels."""

import random
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.service.fixtures import wait_until

HOST = "127.0.0.1"
_handed_out = set()


def lasting_port():
    """A free port below those that the system hands out, so none takes it during a restart."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with suppress(OSError), socket.socket() as probe:
            probe.bind((HOST, port))
            if port not in _handed_out:
                _handed_out.add(port)
                return port


def eventually(condition, seconds=60):
    def holds():
        with suppress(redis.RedisError):
            return condition()

    return wait_until(holds, seconds)


class Setup(NamedTuple):
    program: str
    folder: Path
    password: str | None = None
    certificate: Path | None = None  # self-signed, with its key; both ends present it


class Node:
    """It keeps its port and its files when it is killed and started again."""

    def __init__(self, setup, lines, *flags):
        self.port, self._folder = lasting_port(), Path(tempfile.mkdtemp(dir=setup.folder))
        lines = [f"bind {HOST}", f"port {self.port}", f"dir {self._folder}", *lines]
        options = {"password": setup.password, "retry": Retry(NoBackoff(), 0), "protocol": 2}
        if setup.password:
            lines.append(f'requirepass "{setup.password}"')
        if pem := setup.certificate:
            lines += ["port 0", f"tls-port {self.port}", "tls-replication yes", "tls-cluster yes"]
            lines += [f"tls-{name}-file {pem}" for name in ("cert", "key", "ca-cert")]
            options |= {"ssl": True, "ssl_ca_certs": str(pem), "ssl_certfile": str(pem)}
            options["ssl_check_hostname"] = False
        (self._folder / "conf").write_text("\n".join(lines) + "\n")
        self._command = [setup.program, self._folder / "conf", *flags]
        self.client = redis.Redis(HOST, self.port, socket_timeout=20, **options)
        self.process = None

    def __call__(self, *command):
        return self.client.execute_command(*command)

    def start(self):
        with (self._folder / "log").open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        eventually(self._answers)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.client.close()

    def _answers(self):
        assert self.process.poll() is None, (self._folder / "log").read_text()
        return self.client.ping()


class Group:
    """`nodes` hold the data, and flush every write to the disk."""

    def __init__(self, setup):
        self.setup, self.nodes, self.sentinels = setup, [], []

    def __enter__(self):
        try:
            self._form()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.sentinels + self.nodes:
            node.kill()

    def settle(self):
        """Wait until it is whole again."""

    def _add(self, *lines):
        durable = ['save ""', "appendonly yes", "appendfsync always", "repl-diskless-sync-delay 0"]
        if self.setup.password:
            durable.append(f'masterauth "{self.setup.password}"')
        self.nodes.append(node := Node(self.setup, [*durable, *lines]))
        node.start()
        return node


class Single(Group):
    def _form(self):
        self.url = f"redis://{HOST}:{self._add().port}"


class Pair(Group):
    """A master and its replica, with nobody to promote it."""

    def _form(self):
        master = self._add()
        self._add(f"replicaof {HOST} {master.port}")
        self.url = f"redis://{HOST}:{master.port}"
        self.settle()

    def settle(self):
        master = self.nodes[0]
        eventually(lambda: master.client.info().get("slave0", {}).get("state") == "online")


class Cluster(Group):
    def _form(self):
        self._buses = {}
        for number in range(3):
            first, end = (16_384 * n // 3 for n in (number, number + 1))
            self.join()("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
        self.settle()
        self.url = "redis://" + ",".join(f"{HOST}:{node.port}" for node in self.nodes)

    def join(self):
        bus = lasting_port()
        node = self._add("cluster-enabled yes", f"cluster-port {bus}", "cluster-node-timeout 2000")
        node("CLUSTER", "SET-CONFIG-EPOCH", len(self.nodes))
        for other, other_bus in self._buses.items():
            node("CLUSTER", "MEET", HOST, other.port, other_bus)
        self._buses[node], node.id = bus, node("CLUSTER", "MYID")
        return node

    def settle(self):
        for node in self.nodes:
            eventually(lambda node=node: self._is_whole(node))

    def _is_whole(self, node):
        known = node("CLUSTER", "NODES")
        whole = all(other.id in known for other in self.nodes) and b"handshake" not in known
        return whole and b"cluster_state:ok" in node("CLUSTER", "INFO")

    def owner(self, slot):
        def claims(node):
            ranges = node("CLUSTER", "SLOTS")
            return any(a <= slot <= b and master[2] == node.id for a, b, master, *_ in ranges)

        return eventually(lambda: next(filter(claims, self.nodes), None))

    def moving(self, slot, target=None):
        """Move a slot as `redis-cli` does. Yields before each key and the end."""
        source = self.owner(slot)
        if target in (None, source):
            target = self.nodes[(self.nodes.index(source) + 1) % 3]
        eventually(lambda: target("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id))
        source("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
        login = ("AUTH", self.setup.password) if self.setup.password else ()
        while keys := source("CLUSTER", "GETKEYSINSLOT", slot, 1):
            yield keys[0]
            source("MIGRATE", HOST, target.port, keys[0], 0, 20_000, *login)
        yield None
        for node in dict.fromkeys([target, source, *self.nodes[:3]]):
            node("CLUSTER", "SETSLOT", slot, "NODE", target.id)


class Sentinels(Group):
    NAME = "streams"

    def _form(self):
        master = self._add()
        self._add(f"replicaof {HOST} {master.port}")
        lines = [f"sentinel monitor {self.NAME} {HOST} {master.port} 2"]
        settings = {"down-after-milliseconds": 700, "failover-timeout": 2_000}
        if self.setup.password:
            settings["auth-pass"] = f'"{self.setup.password}"'
        lines += [f"sentinel {key} {self.NAME} {value}" for key, value in settings.items()]
        for _ in range(3):
            self.sentinels.append(sentinel := Node(self.setup, lines, "--sentinel"))
            sentinel.start()
            periods = ("INFO-PERIOD", 200, "PING-PERIOD", 100, "PUBLISH-PERIOD", 200)
            sentinel("SENTINEL", "DEBUG", *periods, "ASK-PERIOD", 100, "TILT-PERIOD", 1_000)
        self.settle()
        hosts = ",".join(f"{HOST}:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"redis+sentinel://{hosts}/{self.NAME}"

    def master(self):
        """The master that all the sentinels name, if they agree."""
        ports = {
            int(s("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self.NAME)[1]) for s in self.sentinels
        }
        return next((node for node in self.nodes if ports == {node.port}), None)

    def settle(self):
        """Wait until a fail-over is possible. Returns the master and its replica."""
        return eventually(self._pair)

    def _pair(self):
        if not (master := self.master()):
            return None
        [replica] = [node for node in self.nodes if node is not master]
        for sentinel in self.sentinels:
            seen = _fields(sentinel("SENTINEL", "MASTER", self.NAME))
            replicas = list(map(_fields, sentinel("SENTINEL", "REPLICAS", self.NAME)))
            linked = [(r[b"flags"], r[b"master-link-status"]) for r in replicas]
            if (seen[b"flags"], seen[b"num-other-sentinels"]) != (b"master", b"2"):
                return None
            if linked != [(b"slave", b"ok")]:
                return None
        return replica.client.info().get("master_link_status") == "up" and (master, replica)


def _fields(flat):
    return dict(zip(flat[::2], flat[1::2], strict=True))
