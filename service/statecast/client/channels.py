"""How a connection is set up."""

from dataclasses import dataclass
from pathlib import Path

import grpc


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


def _options(tls: Tls | None) -> list[tuple[str, int | str]]:
    chosen: list[tuple[str, int | str]] = [
        ("grpc.max_receive_message_length", -1),
        # gRPC would otherwise wait up to two minutes to notice that a server is back.
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        ("grpc.use_local_subchannel_pool", 1),
    ]
    if tls and tls.server_name:
        chosen.append(("grpc.ssl_target_name_override", tls.server_name))
    return chosen


def open_blocking(address: str, tls: Tls | None) -> grpc.Channel:
    if tls:
        return grpc.secure_channel(address, _credentials(tls), _options(tls))
    return grpc.insecure_channel(address, _options(tls))


def open_asyncio(address: str, tls: Tls | None) -> grpc.aio.Channel:
    if tls:
        return grpc.aio.secure_channel(address, _credentials(tls), _options(tls))
    return grpc.aio.insecure_channel(address, _options(tls))
