"""What is checked of a Redis server at start-up, as far as it allows."""

from collections.abc import Mapping

from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_link import RedisLink


async def check_server(link: RedisLink) -> list[str]:
    """Raise `OSError` if the server cannot be used. Returns warnings about what it may lose."""
    ping, info, config = await link.exchange(
        [("PING",), ("INFO",), ("CONFIG", "GET", "appendfsync")]
    )
    if isinstance(ping, StoreError):
        raise OSError(f"cannot use Redis at {link.address}: {ping.cause}")
    if isinstance(info, StoreError):
        return ["Redis does not show its settings: make sure of appendonly and noeviction"]
    lines = info.decode(errors="replace").splitlines()
    facts = dict(line.split(":", 1) for line in lines if ":" in line)
    if not isinstance(config, StoreError) and config:
        facts["appendfsync"] = config[1].decode()
    version = facts.get("redis_version", "7")
    if int(version.partition(".")[0]) < 7:
        raise OSError(f"Redis at {link.address} is version {version}; 7 or later is needed")
    if facts.get("cluster_enabled") == "1":
        raise OSError(
            f"Redis at {link.address} is a node of a cluster, but the URL names one server"
        )
    return _warnings(facts)


def _warnings(facts: Mapping[str, str]) -> list[str]:
    warnings = []
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        warnings.append(f"Redis has maxmemory-policy {policy} and may drop streams: set noeviction")
    if facts.get("aof_enabled") == "0":
        warnings.append(
            "Redis has appendonly no, so a crash of Redis loses the ticks since its last snapshot"
        )
    elif facts.get("appendfsync") == "no":
        warnings.append(
            "Redis has appendfsync no, so a crash of its machine can lose half a minute of ticks"
        )
    if facts.get("role") == "slave":
        warnings.append("this Redis is a replica, and takes no ticks until it is promoted")
    return warnings
