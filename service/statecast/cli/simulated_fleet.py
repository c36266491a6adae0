"""The demo's made-up metrics: three zones of web hosts, a few others, and what goes wrong."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from statecast.client import AsyncClient

MINUTES, MINUTES_AHEAD = 3 * 1_440, 1_440  # before now, and after it

_ZONES, _HOSTS = ("eu-1", "eu-2", "us-1"), 5
_BAD_TICK_AGO, _SLIP = 150, 100  # minutes; and a price in cents where dollars were meant


class BadTick(NamedTuple):
    stream_id: str
    time: np.datetime64
    sent: float
    right: float


class SimulatedFleet:
    """Every id starts with `prefix`. Each stream has a value for each of `times`."""

    def __init__(self, prefix: str, now: np.datetime64) -> None:
        ago = np.arange(MINUTES - 1, -MINUTES_AHEAD - 1, -1)
        self.times = now.astype("datetime64[m]") - ago
        self.values = {prefix + name: values for name, values in _metrics(ago).items()}
        stream_id, place = f"{prefix}shop/basket_dollars", MINUTES - 1 - _BAD_TICK_AGO
        right = float(self.values[stream_id][place])
        self.values[stream_id][place] *= _SLIP
        self.bad_tick = BadTick(stream_id, self.times[place], _SLIP * right, right)

    async def send_past(self, client: "AsyncClient") -> None:
        for stream_id, values in self.values.items():
            await client.create_stream(stream_id, "auto", keep="7d")
            await client.observe_batch(stream_id, values[:MINUTES], times=self.times[:MINUTES])

    async def send_minute(self, client: "AsyncClient", place: int) -> None:
        values = [one[place] for one in self.values.values()]
        await client.observe_batch(list(self.values), values, times=self.times[place])

    async def correct(self, client: "AsyncClient") -> None:
        from statecast.client import Tick

        bad = self.bad_tick
        await client.amend(bad.stream_id, put=[Tick(bad.stream_id, bad.right, time=bad.time)])


def _metrics(ago: NDArray[np.int64]) -> dict[str, NDArray[np.float64]]:
    """`ago` is in minutes. The same story is told at any time of day."""
    random, day = np.random.default_rng(7), np.cos(2 * np.pi * (ago - 120) / 1_440)

    def during(start: int, end: int) -> NDArray[np.bool_]:
        return (end <= ago) & (ago < start)

    def noise(size: float) -> NDArray[np.float64]:
        return np.exp(random.normal(0, size, len(ago)))

    metrics = {}
    for place, zone in enumerate(_ZONES):
        outage = during(560, 515) & (zone == "us-1")
        slow = during(35, -20) & (zone == "eu-2")
        for host in range(1, _HOSTS + 1):
            labels = f'{{host="web{place * _HOSTS + host:02}",zone="{zone}"}}'
            load = random.uniform(700, 1_100) * (1 + 0.35 * day) * np.where(outage, 0.2, 1)
            metrics[f"requests{labels}"] = random.poisson(load).astype(float)
            latency = random.uniform(70, 110) * (1 + 0.08 * day) * np.where(slow, 2.4, 1)
            metrics[f"latency_ms{labels}"] = (latency * noise(0.05)).round(1)
    cpu = np.where(during(900, 872), 98 * noise(0.005), (38 + 9 * day) * noise(0.05))
    return metrics | {
        "db/cpu_percent": cpu.round(1),
        "shop/errors": random.poisson(np.where(during(12, -10), 45, 2 + day)).astype(float),
        "shop/basket_dollars": ((62 + 4 * day) * noise(0.03)).round(2),
    }
