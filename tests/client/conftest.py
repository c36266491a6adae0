"""Both clients behind one blocking face, and a relay that fails on cue."""

import asyncio
import inspect
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import pytest
from google.protobuf import any_pb2
from google.rpc import code_pb2, error_details_pb2, status_pb2
from grpc_status import rpc_status

from statecast.client import AsyncClient, Client
from statecast.v1 import stream_service_pb2 as pb


class Awaited:
    """An `AsyncClient` whose methods wait, so that one test serves both clients."""

    def __init__(self, runner, client):
        self._runner, self._client = runner, client

    def __getattr__(self, name):
        def call(*args, **kwargs):
            result = getattr(self._client, name)(*args, **kwargs)
            return self._iterate(result) if inspect.isasyncgen(result) else self._runner.run(result)

        return call

    def _iterate(self, items):
        async def following():
            return await anext(items, None)

        return iter(lambda: self._runner.run(following()), None)


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    with ExitStack() as stack:
        runner = stack.enter_context(asyncio.Runner())

        def connect(address, **options):
            if request.param == "blocking":
                return stack.enter_context(Client(address, **options))
            client = Awaited(runner, AsyncClient(address, **options))
            stack.callback(client.close)
            return client

        yield connect


class Relay(grpc.GenericRpcHandler):
    """Passes calls on to a server. Each Observe or Amend call first takes a fault from `faults`:

    lost     it never reaches the server, and the client cannot tell
    unheard  it is applied, but the answer is lost; of a streaming call, only the first two ticks
    busy     it is turned away, and the client is told so
    doubted  a streaming call's ticks are all applied, but the first is answered as unknown
    """

    def __init__(self, upstream, credentials=None):
        self.faults, self.calls, self.metadata = [], 0, {}
        self._upstream = upstream
        self.server = grpc.server(ThreadPoolExecutor(4), handlers=[self])
        if credentials:
            port = self.server.add_secure_port("127.0.0.1:0", credentials)
        else:
            port = self.server.add_insecure_port("127.0.0.1:0")
        self.address = f"127.0.0.1:{port}"
        self.server.start()

    def service(self, details):
        self.metadata = dict(details.invocation_metadata)
        self.calls += 1
        writes = "Observe" in details.method or "Amend" in details.method
        fault = self.faults.pop(0) if self.faults and writes else None

        def unary(request, context):
            self._fail_early(fault, context)
            try:
                response = self._upstream.unary_unary(details.method)(request)
            except grpc.RpcError as error:
                context.set_trailing_metadata(error.trailing_metadata())
                context.abort(error.code(), error.details())
            if fault:
                context.abort(grpc.StatusCode.UNAVAILABLE, "Socket closed")
            return response

        def streaming(requests, context):
            self._fail_early(fault, context)
            if fault == "doubted":
                _, *rest = self._upstream.stream_stream(details.method)(requests)
                error = pb.TickError(reason="OUTCOME_UNKNOWN", message="the store's reply was lost")
                doubt = pb.ObserveResponse(outcome=pb.OUTCOME_UNKNOWN, error=error)
                yield from [doubt.SerializeToString(), *rest]
                return
            passed = list(requests)[: 2 if fault else None]
            responses = list(self._upstream.stream_stream(details.method)(iter(passed)))
            yield from responses[: 1 if fault else None]
            if fault:
                context.abort(grpc.StatusCode.UNAVAILABLE, "Socket closed")

        if details.method.endswith("/ObserveStream"):
            return grpc.stream_stream_rpc_method_handler(streaming)
        return grpc.unary_unary_rpc_method_handler(unary)

    @staticmethod
    def _fail_early(fault, context):
        if fault == "lost":
            context.abort(grpc.StatusCode.UNAVAILABLE, "Socket closed")
        if fault == "busy":
            detail = any_pb2.Any()
            detail.Pack(error_details_pb2.ErrorInfo(reason="STORE_UNAVAILABLE"))
            status = status_pb2.Status(code=code_pb2.UNAVAILABLE, message="away", details=[detail])
            context.abort_with_status(rpc_status.to_status(status))


@pytest.fixture
def embedded(start_server):
    return start_server()


@pytest.fixture
def start_relay(embedded):
    with ExitStack() as stack:

        def start(credentials=None):
            relay = Relay(embedded.channel, credentials)
            stack.callback(relay.server.stop, None)
            return relay

        yield start


@pytest.fixture
def relay(start_relay):
    return start_relay()
