"""The names of the keys in Redis. They are part of the stored format, and never change.

A stream's keys share the hash tag of one of a fixed number of shards, so that on Redis Cluster a
script can reach all of them, and a batch is at most one call a shard. Redis takes the first braces
of a key as its tag, and the id comes last, so no id can alter the tag or name another's key.
"""

from binascii import crc_hqx
from collections.abc import Iterable, Iterator
from itertools import count, repeat
from operator import add, mod
from zlib import crc32

SHARDS = 64
_SLOTS = 16_384


def _tags() -> list[bytes]:
    """For each equal range of the cluster's slots, the least number that hashes into it."""
    found: dict[int, bytes] = {}
    for number in count():
        tag = b"%d" % number
        found.setdefault(crc_hqx(tag, 0) % _SLOTS * SHARDS // _SLOTS, tag)
        if len(found) == SHARDS:
            break
    return [found[shard] for shard in range(SHARDS)]


_TAGS = _tags()
_PREFIXES = [b"statecast:{%b}:" % tag for tag in _TAGS]
_PAGE_PREFIXES = [prefix + b"p:" for prefix in _PREFIXES]

# Each is a sorted set of the ids in its shard.
INDEX_KEYS = [prefix + b"ids" for prefix in _PREFIXES]

# Each is a hash of the turns that replicas have reserved, and exists only while they race.
TURNS_KEY = b"statecast:turns"
SHARD_TURNS_KEYS = [prefix + b"turns" for prefix in _PREFIXES]  # on a cluster

SLOTS = [crc_hqx(tag, 0) % _SLOTS for tag in _TAGS]
_SHARD_BY_OPENING = {prefix[:-2]: shard for shard, prefix in enumerate(_PREFIXES)}


def shard_of_key(key: bytes) -> int:
    return _SHARD_BY_OPENING[key[: key.index(b"}")]]


def shard_of_stream(stream_id: str) -> int:
    return crc32(stream_id.encode()) % SHARDS


def shards_of(names: Iterable[bytes]) -> Iterator[int]:
    return map(mod, map(crc32, names), repeat(SHARDS))


def page_keys(stream_ids: Iterable[str]) -> list[bytes]:
    names = list(map(str.encode, stream_ids))
    return list(map(add, map(_PAGE_PREFIXES.__getitem__, shards_of(names)), names))


def stream_keys(stream_id: str) -> tuple[bytes, bytes, bytes]:
    """The keys of a stream's page, of its history, and of its shard's index."""
    name = stream_id.encode()
    shard = crc32(name) % SHARDS
    return _PAGE_PREFIXES[shard] + name, _PREFIXES[shard] + b"h:" + name, INDEX_KEYS[shard]
