"""The cost of a tick of `auto` with a daily and a weekly season, beside one Kalman step."""

from collections.abc import Iterator

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.harness import Row, race, timed
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models import load_model

_DAY, _WEEK = 288, 2016
_QUERY = Query((0.05, 0.95))
_STREAMS = 1_000


def _five_minute_ticks(count: int) -> Ticks:
    steps = np.arange(count)
    load = (2 + np.sin(2 * np.pi * steps / _DAY)) * np.where(steps % _WEEK < 5 * _DAY, 50, 30)
    values = load + np.random.default_rng(0).normal(size=count)
    return Ticks.of_one_stream(values[:, np.newaxis], times=steps * 300 * 10**9)


def _filterpy_trend(values: list[float]) -> None:
    peer = KalmanFilter(dim_x=2, dim_z=1)
    peer.F, peer.H = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])
    for value in values:
        peer.predict()
        peer.update(value)


def rows(repeats: int) -> Iterator[Row]:
    """The two sides run different models, so there is nothing to check for sameness."""
    stepper, ticks = load_model("auto").stepper(), _five_minute_ticks(10 * _WEEK)
    state, count = stepper.start(), len(ticks.values)
    stepper.step_all(state, ticks, _QUERY)
    values = ticks.values[:5_000, 0].tolist()
    peer, theirs = "filterpy, 2 states", timed(lambda: _filterpy_trend(values), len(values))

    alone = timed(lambda: stepper.step_all(stepper.start(), ticks, _QUERY), count)
    yield race("auto with two seasons, a tick of one stream", peer, alone, theirs, repeats, 1)

    states = np.tile(state, (_STREAMS, 1))
    batch = Ticks.of_one_stream(np.full((_STREAMS, 1), 100.0))._replace(streams=np.arange(_STREAMS))
    spread = timed(lambda: stepper.step(states, batch, _QUERY), _STREAMS)
    yield race("the same, a tick of each of 1,000 streams", peer, spread, theirs, repeats, 1)

    yield Row("auto's state at 5-minute steps", "32 KB", [state.nbytes], [32_000], 1, unit="B")
