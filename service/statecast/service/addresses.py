"""Whether the server can listen where it is asked to, and whether it should."""

import errno
import ipaddress
import socket
from typing import Any

from statecast.service.settings import Settings, split_address


def check_addresses(settings: Settings) -> list[str]:
    """Raise `OSError` or `ValueError` if any port is out of the question. Returns warnings."""
    warnings = []
    for address in filter(None, (settings.listen, settings.metrics_listen, settings.http_listen)):
        try:
            targets = resolve(address)
            if not all(_is_loopback(target[0]) for _, target in targets):
                warnings += _check_exposure(address, settings)
            _check_free(targets)
        except OSError as error:
            raise OSError(f"cannot listen on {address}: {error.strerror}") from None
    return warnings


def resolve(address: str) -> list[tuple[socket.AddressFamily, Any]]:
    host, port = split_address(address)
    found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    return [(family, target) for family, _, _, _, target in found]


def _is_loopback(host: str) -> bool:
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _check_exposure(address: str, settings: Settings) -> list[str]:
    if settings.tls_client_ca or (settings.tokens and settings.tls_cert):
        return []
    if settings.tokens:
        return [f"{address} has no TLS, so tokens and ticks cross the network in the clear"]
    if settings.allow_unauthenticated:
        return [f"anyone who can reach {address} is let in"]
    raise ValueError(
        f"{address} is beyond loopback, and would let anyone in. Give --tokens-file, "
        "STATECAST_TOKENS or --tls-client-ca; or --allow-unauthenticated if that is meant"
    )


def _check_free(targets: list[tuple[socket.AddressFamily, Any]]) -> None:
    """gRPC would bind only those of a name's addresses that are free, and give no reason."""
    failures = [_try_binding(family, target) for family, target in targets]
    for failure in failures:
        if failure and (all(failures) or failure.errno == errno.EADDRINUSE):
            raise failure


def _try_binding(family: socket.AddressFamily, target: Any) -> OSError | None:
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(target)
    except OSError as error:
        return error
    return None
