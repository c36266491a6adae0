"""Made-up streams for the dashboards to show: python deploy/demo_feed.py HOST:PORT"""

import os
import sys
import time

import numpy as np

from statecast.client import Client

MODELS = {
    "demo/checkout/requests": {"kind": "auto", "periods": ["10m"]},
    "demo/checkout/latency": {"kind": "auto", "transform": "log"},
    "demo/fx/price": {"kind": "stochastic_volatility", "transform": "log_return"},
}
HISTORY_SECONDS = 3_600


def values_at(seconds: np.ndarray, price: float, random: np.random.Generator) -> np.ndarray:
    """A row for each stream: a cycle with outages, a level with spikes, and a price with storms."""
    noise = random.normal(size=(3, len(seconds)))
    outage, storm = seconds % 1_300 < 100, seconds % 900 < 150
    requests = 200 + 40 * np.sin(seconds * 2 * np.pi / 600) - 60 * outage + 5 * noise[0]
    latency = 0.12 * np.exp(0.08 * noise[1] + (random.random(len(seconds)) < 0.01))
    prices = price * np.exp(np.cumsum(np.where(storm, 4e-4, 1e-4) * noise[2]))
    return np.array([requests, latency, prices])


def feed(client: Client) -> None:
    streams = [client.create_stream(name, model) for name, model in MODELS.items()]
    last = max(int(time.time()) - HISTORY_SECONDS, *(stream.sequence for stream in streams))
    price = streams[-1].estimate.forecast[0].median if streams[-1].estimate else 150.0
    random = np.random.default_rng()
    while True:
        seconds = np.arange(last + 1, int(time.time()) + 1)
        if len(seconds):
            values = values_at(seconds, price, random)
            for name, row in zip(MODELS, values, strict=True):
                client.observe_batch(
                    name, row, times=seconds.astype("datetime64[s]"), sequences=seconds
                )
            last, price = seconds[-1], values[-1, -1]
        time.sleep(1 - time.time() % 1)


if __name__ == "__main__":
    with Client(sys.argv[1], token=os.environ.get("STATECAST_TOKEN"), retry_for=600) as client:
        feed(client)
