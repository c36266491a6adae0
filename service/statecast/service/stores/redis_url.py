"""What a `--redis` URL says. No error repeats any of it, because it may hold a password."""

import re
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import parse_url

_SCHEME = re.compile(r"(?:redis|valkey)(s?)(?:\+(cluster|sentinel))?")
_FORMS = (
    "a Redis URL is written redis://[[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]...][/DB], "
    "redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT][,...]/NAME[/DB] or unix://PATH, "
    "with rediss for TLS, and with %XX for punctuation in a password"
)
_PORT, _SENTINEL_PORT = 6379, 26379


class Address(NamedTuple):
    host: str  # or, with no port, the path of a Unix socket
    port: int

    def __str__(self) -> str:
        if not self.port:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class RedisUrl(NamedTuple):
    addresses: list[Address]
    options: dict[str, Any]  # for redis-py's connections to the servers that hold the data
    cluster: bool = False  # False leaves it to the server to say
    master_name: str = ""  # given if the addresses are those of sentinels
    sentinel_options: dict[str, Any] = {}  # noqa: RUF012 (never changed)

    @property
    def place(self) -> str:
        """Where it points, fit for a log."""
        name = self.master_name and f"/{self.master_name}"
        return ",".join(map(str, self.addresses)) + name


def read_url(text: str) -> RedisUrl:
    try:
        return _read(text)
    except ValueError:
        raise ValueError(_FORMS) from None


def _read(text: str) -> RedisUrl:
    scheme, _, rest = text.partition("://")
    if scheme.lower() == "unix":
        options: dict[str, Any] = dict(parse_url(text))
        if "path" not in options:
            raise ValueError
        return RedisUrl([Address(options.pop("path"), 0)], options)
    form = _SCHEME.fullmatch(scheme.lower())
    # An @ after the hosts would mean a password with / or ? in it, half of it read as a host.
    parts = re.fullmatch(r"([^/?#]*@)?([^/?#@]*)/?([^?#@]*)(\?[^#@]*)?", rest)
    if not form or not parts:
        raise ValueError
    user, hosts, path, query = parts.groups("")
    name, database = path.partition("/")[::2] if form[2] == "sentinel" else ("", path)
    if not re.fullmatch(r"\d*/?", database) or (form[2] == "sentinel" and not name):
        raise ValueError
    options = dict(parse_url(f"redis{form[1]}://{user}/{database}{query}"))
    addresses = [_address(host, _SENTINEL_PORT if name else _PORT) for host in hosts.split(",")]
    if not name:
        return RedisUrl(addresses, options, form[2] == "cluster" or len(addresses) > 1)
    own = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    return RedisUrl(addresses, options, False, unquote(name), {**options, **own, "db": 0})


def _address(text: str, default_port: int) -> Address:
    parts = urlsplit(f"//{text}")
    return Address(parts.hostname or "localhost", parts.port or default_port)
