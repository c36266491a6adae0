"""What is to be sent, and what the clients were told of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from statecast.client import Outcome

_LEVEL = {"kind": "local_level", "level_variance": 0.5, "noise_variance": 2.0}
MODELS = {
    "level": _LEVEL,
    "trend": {**_LEVEL, "kind": "local_trend", "slope_variance": 0.01},
    "arima": {"kind": "arima", "order": [1, 1, 1], "ar": [0.5], "ma": [0.2], "variance": 1.0},
    "regimes": {"kind": "harrison_stevens"},
    "auto": {"kind": "auto"},
    "particles": {"kind": "stochastic_volatility", "transform": "log_return", "particles": 256},
}
_MIX = [*["level", "trend", "arima", "regimes"] * 4, "auto", "auto", "particles"]


class Told(NamedTuple):
    """One answer to one tick."""

    place: int  # in its feed
    outcome: Outcome
    tick_count: int  # 0 if the answer has no figures
    forecast: float
    reason: str
    time: float

    @property
    def acknowledged(self):
        return self.outcome in (Outcome.APPLIED, Outcome.DUPLICATE)


@dataclass(eq=False)
class Feed:
    """One writer's ticks for one stream. No two values are equal, so each names its tick."""

    stream_id: str
    values: list[float]
    sequenced: bool
    cursor: int = 0  # the next to send
    told: list[Told] = field(default_factory=list)


def rules():
    return [{"match": f"chaos/{name}/*", "model": model} for name, model in MODELS.items()]


def stream_id(number, writer):
    return f"chaos/{_MIX[number % len(_MIX)]}/{writer}/{number}"


def prices(random, count):
    return (100 * np.exp(random.normal(0, 0.01, count).cumsum())).tolist()
