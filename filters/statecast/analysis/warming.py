"""Paying the compile time before the first tick, on all cores."""

import gc
import os
import sys
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen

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


def _compile_elsewhere(examples: Collection[str], offline: bool) -> None:
    """Hand the examples to a child process for each core, each as soon as it is free.

    A child keeps the kernels that engines share. One that fails is no loss: this process then
    compiles what is left, and reports any error.
    """
    waiting = iter(examples)
    command = [sys.executable, "-P", "-m", __name__, *["offline"] * offline]

    def keep_one_busy(_: int) -> None:
        with (
            suppress(OSError),
            Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, bufsize=0) as child,
        ):
            assert child.stdin and child.stdout
            for example in waiting:
                child.stdin.write(f"{example}\n".encode())
                child.stdout.readline()

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor() as pool:
        list(pool.map(keep_one_busy, range(min(cores or 1, len(examples)))))


def warm_up(offline: bool = False) -> None:
    """Load or compile every engine's step, and with `offline` its smoother and likelihood too."""
    steppers = _one_for_each_engine()
    cold = [name for name, one in steppers.items() if offline or not is_cached(one.engine.step)]
    if len(cold) > 1 and cache_is_writable():
        _compile_elsewhere(cold, offline)
    for stepper in steppers.values():
        _exercise(stepper, offline)


if __name__ == "__main__":
    gc.disable()  # It would take a tenth of the time, and this process is short-lived.
    for line in sys.stdin:
        _exercise(_example(line.strip()).stepper(), "offline" in sys.argv)
        print(flush=True)
    os._exit(0)  # Freeing the compiler's objects one by one would take seconds.
