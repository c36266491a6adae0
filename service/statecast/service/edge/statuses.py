"""What every call shares: its token, its timing, and the status that it fails with."""

import functools
import logging
from collections.abc import Callable, Coroutine
from time import perf_counter
from typing import Any, NoReturn, Protocol, TypeAlias, TypeVar

import grpc
from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2

from statecast.service.access import EVERYTHING, Grant, Tokens
from statecast.service.edge.intake import Intake
from statecast.service.errors import CODES, ServiceError
from statecast.service.metrics import Metrics

DOMAIN = "statecast"
LONGEST_MESSAGE = 600  # a status travels as metadata, of which clients take only a few kilobytes

_DETAILS = "grpc-status-details-bin"
_UNARY_METHODS: dict[object, Any] = {}  # by their handlers

_log = logging.getLogger(__name__)


class Calls(Protocol):
    tokens: Tokens
    metrics: Metrics
    intake: Intake


Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"
Servicer = TypeVar("Servicer", bound=Calls)
Request = TypeVar("Request", bound=Message)
Given = TypeVar("Given")
Response = TypeVar("Response")


def unary(
    method: Callable[[Servicer, Grant, Request], Coroutine[Any, Any, Response | ServiceError]],
) -> Callable[[Servicer, Request, Context], Coroutine[Any, Any, Response]]:
    """Make a handler of a method, which raises its error, or returns one already counted."""

    @functools.wraps(method)
    async def handle(self: Servicer, request: Request, context: Context) -> Response:
        # The guard has turned away any call whose token is unknown.
        response = await _measured(method, self, _grant(self.tokens, context), request)
        if isinstance(response, ServiceError):
            await abort(context, response)
        return response

    _UNARY_METHODS[handle] = method
    return handle


def is_unary(handler: object) -> bool:
    return handler in _UNARY_METHODS


async def call_unary(
    servicer: Calls, name: str, grant: Grant, request: Message
) -> Message | ServiceError:
    """Make a call that did not come by gRPC. Its error has been counted."""
    method = _UNARY_METHODS[getattr(type(servicer), name)]
    response: Message | ServiceError = await _measured(method, servicer, grant, request)
    return response


async def _measured(
    method: Callable[[Servicer, Grant, Request], Coroutine[Any, Any, Response | ServiceError]],
    servicer: Servicer,
    grant: Grant,
    request: Request,
) -> Response | ServiceError:
    started = perf_counter()
    try:
        servicer.intake.enter(size := request.ByteSize())
        try:
            return await method(servicer, grant, request)
        finally:
            servicer.intake.leave(size)
    except Exception as error:
        failure = error if isinstance(error, ServiceError) else internal(method.__name__)
        servicer.metrics.errors[failure.reason].inc()
        return failure
    finally:
        servicer.metrics.rpc_seconds(method.__name__).observe(perf_counter() - started)


def streaming(
    method: Callable[[Servicer, Grant, Given, Context], Coroutine[Any, Any, Response]],
) -> Callable[[Servicer, Given, Context], Coroutine[Any, Any, Response]]:
    """Make a handler of a method that reads its own requests, or writes its own responses."""

    @functools.wraps(method)
    async def handle(self: Servicer, given: Given, context: Context) -> Response:
        try:
            return await method(self, _grant(self.tokens, context), given, context)
        except ServiceError as error:
            self.metrics.errors[error.reason].inc()
            await abort(context, error)

    return handle


def _grant(tokens: Tokens, context: Context) -> Grant:
    return grant_of(tokens, context.invocation_metadata()) if tokens else EVERYTHING


def grant_of(tokens: Tokens, metadata: Any) -> Grant:
    if (grant := tokens.grant(dict(metadata).get("authorization", ""))) is None:
        message = "this server needs a token that it knows, as `authorization: Bearer TOKEN`"
        raise ServiceError("UNAUTHENTICATED", message)
    return grant


def internal(name: str) -> ServiceError:
    _log.exception("%s failed", name)
    return ServiceError("INTERNAL", "the server failed; see its log")


def error_info(error: ServiceError) -> Any:
    info = error_details_pb2.ErrorInfo(reason=error.reason, domain=DOMAIN)
    if error.sequence is not None:
        info.metadata["sequence"] = str(error.sequence)
    return info


async def abort(context: Context, error: ServiceError) -> NoReturn:
    code, message = grpc.StatusCode[CODES[error.reason]], str(error)[:LONGEST_MESSAGE]
    status = status_pb2.Status(code=code.value[0], message=message)
    status.details.add().Pack(error_info(error))
    await context.abort(code, message, ((_DETAILS, status.SerializeToString()),))
