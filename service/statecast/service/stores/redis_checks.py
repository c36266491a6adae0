"""What is checked of a Redis server at start-up, as far as it allows."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from statecast.service.stores.interface import StoreError
from statecast.service.stores.redis_keys import INDEX_KEYS, TURNS_KEY, stream_keys
from statecast.service.stores.redis_link import RedisLink, fields_of, refusal_code
from statecast.service.stores.redis_scripts import FORBIDDEN

Facts: TypeAlias = dict[str, str]

_PASSING = ("LOADING", "MASTERDOWN", "BUSY", "MISCONF")  # the server waits these out
_HIDDEN = "Redis does not show its settings: make sure of appendonly and noeviction"

_PAGE, _HISTORY = (key.decode() for key in stream_keys("id")[:2])
_INDEX, _TURNS = INDEX_KEYS[0].decode(), TURNS_KEY.decode()
# A use of each command on keys. The scripts take some failures for damage to one stream, and would
# so pass over a command that is forbidden. docs/storage.md lists the same commands.
_USES = [
    *(f"{name} {_PAGE}" for name in ("GET", "EXISTS", "DEL")),
    *(f"{name} {_PAGE} 0 0" for name in ("GETRANGE", "SETRANGE")),
    *(f"{name} {_HISTORY} 0 0" for name in ("RPUSH", "LRANGE", "LTRIM")),
    *(f"{name} {_INDEX} 0 0" for name in ("ZADD", "ZREM", "ZRANGE")),
    *(f"{name} {_TURNS} 0" for name in ("HGET", "HDEL", "PEXPIRE")),
    *(f"{name} {_TURNS}" for name in ("PTTL", "PEXPIRETIME")),
    *(f"SET {_PAGE} 0", f"ZCARD {_INDEX}", f"HSET {_TURNS} 0 0"),
]


async def read_facts(link: RedisLink) -> Facts:
    """What the server says of itself, if anything. Raises `OSError` if it cannot be used.

    Every user may say HELLO, while INFO and CONFIG count as dangerous. A proxy may know none.
    """
    ping, info, config, hello = await link.exchange(
        [("PING",), ("INFO",), ("CONFIG", "GET", "appendfsync"), ("HELLO", 2)]
    )
    if isinstance(ping, StoreError) and refusal_code(ping) not in _PASSING:
        raise OSError(f"cannot use Redis at {link.address}: {ping.cause}")
    facts = {}
    if isinstance(hello, list):
        fields = fields_of(hello)
        facts["redis_version"] = fields.get(b"version", b"7").decode()
        facts["cluster_enabled"] = str(int(fields.get(b"mode") == b"cluster"))
        facts["mode"] = fields.get(b"mode", b"").decode()
    if isinstance(info, bytes):
        lines = info.decode(errors="replace").splitlines()
        facts |= dict(line.split(":", 1) for line in lines if ":" in line)
    if isinstance(config, list) and config:
        facts["appendfsync"] = config[1].decode()
    version = facts.get("redis_version", "7")
    if int(version.partition(".")[0]) < 7:
        raise OSError(f"Redis at {link.address} is version {version}; 7 or later is needed")
    if facts.get("mode") == "sentinel":
        raise OSError(f"{link.address} is a sentinel: write redis+sentinel://{link.address}/NAME")
    return facts


async def check_masters(masters: Sequence[RedisLink], *, sharded: bool, waits: bool) -> list[str]:
    """Warnings about what they may lose. Raises `OSError` if none of them can be used."""
    warnings, failures = [], []
    uses = _USES + ["ASKING"] * sharded + ["WAIT 0 0"] * waits
    for link in masters:
        try:
            warnings += _warnings(await read_facts(link))
            await _check_permissions(link, uses)
        except OSError as error:
            failures.append(error)
    if failures and len(failures) == len(masters):
        raise failures[0]
    return list(dict.fromkeys([*map(str, failures), *warnings]))


async def _check_permissions(link: RedisLink, uses: Sequence[str]) -> None:
    [reply] = await link.exchange([("EVALSHA", FORBIDDEN.digest, 0, *uses)])
    if refusal_code(reply) == "NOPERM":
        raise OSError(f"cannot use Redis at {link.address}: {reply.cause}")
    if isinstance(reply, list) and reply:
        names = " ".join(f"+{use.split()[0].decode().lower()}" for use in reply)
        raise OSError(f"the user of Redis at {link.address} needs {names}, on ~statecast:*")


def _warnings(facts: Mapping[str, str]) -> list[str]:
    warnings = [] if "aof_enabled" in facts else [_HIDDEN]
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
