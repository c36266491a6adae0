"""Turning away a call with no known token, before any of it is read.

What a token allows is for each operation to check. A server with no tokens has no guard.
"""

from typing import Any

import grpc

from statecast.service.access import Tokens
from statecast.service.edge.statuses import Context, abort, grant_of
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics

_OPEN = "/grpc.health.v1.Health/"  # a probe has no token


class Guard(grpc.aio.ServerInterceptor):
    def __init__(self, tokens: Tokens, metrics: Metrics) -> None:
        self._tokens = tokens
        self._metrics = metrics

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        handler = await continuation(handler_call_details)
        if handler is None or handler_call_details.method.startswith(_OPEN):
            return handler
        try:
            grant_of(self._tokens, handler_call_details.invocation_metadata)
        except ServiceError as error:
            return self._refusing(error)
        return handler

    def _refusing(self, error: ServiceError) -> Any:
        """It has the one shape of handler that starts before any request has been read."""

        async def refuse(_: object, context: Context) -> None:
            self._metrics.errors[error.reason].inc()
            await abort(context, error)

        return grpc.stream_stream_rpc_method_handler(refuse)
