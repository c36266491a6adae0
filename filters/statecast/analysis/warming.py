"""Paying the compile time before the first tick, on all cores."""

import gc
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen
from threading import Thread
from typing import Any

import numpy as np

from statecast.analysis.cores import CORES
from statecast.filters.compile_cache import cache_is_writable
from statecast.filters.compiling import is_cached
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.models.kinds import KINDS
from statecast.models.model import Model
from statecast.models.reading import parse_model

_POLL_SECONDS = 0.1
_feeders: list[Thread] = []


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


def _feed_a_child(examples: Iterator[str], offline: bool) -> None:
    """Have a child process compile examples, one after another, until none is left.

    It keeps the kernels that engines share. If it fails, nothing is lost: this process then
    compiles what is left, and reports any error.
    """
    command = [sys.executable, "-P", "-m", __name__, *["offline"] * offline]
    with (
        suppress(OSError),
        Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, bufsize=0) as child,
    ):
        assert child.stdin and child.stdout
        for example in examples:
            child.stdin.write(f"{example}\n".encode())
            child.stdout.readline()


def _is_compiling() -> bool:
    return any(feeder.is_alive() for feeder in _feeders)


def warm_up(offline: bool = False, patience: float = math.inf) -> None:
    """Load or compile every engine's step, and with `offline` its smoother and likelihood too.

    After `patience` seconds it returns, and what is left is compiled in the background.
    """
    deadline, steppers = time.monotonic() + patience, _one_for_each_engine()
    cold = [name for name, one in steppers.items() if offline or not is_cached(one.engine.step)]
    if len(cold) > 1 and cache_is_writable() and not _is_compiling():
        waiting = iter(cold)
        for _ in range(min(CORES, len(cold))):
            _feeders.append(Thread(target=_feed_a_child, args=(waiting, offline), daemon=True))
            _feeders[-1].start()
    while _is_compiling() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    for stepper in steppers.values():
        if is_cached(stepper.engine.step) or not _is_compiling():
            _exercise(stepper, offline)


def wait_for(stepper: Stepper) -> None:
    """Return once a step of this model has nothing left to compile or load."""
    step: Any = stepper.engine.step
    if not step.signatures:
        while _is_compiling() and not is_cached(step):
            time.sleep(_POLL_SECONDS)
        _exercise(stepper, offline=False)


if __name__ == "__main__":
    gc.disable()  # It would take a tenth of the time, and this process is short-lived.
    for line in sys.stdin:
        _exercise(_example(line.strip()).stepper(), "offline" in sys.argv)
        print(flush=True)
    os._exit(0)  # Freeing the compiler's objects one by one would take seconds.
