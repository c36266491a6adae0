"""Four regimes beside filterpy's IMM."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from benchmarks.harness import Row, race, same, timed
from statecast.filters.arrays import Floats
from statecast.filters.report import Query
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.models import load_model

TICKS, PEER_TICKS = 50_000, 300

FREQUENCIES = [0.9, 0.02, 0.01, 0.07]
TREND = [[1, 1], [0, 1]]
# Each regime's state covariance and observation variance.
REGIMES = {
    "steady": ([[0, 0], [0, 0]], 1),
    "level_shift": ([[100, 0], [0, 0]], 1),
    "slope_change": ([[4, 4], [4, 4]], 1),
    "outlier": ([[0, 0], [0, 0]], 100),
}
MODEL = {
    "kind": "switching",
    "states": ["level", "slope"],
    "state_transition": TREND,
    "regimes": [
        {"name": name, "state_covariance": shock, "observation_covariance": noise}
        for name, (shock, noise) in REGIMES.items()
    ],
    "transition": FREQUENCIES,
    "initial_covariance": [1, 1],
}


def _ours(stepper: Stepper, ticks: Ticks) -> Floats:
    """The regimes, though each tick also gets its prediction, forecast and anomaly score."""
    return stepper.step_all(stepper.start(), ticks, Query()).figures().regimes


def _filterpy(values: Floats) -> Floats:
    filters = [KalmanFilter(2, 1) for _ in REGIMES]
    for one, (shock, noise) in zip(filters, REGIMES.values(), strict=True):
        one.F, one.Q, one.H, one.R = (
            np.array(TREND),
            np.array(shock),
            np.eye(1, 2),
            noise * np.eye(1),
        )
    estimator = IMMEstimator(filters, FREQUENCIES, np.tile(FREQUENCIES, (4, 1)))
    regimes = np.empty((len(values), 4))
    for row, value in enumerate(values):
        estimator.predict()
        estimator.update(value)
        regimes[row] = estimator.mu
    return regimes


def rows(repeats: int) -> Iterator[Row]:
    noise, shifts, outliers, chances = np.random.default_rng(0).normal(size=(4, TICKS, 1))
    values = noise + np.cumsum(10 * shifts * (chances > 2), 0) + 10 * outliers * (chances < -1.5)
    ticks = Ticks.of_one_stream(values)
    imm = load_model(MODEL, collapse="imm").stepper()
    same(_ours(imm, ticks)[:PEER_TICKS], _filterpy(values[:PEER_TICKS]), atol=1e-9)
    theirs = timed(partial(_filterpy, values[:PEER_TICKS]), PEER_TICKS)
    for work, stepper in (
        ("Four regimes, IMM", imm),
        ("Four regimes, GPB2", load_model(MODEL).stepper()),
        ("Four regimes, harrison_stevens learning", load_model("harrison_stevens").stepper()),
    ):
        ours = timed(partial(_ours, stepper, ticks), TICKS)
        yield race(work, "filterpy's IMM", ours, theirs, repeats, at_least=200)
