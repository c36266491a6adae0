"""Holding every call to its token. A call that `NEEDS` does not list is denied to everyone.

A server with no tokens has no guard.
"""

import inspect
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from typing import Any, NamedTuple

import grpc

from statecast.service.access import Grant, Tokens
from statecast.service.edge.statuses import Context, abort
from statecast.service.errors import ServiceError, quoted
from statecast.service.metrics import Metrics


def _confine(request: Any, grant: Grant) -> None:
    """Refuse a stream that is not the token's, and narrow a prefix to those that are."""
    if not grant.prefix:
        return
    fields = request.DESCRIPTOR.fields_by_name
    if "stream_id" in fields and (request.stream_id or "prefix" not in fields):
        named = [request.stream_id]
    else:
        named = request.stream_ids[:] if "stream_ids" in fields else []
    if "prefix" in fields and (request.prefix or not named):
        if grant.prefix.startswith(request.prefix):
            request.prefix = grant.prefix
        named.append(request.prefix)
    if not named:
        raise _denied("this token is for some streams only, and the request names none")
    # Every id that sorts between two with a prefix has that prefix too.
    for stream_id in (min(named), max(named)):
        if not grant.covers(stream_id):
            only = f"this token is only for ids that start with {quoted(grant.prefix)}"
            raise _denied(f"{only}, got {quoted(stream_id)}")


def _confine_fit(request: Any, grant: Grant) -> None:
    if request.apply and not grant.write:
        raise _denied("this token is read-only, so it cannot apply a fit")
    _confine(request, grant)


def _refuse_prefix(_: object, grant: Grant) -> None:
    """Compiled code trusts a state as it trusts the store, so an import can reach every stream."""
    if grant.prefix:
        raise _denied("this call needs a token that has no prefix")


class Need(NamedTuple):
    write: bool
    check: Callable[[Any, Grant], None] | None  # of each request


_READS, _WRITES, _ANY_TOKEN = Need(False, _confine), Need(True, _confine), Need(False, None)

NEEDS = {
    "CreateStream": _WRITES,
    "GetStream": _READS,
    "ListStreams": _READS,
    "Watch": _READS,
    "UpdateStream": _WRITES,
    "DeleteStream": _WRITES,
    "Observe": _WRITES,
    "ObserveStream": _WRITES,
    "ObserveBatch": _WRITES,
    "Forecast": _READS,
    "Smooth": _READS,
    "FitStream": Need(False, _confine_fit),
    "ExportStreams": _READS,
    "ImportStreams": Need(True, _refuse_prefix),
    "ListModelKinds": _ANY_TOKEN,
}

_BY_PATH = {f"/statecast.v1.StreamService/{name}": need for name, need in NEEDS.items()}
_BY_PATH["/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"] = _ANY_TOKEN
_OPEN = "/grpc.health.v1.Health/"  # a probe has no token
_SHAPES = ("unary_unary", "unary_stream", "stream_unary", "stream_stream")


class Guard(grpc.aio.ServerInterceptor):
    def __init__(self, tokens: Tokens, metrics: Metrics) -> None:
        self._tokens = tokens
        self._metrics = metrics
        self._handlers: dict[tuple[str, Grant], Any] = {}

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        path, metadata = handler_call_details.method, handler_call_details.invocation_metadata
        grant = self._tokens.grant(dict(metadata).get("authorization", ""))
        if grant and (known := self._handlers.get((path, grant))):
            return known
        handler = await continuation(handler_call_details)
        if handler is None or path.startswith(_OPEN):
            return handler
        if grant is None:
            message = "this server needs a token that it knows, as `authorization: Bearer TOKEN`"
            return self._refusing(ServiceError("UNAUTHENTICATED", message))
        if (need := _BY_PATH.get(path)) is None:
            return self._refusing(_denied("no token allows this call"))
        if need.write and not grant.write:
            return self._refusing(_denied("this token is read-only"))
        if need.check and (grant.prefix or not grant.write):
            handler = self._checking(handler, need.check, grant)
        self._handlers[path, grant] = handler
        return handler

    def _refusing(self, error: ServiceError) -> Any:
        """It has the one shape of handler that starts before any request has been read."""

        async def refuse(_: object, context: Context) -> None:
            await self._refuse(context, error)

        return grpc.stream_stream_rpc_method_handler(refuse)

    def _checking(self, handler: Any, check: Callable[[Any, Grant], None], grant: Grant) -> Any:
        shape = next(shape for shape in _SHAPES if getattr(handler, shape))
        behaviour = getattr(handler, shape)
        yields = inspect.isasyncgenfunction(behaviour)

        async def each_checked(requests: AsyncIterator[Any]) -> AsyncIterator[Any]:
            async for request in requests:
                check(request, grant)
                yield request

        async def checked(request: Any, context: Context) -> Any:
            try:
                if handler.request_streaming:
                    request = each_checked(request)
                else:
                    check(request, grant)
                if not yields:
                    return await behaviour(request, context)
                async with aclosing(behaviour(request, context)) as responses:
                    async for response in responses:
                        await context.write(response)
            except ServiceError as error:
                await self._refuse(context, error)

        return handler._replace(**{shape: checked})

    async def _refuse(self, context: Context, error: ServiceError) -> None:
        self._metrics.errors[error.reason].inc()
        await abort(context, error)


def _denied(message: str) -> ServiceError:
    return ServiceError("PERMISSION_DENIED", message)
