"""The engines beside the fastest compiled and vectorised peers."""

import json
from collections.abc import Iterator

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks import particle
from benchmarks.environments import peer_process
from benchmarks.harness import Row, race, same, timed
from benchmarks.linear import SEASON, TICKS, TREND, simulated
from statecast.analysis import load_model, run
from statecast.filters.report import MEAN, Query
from statecast.filters.ticks import Ticks


def _system(seasonal: bool):
    model = load_model("structural", components=[TREND, *[SEASON] * seasonal], noise_variance=2)
    peer = UnobservedComponents(np.zeros(20), "lltrend", seasonal=12 if seasonal else None)
    peer.update([2, 0.5, 0.01, 0.1][: 3 + seasonal])
    shocks = peer["selection"] @ peer["state_cov"] @ peer["selection"].T
    matrices = peer["transition"], shocks, np.atleast_2d(peer["design"]), np.array([[2.0]])
    names = "transition", "shocks", "design", "noise"
    return model, {name: matrix.tolist() for name, matrix in zip(names, matrices, strict=True)}


def _row(ask, work, ours, job, units, repeats, **tolerance) -> Row:
    line = json.dumps(job)
    same(ours(), ask(line)["result"], **tolerance)
    sides = timed(ours, units), lambda: ask(line)["seconds"] / units
    return race(work, job["peer"], *sides, repeats, at_least=1)


def rows(repeats: int) -> Iterator[Row]:
    with peer_process("compiled_peer.py", "dynamax==1.0.3", "simdkalman==1.0.4") as ask:
        values = simulated(TICKS)
        for seasonal in (False, True):
            model, matrices = _system(seasonal)
            yield _row(
                ask,
                f"Kalman filter, {len(matrices['transition'])} states",
                lambda model=model: run(values, model)["state.level"].iloc[-1],
                {"peer": "dynamax", "values": values.tolist(), **matrices},
                TICKS,
                repeats,
            )
        model, matrices = _system(False)
        many, stepper = np.random.default_rng(0).normal(size=(1000, 200)).cumsum(1), model.stepper()
        ticks = Ticks.of_one_stream(many.reshape(-1, 1))
        ticks.streams[:] = np.repeat(np.arange(1000), 200)

        def all_series() -> float:
            report = stepper.step(np.tile(stepper.start(), (1000, 1)), ticks, Query(states=True))
            return report.figures().states[-1, 0, MEAN]

        job = {"peer": "simdkalman", "values": many.tolist(), **matrices}
        yield _row(ask, "Kalman filter, 1,000 series of 200", all_series, job, many.size, repeats)

        returns, cloud = particle.returns(), load_model(particle.FIXED).stepper()
        yield _row(
            ask,
            "stochastic volatility, 2,000 particles",
            lambda: (
                cloud.step_all(cloud.start(), Ticks.of_one_stream(returns[:, None]))
                .figures()
                .log_likelihood.sum()
            ),
            {"peer": "jax", **particle.JOB, "returns": returns.tolist()},
            len(returns),
            repeats,
            rtol=0,
            atol=2,
        )
