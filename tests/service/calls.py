"""Short ways to call the service, and to work out its answers with no service at all."""

import urllib.request

import grpc
import numpy as np
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_status import rpc_status
from prometheus_client.parser import text_string_to_metric_families

from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models.reading import parse_model
from statecast.v1 import stream_service_pb2 as pb

LEVEL = {"kind": "local_level", "level_variance": 0.5, "noise_variance": 2.0}
TREND = {**LEVEL, "kind": "local_trend", "slope_variance": 0.01}
ALL_TREND = [{"match": "*", "model": TREND}]


def model(keys):
    message = pb.Model(kind=keys["kind"])
    message.options.update({key: value for key, value in keys.items() if key != "kind"})
    return message


def create(server, stream_id, keys=TREND):
    return server.stub.CreateStream(pb.CreateStreamRequest(stream_id=stream_id, model=model(keys)))


def get(server, stream_id, **fields):
    return server.stub.GetStream(pb.GetStreamRequest(stream_id=stream_id, **fields))


def tick(stream_id, *values, **fields):
    return pb.ObserveRequest(stream_id=stream_id, values=values, **fields)


def observe(server, stream_id, *values, **fields):
    return server.stub.Observe(tick(stream_id, *values, **fields))


def batch(server, stream_ids, values, **columns):
    request = pb.ObserveBatchRequest(stream_ids=stream_ids, values=values, **columns)
    return server.stub.ObserveBatch(request)


def smooth(server, stream_id, **fields):
    return server.stub.Smooth(pb.SmoothRequest(stream_id=stream_id, **fields))


def failure(call, *arguments, **fields):
    """The status code's name, the reason and the message of a call that must fail."""
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **fields)
    info = error_details_pb2.ErrorInfo()
    assert rpc_status.from_call(caught.value).details[0].Unpack(info)
    assert info.domain == "statecast"
    return caught.value.code().name, info.reason, caught.value.details()


def walk(count, seed=0):
    return 100 + np.random.default_rng(seed).normal(size=count).cumsum()


def offline(keys, values, inputs=None, levels=()):
    """The figures of one uninterrupted run in this process."""
    stepper = parse_model(keys).stepper()
    ticks = Ticks.of_one_stream(np.reshape(values, (len(values), -1)), inputs)
    return stepper.step_all(stepper.start(), ticks, Query(tuple(levels), states=True)).figures()


def forecasts(keys, values):
    return offline(keys, values).forecast[:, 0, 0]


def health(server):
    answer = health_pb2_grpc.HealthStub(server.channel).Check(health_pb2.HealthCheckRequest())
    return health_pb2.HealthCheckResponse.ServingStatus.Name(answer.status)


def scrape(server):
    with urllib.request.urlopen(f"http://{server.metrics_address}/metrics") as response:
        return response.read().decode()


def metric(server, name, **labels):
    return sum(
        sample.value
        for family in text_string_to_metric_families(scrape(server))
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )
