"""The gRPC server itself, with health and reflection."""

from typing import Any, cast

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from statecast.service import limits
from statecast.service.edge.guard import Guard
from statecast.service.edge.servicer import StreamService
from statecast.service.settings import Settings, split_address
from statecast.service.tls import grpc_credentials
from statecast.v1 import stream_service_pb2, stream_service_pb2_grpc

SERVICE_NAME = stream_service_pb2.DESCRIPTOR.services_by_name["StreamService"].full_name


def _options(settings: Settings) -> list[tuple[str, int]]:
    return [
        # Only workers share a port. By default a second server would too, without a word.
        ("grpc.so_reuseport", int(settings.workers > 1)),
        ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
        # gRPC would cancel some of any burst of over 1,000 calls, yet keep the rest for 30 s.
        ("grpc.server.max_pending_requests", limits.WAITING_CALLS),
        ("grpc.server.max_pending_requests_hard_limit", limits.WAITING_CALLS),
        ("grpc.server_max_unrequested_time_in_server", limits.UNREAD_SECONDS),
        # All but 64 KiB of a request that is not yet read waits in its client.
        ("grpc.http2.bdp_probe", 0),
        # A client that has vanished gives up its calls, and its places among the watchers.
        ("grpc.keepalive_time_ms", 30_000),
        ("grpc.keepalive_timeout_ms", 20_000),
        ("grpc.http2.ping_timeout_ms", 20_000),  # gRPC would go by this one's default, a minute
        # Clients may ping too. By default gRPC throws off one that does so within five minutes.
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ]


class Listener:
    def __init__(self, settings: Settings, service: StreamService) -> None:
        self._service = service
        self._serving = False
        guards = [Guard(settings.tokens, service.metrics)] if settings.tokens else []
        self._server = grpc.aio.server(interceptors=guards, options=_options(settings))
        self._health = cast(Any, health).aio.HealthServicer()
        stream_service_pb2_grpc.add_StreamServiceServicer_to_server(
            cast(Any, service), self._server
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        address, credentials = settings.listen, grpc_credentials(settings)
        try:
            if credentials:
                port = self._server.add_secure_port(address, credentials)
            else:
                port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise OSError(f"cannot listen on {address}") from None
        self.address = f"{split_address(address)[0]}:{port}"

    async def start(self) -> None:
        await self.report_health(serving=True)
        await self._server.start()

    def is_serving(self) -> bool:
        return self._serving

    async def report_health(self, *, serving: bool) -> None:
        self._serving = serving
        statuses = health_pb2.HealthCheckResponse
        for name in ("", SERVICE_NAME):
            await self._health.set(name, statuses.SERVING if serving else statuses.NOT_SERVING)

    async def drain(self, seconds: float) -> None:
        """Take no more calls, and give those under way this long to end."""
        await self._health.enter_graceful_shutdown()
        self._service.stop_reading()
        await self._server.stop(seconds)
