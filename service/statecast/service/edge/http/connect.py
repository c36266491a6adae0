"""Every unary call of the service, as the Connect protocol has it.

See https://connectrpc.com/docs/protocol. The calls are found in the service's descriptor.
"""

import asyncio
import base64
import gzip
import json
import re
from http import HTTPStatus

from aiohttp import web
from google.protobuf import json_format
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.edge.http.bodies import Body, encoding_of
from statecast.service.edge.http.refusals import Refusal, check_size
from statecast.service.edge.servicer import StreamService
from statecast.service.edge.statuses import LONGEST_MESSAGE, call_unary, error_info, is_unary
from statecast.service.errors import CODES, ServiceError, invalid, quoted
from statecast.service.work import WorkQueue, compute
from statecast.v1.stream_service_pb2 import DESCRIPTOR

_SERVICE = DESCRIPTOR.services_by_name["StreamService"]
_METHODS = {f"/{_SERVICE.full_name}/{method.name}": method for method in _SERVICE.methods}
_JSON, _PROTO = "application/json", "application/proto"
_LEAST_PACKED_BYTES = 1_024
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)
_STATUSES = {
    "INVALID_ARGUMENT": HTTPStatus.BAD_REQUEST,
    "FAILED_PRECONDITION": HTTPStatus.BAD_REQUEST,
    "UNAUTHENTICATED": HTTPStatus.UNAUTHORIZED,
    "PERMISSION_DENIED": HTTPStatus.FORBIDDEN,
    "NOT_FOUND": HTTPStatus.NOT_FOUND,
    "ALREADY_EXISTS": HTTPStatus.CONFLICT,
    "ABORTED": HTTPStatus.CONFLICT,
    "RESOURCE_EXHAUSTED": HTTPStatus.TOO_MANY_REQUESTS,
    "INTERNAL": HTTPStatus.INTERNAL_SERVER_ERROR,
    "DATA_LOSS": HTTPStatus.INTERNAL_SERVER_ERROR,
    "UNAVAILABLE": HTTPStatus.SERVICE_UNAVAILABLE,
}


class Connect:
    def __init__(self, service: StreamService, parsing: WorkQueue) -> None:
        self._service = service
        self._parsing = parsing

    async def answer(self, request: web.BaseRequest, grant: Grant) -> web.Response:
        """What it raises has not been counted among the errors."""
        method, encoding = _method_of(request.path), encoding_of(request, "identity")
        _check_form(request, encoding)
        try:
            async with asyncio.timeout(_timeout_of(request)):
                message = await self._read(request, method, encoding)
                answer = await call_unary(self._service, method.name, grant, message)
        except TimeoutError:
            late = "the time of Connect-Timeout-Ms has passed; a change may have been made"
            status = HTTPStatus.GATEWAY_TIMEOUT
            return self.failure(Refusal(status, late, "OUTCOME_UNKNOWN", "DEADLINE_EXCEEDED"))
        if isinstance(answer, ServiceError):
            return self.failure(answer)
        packs = bool(_TAKES_GZIP.search(request.headers.get("Accept-Encoding", encoding)))
        return await _success(answer, request.content_type, packs=packs)

    @staticmethod
    def failure(error: ServiceError) -> web.Response:
        info, code = error_info(error), CODES[error.reason]
        status = _STATUSES[code]
        if isinstance(error, Refusal):
            status, code = error.status, error.code or code
        detail = {
            "type": info.DESCRIPTOR.full_name,
            "value": base64.b64encode(info.SerializeToString()).decode().rstrip("="),
            "debug": json_format.MessageToDict(info),
        }
        body = {"code": code.lower(), "message": str(error)[:LONGEST_MESSAGE], "details": [detail]}
        return web.Response(status=status, body=_line_of(body), content_type=_JSON)

    async def _read(
        self, request: web.BaseRequest, method: MethodDescriptor, encoding: str
    ) -> Message:
        message = GetMessageClass(method.input_type)()
        with Body(request, self._service.intake, limits.MESSAGE_BYTES) as body:
            data = await body.read(encoding)
            if request.content_type == _JSON:
                seconds = costs.json_text(len(data))
                await self._parsing.compute(seconds, lambda: _parse_json(data, message))
            else:
                try:
                    message.ParseFromString(data)
                except DecodeError:
                    raise invalid(f"the body is not a binary {method.input_type.name}") from None
        return message


