"""Servers to measure against: `python -m benchmarks.serving.rivals glue|floor REDIS_URL`.

Both run grpc.aio on uvloop, with statecast's messages and redis-py's asyncio client.
"""

import asyncio
import math
import os
import pickle
import sys

import grpc
import hiredis
import numpy as np
import redis.asyncio
import uvloop
from filterpy.kalman import KalmanFilter

from statecast.v1 import stream_service_pb2 as pb
from statecast.v1 import stream_service_pb2_grpc as rpc

LEVEL_VARIANCE, SLOPE_VARIANCE, NOISE_VARIANCE = 0.5, 0.01, 2.0

COMPARE_AND_SET = """
local call, writes = redis.call, ARGV[1]
for i, key in ipairs(KEYS) do
  if call('GETRANGE', key, '0', '10') ~= 'another one' then
    call('SETRANGE', key, '11', writes:sub(40 * i - 39, 40 * i))
  end
end
"""
COLUMNS = (
    *("outcomes", "sequences", "tick_counts", "log_likelihoods", "anomaly_scores"),
    *("volatilities", "forecast_means", "forecast_stddevs"),
)


class Glue(rpc.StreamServiceServicer):
    """What a careful user writes: one filterpy object, and each stream's mean and covariance
    pickled in Redis. It spends nothing on races or retries, and reads only what it wrote itself.
    """

    def __init__(self, store):
        self.store = store
        self.filter = KalmanFilter(dim_x=2, dim_z=1)
        self.filter.F = np.array([[1.0, 1.0], [0.0, 1.0]])
        self.filter.H = np.array([[1.0, 0.0]])
        self.filter.Q = np.diag([LEVEL_VARIANCE, SLOPE_VARIANCE])
        self.filter.R = np.array([[NOISE_VARIANCE]])

    def step(self, saved, value):
        kalman = self.filter
        kalman.x, kalman.P = pickle.loads(saved) if saved else (np.zeros((2, 1)), 1e9 * np.eye(2))
        kalman.update(value)
        kalman.predict()
        stddev = math.sqrt(kalman.P[0, 0] + NOISE_VARIANCE)
        return pickle.dumps((kalman.x, kalman.P), pickle.HIGHEST_PROTOCOL), kalman.x[0, 0], stddev

    async def Observe(self, request, context):
        key = f"glue:{request.stream_id}"
        saved, mean, stddev = self.step(await self.store.get(key), request.values[0])
        await self.store.set(key, saved)
        estimate = pb.Estimate(forecast=[pb.Distribution(mean=mean, stddev=stddev)])
        return pb.ObserveResponse(outcome=pb.OUTCOME_APPLIED, estimate=estimate)

    async def ObserveBatch(self, request, context):
        keys = [f"glue:{name}" for name in request.stream_ids]
        steps = map(self.step, await self.store.mget(keys), request.values)
        saved, means, stddevs = zip(*steps, strict=True)
        await self.store.mset(dict(zip(keys, saved, strict=True)))
        return pb.ObserveBatchResponse(forecast_means=means, forecast_stddevs=stddevs)


class Floor(rpc.StreamServiceServicer):
    """No filter at all: an echo with one write, a streaming echo with none, and for a batch the
    least that a compare-and-set of each stream can cost, with an answer of the usual size.
    """

    def __init__(self, store):
        self.store = store
        self.answer = pb.ObserveBatchResponse(**dict.fromkeys(COLUMNS, [1] * 1_000))

    async def ObserveBatch(self, request, context):
        keys, pool = request.stream_ids[:], self.store.connection_pool
        command = ("EVAL", COMPARE_AND_SET, len(keys), *keys, os.urandom(40 * len(keys)))
        connection = await pool.get_connection()
        await connection.send_packed_command(hiredis.pack_command(command))  # redis-py packs slowly
        await connection.read_response()
        await pool.release(connection)
        return self.answer

    async def Observe(self, request, context):
        await self.store.set(f"floor:{request.stream_id}", request.SerializeToString())
        return pb.ObserveResponse(stream_id=request.stream_id, outcome=pb.OUTCOME_APPLIED)

    async def ObserveStream(self, requests, context):
        async for request in requests:
            await context.write(
                pb.ObserveResponse(stream_id=request.stream_id, outcome=pb.OUTCOME_APPLIED)
            )


async def serve(name, url):
    server = grpc.aio.server()
    # A socket time-out, which redis-py sets by default, would cost the rival a task for each write.
    store = redis.asyncio.from_url(url, socket_timeout=None)
    rpc.add_StreamServiceServicer_to_server({"glue": Glue, "floor": Floor}[name](store), server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"ready: grpc=127.0.0.1:{port}", file=sys.stderr, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(serve(*sys.argv[1:]))
