"""What is checked of a Redis server at start-up, as far as it allows."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_link import RedisLink, refusal_code

Facts: TypeAlias = dict[str, str]

_PASSING = ("LOADING", "MASTERDOWN", "BUSY", "MISCONF")  # the server waits these out
_HIDDEN = "Redis does not show its settings: make sure of appendonly and noeviction"


async def read_facts(link: RedisLink) -> Facts:
    """What the server says of itself, if anything. Raises `OSError` if it cannot be used."""
    ping, info, config = await link.exchange(
        [("PING",), ("INFO",), ("CONFIG", "GET", "appendfsync")]
    )
    if isinstance(ping, StoreError) and refusal_code(ping) not in _PASSING:
        raise OSError(f"cannot use Redis at {link.address}: {ping.cause}")
    if isinstance(info, StoreError):
        return {}
    lines = info.decode(errors="replace").splitlines()
    facts = dict(line.split(":", 1) for line in lines if ":" in line)
    if not isinstance(config, StoreError) and config:
        facts["appendfsync"] = config[1].decode()
    version = facts.get("redis_version", "7")
    if int(version.partition(".")[0]) < 7:
        raise OSError(f"Redis at {link.address} is version {version}; 7 or later is needed")
    if "sentinel_masters" in facts:
        raise OSError(f"{link.address} is a sentinel: write redis+sentinel://{link.address}/NAME")
    return facts


async def check_masters(masters: Sequence[RedisLink]) -> list[str]:
    """Warnings about what they may lose. Raises `OSError` if none of them can be used."""
    warnings, failures = [], []
    for link in masters:
        try:
            facts = await read_facts(link)
            warnings += _warnings(facts) if facts else [_HIDDEN]
        except OSError as error:
            failures.append(error)
    if failures and len(failures) == len(masters):
        raise failures[0]
    return list(dict.fromkeys([*map(str, failures), *warnings]))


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