def _method_of(path: str) -> MethodDescriptor:
    if (method := _METHODS.get(path)) is None:
        known = f"calls are at /{_SERVICE.full_name}/METHOD, and remote write is at /api/v1/write"
        message = f"there is nothing at {quoted(path)}; {known}"
        raise Refusal(HTTPStatus.NOT_FOUND, message, code="UNIMPLEMENTED")
    if not is_unary(getattr(StreamService, method.name)):
        message = f"{method.name} needs gRPC, as all streaming calls do"
        raise Refusal(HTTPStatus.NOT_IMPLEMENTED, message, code="UNIMPLEMENTED")
    return method


def _check_form(request: web.BaseRequest, encoding: str) -> None:
    if request.method != "POST":
        raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, "a call is a POST", code="UNIMPLEMENTED")
    # A browser sends neither type to another site without asking it first, and we never agree.
    if request.content_type not in (_JSON, _PROTO):
        message = f"a request is {_JSON} or {_PROTO}; with curl, add -H 'Content-Type: {_JSON}'"
        raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message)
    if encoding not in ("identity", "gzip"):
        message = f"Content-Encoding is gzip or identity, got {quoted(encoding)}"
        raise Refusal(HTTPStatus.NOT_IMPLEMENTED, message, code="UNIMPLEMENTED")
    if request.headers.get("Connect-Protocol-Version", "1") != "1":
        raise invalid("Connect-Protocol-Version must be 1")


def _timeout_of(request: web.BaseRequest) -> float | None:
    if (text := request.headers.get("Connect-Timeout-Ms")) is None:
        return None
    if not re.fullmatch("[0-9]{1,10}", text):
        raise invalid(f"Connect-Timeout-Ms is a number of up to 10 digits, got {quoted(text)}")
    return int(text) / 1000


def _parse_json(data: bytes, message: Message) -> None:
    """An unknown field is refused: a misspelt `sequence` would make every retry count again."""
    # As Python's objects, short items take many times the room of their text.
    items = sum(map(data.count, (b",", b"[", b"{")))
    check_size(items, limits.JSON_ITEMS, "items in a request's JSON")
    name = message.DESCRIPTOR.name
    try:
        text = data.decode("utf-8-sig").lstrip() or "{}"
        if not text.startswith("{"):
            raise ValueError("expected an object, in braces")
        json_format.Parse(text, message)
    except (json_format.ParseError, ValueError) as error:
        cause = " ".join(str(error)[:LONGEST_MESSAGE].split())
        raise invalid(f"the body is not the JSON of {name}: {cause}") from None


async def _success(answer: Message, media_type: str, *, packs: bool) -> web.Response:
    """It is never refused for load, since the call has been carried out."""
    if media_type == _JSON:
        seconds = costs.json_text(3 * answer.ByteSize())
        body = await compute(seconds, lambda: _line_of(json_format.MessageToDict(answer)))
    else:
        body = answer.SerializeToString()
    if not packs or len(body) < _LEAST_PACKED_BYTES:
        return web.Response(body=body, content_type=media_type)
    packed = await compute(costs.packing(len(body)), lambda: gzip.compress(body, 1))
    return web.Response(body=packed, content_type=media_type, headers={"Content-Encoding": "gzip"})


def _line_of(document: object) -> bytes:
    # Unlike `dumps`, this lets other threads run while it writes a large answer.
    return "".join([*json.JSONEncoder().iterencode(document), "\n"]).encode()
