"""The gRPC server itself, with health and reflection."""

import errno
import socket
from typing import Any, cast

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from statecast.service import limits
from statecast.service.edge.servicer import StreamService
from statecast.service.settings import split_address
from statecast.v1 import stream_service_pb2, stream_service_pb2_grpc

SERVICE_NAME = stream_service_pb2.DESCRIPTOR.services_by_name["StreamService"].full_name

_OPTIONS = (
    ("grpc.so_reuseport", 0),  # or a second server would share the port without a word
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
)


def check_address(address: str) -> None:
    """Raise `OSError`, with the system's reason, if nothing can listen there.

    gRPC would bind only those of a name's addresses that are free, and give no reason.
    """
    host, port = split_address(address)
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        failures = [_try_binding(family, target) for family, _, _, _, target in found]
        for failure in failures:
            if failure and (all(failures) or failure.errno == errno.EADDRINUSE):
                raise failure
    except OSError as error:
        raise OSError(f"cannot listen on {address}: {error.strerror}") from None


def _try_binding(family: socket.AddressFamily, target: Any) -> OSError | None:
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(target)
    except OSError as error:
        return error
    return None


class Listener:
    def __init__(self, address: str, service: StreamService) -> None:
        self._service = service
        self._server = grpc.aio.server(options=_OPTIONS)
        self._health = cast(Any, health).aio.HealthServicer()
        stream_service_pb2_grpc.add_StreamServiceServicer_to_server(
            cast(Any, service), self._server
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        try:
            port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise OSError(f"cannot listen on {address}") from None
        self.address = f"{split_address(address)[0]}:{port}"

    async def start(self) -> None:
        await self.report_health(serving=True)
        await self._server.start()

    async def report_health(self, *, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in ("", SERVICE_NAME):
            await self._health.set(name, statuses.SERVING if serving else statuses.NOT_SERVING)

    async def drain(self, seconds: float) -> None:
        """Take no more calls, and give those under way this long to end."""
        await self._health.enter_graceful_shutdown()
        self._service.stop_reading()
        await self._server.stop(seconds)
