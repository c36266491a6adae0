"""Choosing the incident layer's constants on some files, and scoring them on the others.

The engine's seasons are recorded once, and the layer then runs alone, which is several times
faster. So a trial misses only the small effect that other incidents would have had on the seasons.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd

from benchmarks.metric_shapes import openings
from statecast.analysis import load_model
from statecast.filters.incidents.calling import call_judge
from statecast.filters.incidents.layout import Constants
from statecast.filters.ticks import Tick, Ticks

# Each search starts from these round numbers, not from the constants that ship.
FIRST_GUESS = Constants(0.05, 0.15, 0.2, 4.0, 5.0, 12.0, 0.15, 0.1, 0.15, 0.3)
_SPREADS = np.array(Constants(0.5, 0.4, 0.2, 0.15, 0.15, 0.15, 0.3, 0.3, 0.4, 0.4))  # of their logs
_GENERATIONS, _PAIRS, _PARENTS = 8, 6, 5
_NOISE_COST = 0.2  # of a false incident a week on the healthy shapes

_STEPPER = load_model("auto").stepper()
Tables = Mapping[str, Mapping[str, pd.DataFrame]]


class Recorded(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    seasons: np.ndarray


def record(series: pd.Series) -> Recorded:
    values = np.array(series, float)[:, None]
    times = np.maximum.accumulate(series.index.as_unit("ns").asi8)
    report = _STEPPER.step_all(_STEPPER.start(), Ticks.of_one_stream(values, None, times))
    return Recorded(values, times, report.figures().season)


@numba.njit
def _judge_all(frame: Any, cells: np.ndarray, recorded: Recorded) -> np.ndarray:
    numbers, none, spare = np.empty(len(recorded.times)), np.zeros(1), np.empty(1)
    for row, time in enumerate(recorded.times):
        value = recorded.values[row]
        tick = Tick(value, none, none, 1.0, row, time, 0.0, 0.0, 0.0, 0.0, 0.0, False, 1.0, False)
        given = frame, cells, tick, none, recorded.seasons[row], (spare, spare, spare)
        numbers[row] = call_judge(frame.incidents.code, given)[1]
    return numbers


def incidents_of(recorded: Recorded, constants: np.ndarray) -> np.ndarray:
    layer, frame = _STEPPER.frame.incidents, _STEPPER.parts_for(None)[2]
    layer.constants[:] = constants
    return _judge_all(frame, np.zeros(layer.cells), recorded)


def search(merit: Callable[[np.ndarray], float]) -> np.ndarray:
    """An evolution strategy, whose averaging keeps it from a lucky spike of a rough score."""
    random, centre = np.random.default_rng(0), np.log(FIRST_GUESS)
    for _ in range(_GENERATIONS):
        steps = _SPREADS * random.normal(size=(_PAIRS, len(centre)))
        trials = centre + np.vstack([steps, -steps])
        centre = trials[np.argsort([-merit(np.exp(one)) for one in trials])[:_PARENTS]].mean(axis=0)
    return np.exp(centre)


def cross_validate(
    scorer: Mapping[str, Any],
    tables: Tables,
    recorded: Mapping[str, Recorded],
    false_rate: Callable[[np.ndarray], float],
) -> Iterator[str]:
    """Every other file is held out, and then the rest."""

    def alarms(files: Tables, constants: np.ndarray) -> dict[str, np.ndarray]:
        names = [name for part in files.values() for name in part]
        return {name: openings(incidents_of(recorded[name], constants)) for name in names}

    def chosen_on(files: Tables) -> np.ndarray:
        def merit(constants: np.ndarray) -> float:
            found = alarms(files, constants)
            numenta, microsoft = (scorer[name](found, part) for name, part in files.items())
            return float(numenta / 100 + microsoft - _NOISE_COST * false_rate(constants))

        return search(merit)

    halves = [{c: dict([*part.items()][k::2]) for c, part in tables.items()} for k in (0, 1)]
    held_out: dict[str, np.ndarray] = {}
    choices = []
    for taught, tried in (halves, halves[::-1]):
        choices.append(constants := chosen_on(taught))
        held_out |= alarms(tried, constants)
        yield str(Constants(*constants.round(2).tolist()))
    yield f"between them: {Constants(*np.sqrt(np.prod(choices, axis=0)).round(2).tolist())}"
    for name, part in tables.items():
        yield f"{name}, held out: {scorer[name](held_out, part):.3f}"
