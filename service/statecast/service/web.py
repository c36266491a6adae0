"""The HTTP port, which serves /metrics from threads of its own."""

from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import start_http_server

from statecast.service.metrics import Metrics
from statecast.service.settings import split_address


@contextmanager
def serving_http(address: str, metrics: Metrics) -> Iterator[str]:
    """Gives the address, with the port that was chosen if it asks for port 0."""
    host, port = split_address(address)
    try:
        server, _ = start_http_server(port, host.strip("[]"), metrics.exposed)
    except OSError as error:
        raise OSError(f"cannot listen on {address}: {error.strerror}") from None
    try:
        yield f"{host}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
