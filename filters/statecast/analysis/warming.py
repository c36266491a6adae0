"""Paying the compile time before the first tick, on all cores."""

import os
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from statecast.filters.compile_cache import cache_is_writable
from statecast.filters.compiling import is_cached
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.models.kinds import KINDS
from statecast.models.model import Model
from statecast.models.reading import parse_model


def _example(name: str) -> Model:
    kind, number = name.split(":")
    return parse_model({"kind": kind, **KINDS[kind].examples[int(number)].options})


def _one_for_each_engine() -> dict[str, Stepper]:
    found: dict[object, tuple[str, Stepper]] = {}
    for kind, model in KINDS.items():
        for number in range(len(model.examples)):
            stepper = _example(f"{kind}:{number}").stepper()
            found.setdefault(stepper.engine.step, (f"{kind}:{number}", stepper))
    return dict(found.values())


def _exercise(stepper: Stepper, offline: bool) -> None:
    frame = stepper.frame
    ticks = Ticks.of_one_stream(np.ones((2, frame.values)), np.ones((2, frame.inputs)))
    stepper.step(stepper.start()[np.newaxis], ticks)
    if offline:
        stepper.engine.compile_offline(stepper.series(stepper.start(), ticks))


def _compile_elsewhere(examples: Iterable[str], offline: bool) -> None:
    """A child that fails is no loss: this process then compiles, and reports any error."""

    def compile_one(example: str) -> None:
        command = [sys.executable, "-P", "-m", __name__, example, *["offline"] * offline]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, examples))


def warm_up(offline: bool = False) -> None:
    """Load or compile every engine's step, and with `offline` its smoother and likelihood too."""
    steppers = _one_for_each_engine()
    cold = [name for name, one in steppers.items() if offline or not is_cached(one.engine.step)]
    if len(cold) > 1 and cache_is_writable():
        _compile_elsewhere(cold, offline)
    for stepper in steppers.values():
        _exercise(stepper, offline)


if __name__ == "__main__":
    _exercise(_example(sys.argv[1]).stepper(), "offline" in sys.argv)
