"""Stochastic volatility at 2,000 particles, beside the `particles` package.

That package needs an old numpy, so it runs in an environment of its own, made on first use.
"""

import json
import platform
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.environments import answering, peer_process
from benchmarks.harness import Row, in_turns, race, same, timed
from statecast.filters.ticks import Ticks
from statecast.models.reading import load_model

PARTICLES, TICKS = 2000, 1000
PHI, SIGMA = 0.97, 0.2
PEER, _PEER_NAME = "particles==0.4", "particles, 2,000 of them"

_KIND = {"kind": "stochastic_volatility", "particles": PARTICLES}
FIXED = {**_KIND, "mu": 0, "phi": PHI, "sigma": SIGMA, "nu": "inf", "rho": 0}
JOB = {"phi": PHI, "sigma": SIGMA, "count": PARTICLES}
_MODELS = {
    "stochastic volatility": (
        FIXED,
        12,
    ),
    "the same as equations": (
        {
            "kind": "equations",
            "equations": "x ~ normal(phi * x[-1], sigma)\ny ~ normal(0, exp(x / 2))",
            "parameters": {"phi": PHI, "sigma": SIGMA},
            "initial": {"x": "normal(0, sigma / sqrt(1 - phi ** 2))"},
            "particles": PARTICLES,
        },
        6,
    ),
    "the same, learning five parameters": (_KIND, None),
}


def returns() -> np.ndarray:
    generator, x = np.random.default_rng(0), 0.0
    log_variances = np.array([(x := generator.normal(PHI * x, SIGMA)) for _ in range(TICKS)])
    return generator.normal(0, np.exp(log_variances / 2))


def rows(repeats: int) -> Iterator[Row]:
    """Seconds a tick. Ours also gives a volatility, regimes and an anomaly score for each."""
    ticks = Ticks.of_one_stream(returns()[:, np.newaxis])
    job = json.dumps({"returns": ticks.values[:, 0].tolist(), **JOB})
    with peer_process("particle_peer.py", PEER) as ask:
        log_likelihood, sides = ask(job)["log_likelihood"], {}
        for work, (keys, target) in _MODELS.items():
            stepper = load_model(keys).stepper()
            figures = stepper.step_all(stepper.start(), ticks).figures()
            if target:  # each side's log likelihood has a standard deviation near 0.3
                same(figures.log_likelihood.sum(), log_likelihood, rtol=0, atol=2)
            sides[work] = timed(lambda it=stepper: it.step_all(it.start(), ticks), TICKS)
        seconds = in_turns({**sides, "peer": lambda: ask(job)["seconds"] / TICKS}, repeats)
        for work, (_, target) in _MODELS.items():
            yield Row(work, _PEER_NAME, seconds[work], seconds["peer"], target)
        if platform.machine() == "x86_64":
            yield _without_avx512(ask, job, repeats)


def _without_avx512(ask_peer, job: str, repeats: int) -> Row:
    """Compiled for x86-64-v3, which has AVX2 and nothing wider."""
    command = [sys.executable, "-m", "benchmarks.particle_loop"]
    with answering(command, NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="") as ask:
        same(ask(job)["log_likelihood"], ask_peer(job)["log_likelihood"], rtol=0, atol=2)
        sides = (lambda side=side: side(job)["seconds"] / TICKS for side in (ask, ask_peer))
        return race("stochastic volatility, without AVX-512", _PEER_NAME, *sides, repeats, 12)
