"""How a connection is set up."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path

import grpc

from statecast.client import keepalive


@dataclass(frozen=True)
class Tls:
    """PEM files. With none, the server's certificate is checked against the usual roots."""

    ca: str | Path | None = None
    certificate: str | Path | None = None
    """With `key`, for a server that asks who the client is."""
    key: str | Path | None = None
    server_name: str | None = None
    """The name in the server's certificate, where the address has another."""

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("a client's certificate and its key must be given together")


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    files = (tls.ca, tls.key, tls.certificate)
    return grpc.ssl_channel_credentials(*(Path(f).read_bytes() if f else None for f in files))


def is_this_machine(address: str) -> bool:
    """Whether HOST[:PORT], after any of gRPC's schemes, is one that a proxy cannot reach for us."""
    place = re.sub(r"^(dns|ipv4|ipv6):(//[^/]*/)?", "", address)
    host = re.sub(r":\d*$", "", place).strip("[]").lower()
    try:
        number = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return number.is_unspecified or (getattr(number, "ipv4_mapped", None) or number).is_loopback


def _options(address: str, tls: Tls | None) -> list[tuple[str, int | str]]:
    chosen: list[tuple[str, int | str]] = [
        ("grpc.max_receive_message_length", -1),
        # gRPC would otherwise wait up to two minutes to notice that a server is back.
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.enable_http_proxy", int(not is_this_machine(address))),
        *keepalive.OPTIONS,
    ]
    if tls and tls.server_name:
        chosen.append(("grpc.ssl_target_name_override", tls.server_name))
    return chosen


def open_blocking(address: str, tls: Tls | None) -> grpc.Channel:
    if tls:
        return grpc.secure_channel(address, _credentials(tls), _options(address, tls))
    return grpc.insecure_channel(address, _options(address, tls))


def open_asyncio(address: str, tls: Tls | None) -> grpc.aio.Channel:
    if tls:
        return grpc.aio.secure_channel(address, _credentials(tls), _options(address, tls))
    return grpc.aio.insecure_channel(address, _options(address, tls))
