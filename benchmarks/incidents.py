"""How well incidents are found: python -m benchmarks.incidents FOLDER [--cross-validate]

FOLDER has the labelled collections and their scorer in data/incidents, and the healthy shapes in
faults/incidents/shapes.py.
"""

import argparse
import runpy
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import metric_shapes
from benchmarks.incident_search import Recorded, cross_validate, incidents_of, record
from benchmarks.metric_shapes import Fault, frozen, leak, openings, planted, scaled, storm
from statecast.analysis import Filter, load_model, run
from statecast.filters.ticks import Ticks

DAY, LENGTH, CLOSES_WITHIN = 1440, 180, 15
TIMES = pd.date_range("2026-01-05", periods=35 * DAY, freq="min", tz="UTC")
STARTS = [21 * DAY + minute for minute in (540, 2107, 3741, 5343, 5980, 6960)]
SHAPES = (
    *("traffic", "latency", "errors", "errors_rate5m", "cpu", "success", "counter", "sawtooth"),
    *("cron", "cron_jitter", "weekly_cron", "replicas", "disk"),
)
# Each is a shape, a fault, and the ticks within which it should open an incident.
CASES: Mapping[str, tuple[str, Fault, int]] = {
    **{f"traffic x{factor}": ("traffic", scaled(factor), 5) for factor in (0, 0.5, 0.8)},
    **{
        f"traffic x{factor} over {ticks}": ("traffic", scaled(factor, ticks), 30)
        for factor, ticks in ((0.5, 10), (0.5, 30), (0.2, 60))
    },
    **{f"latency x{factor}": ("latency", scaled(factor), 5) for factor in (2, 3, 10)},
    "latency x5 over 30": ("latency", scaled(5, 30), 30),
    **{f"{rate} errors a minute": ("errors", storm(rate), 5) for rate in (5, 50)},
    "success down 5": ("success", lambda y: y - 5, 5),
    "pegged": ("cpu", lambda y: 0 * y + 100, 5),
    "leak": ("sawtooth", leak, 30),
    "frozen": ("traffic", frozen, 30),
}

Shapes = Mapping[str, Callable[..., np.ndarray]]


def _series(shapes: Shapes, shape: str, seed: int) -> pd.Series:
    return pd.Series(shapes["make"](shape, TIMES, seed), TIMES, name="y")


def _verdict(numbers: np.ndarray, shows: np.ndarray, within: int, length: int) -> str:
    """The delay, with ! unless it was one timely incident."""
    inside = np.flatnonzero(numbers)
    if not len(inside):
        return "never!"
    delay, whole = inside[0] - shows.argmax(), len(set(numbers[inside])) == 1
    right = delay <= within and whole and 0 <= inside[-1] + 1 - length <= CLOSES_WITHIN
    return f"{delay}{'' if right else '!'}"


def cases(shapes: Shapes, seed: int) -> Iterator[str]:
    saved: dict[str, list[bytes]] = {}
    for name, (shape, fault, within) in CASES.items():
        series, verdicts = _series(shapes, shape, seed), []
        if shape not in saved:
            live, saved[shape] = Filter("auto"), []
            for first, start in zip([0, *STARTS], STARTS, strict=False):
                live.observe_many(series[first:start])
                saved[shape].append(live.to_bytes())
        for start, state in zip(STARTS, saved[shape], strict=True):
            rest, shows = series[start : start + DAY], np.ones(1, bool)
            if name == "pegged":  # which must last until there is something to see
                shows = 110 * shapes["shape"](rest.index) < 90
            length = max(LENGTH, int(shows.argmax()) + 60)
            rest = planted(rest[: length + 120], 0, length, fault)
            if name == "leak":
                shows = rest.to_numpy() > 1000
            numbers = Filter.from_bytes(state).observe_many(rest).incident.to_numpy()
            verdicts.append(_verdict(numbers, shows, within, length))
        yield f"{name:24}{' '.join(verdicts)}"


def weekly_rate(series: pd.Series) -> float:
    """Of incidents, after the first two weeks."""
    late = series.index >= series.index[0] + pd.Timedelta(weeks=2)
    return openings(run(series).incident)[late].sum() / late.sum() * (~late).sum() / 2


def false_incidents(shapes: Shapes, seeds: range) -> Iterator[str]:
    rates = {s: np.mean([weekly_rate(_series(shapes, s, seed)) for seed in seeds]) for s in SHAPES}
    yield _rates("given shapes", rates)
    for spacing, days in (("15s", 21), ("1min", 35), ("5min", 35), ("1h", 70), ("1D", 700)):
        rates = {
            shape: np.mean(
                [weekly_rate(metric_shapes.healthy(shape, days, spacing, s)) for s in seeds]
            )
            for shape in metric_shapes.SHAPES
        }
        yield _rates(f"own shapes, {spacing}", rates)


def _rates(title: str, rates: Mapping[str, np.floating]) -> str:
    each = ", ".join(f"{shape} {rate:.2f}" for shape, rate in rates.items() if rate)
    return f"{title}: mean {np.mean(list(rates.values())):.2f} a week; {each}"


def mark_left(series: pd.Series) -> str:
    """How an outage changes the forecast of the same hours a week later."""
    start, forecasts = STARTS[0], []
    for values in (series, planted(series, start, LENGTH, scaled(0))):
        live = Filter("auto")
        live.observe_many(values[: start + 7 * DAY])
        forecasts.append(live.forecast(LENGTH)[["y.predicted", "y.q0.05", "y.q0.95"]].to_numpy())
    change = np.abs(forecasts[1] / forecasts[0] - 1).max()
    return f"a week after an outage, the forecast and its band differ by {change:.1%} at most"


def cost(series: pd.Series) -> str:
    ticks = Ticks.of_one_stream(series.to_numpy()[:, None], None, series.index.as_unit("ns").asi8)
    seconds, sizes = [], []
    for on in (False, True):
        stepper, tries = load_model("auto", incidents=on).stepper(), []
        for _ in range(5):
            began = time.process_time()
            stepper.step_all(stepper.start(), ticks)
            tries.append(time.process_time() - began)
        seconds.append(min(tries))
        sizes.append(8 * stepper.state_size)
    return (
        f"the layer adds {sizes[1] - sizes[0]} bytes and {seconds[1] / seconds[0] - 1:.0%} of time"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cross-validate", action="store_true", help="only that; it takes minutes")
    parser.add_argument("--seeds", type=int, default=4, help="of each healthy shape")
    given = parser.parse_args()
    scorer = runpy.run_path(str(given.folder / "data/incidents/score.py"))
    shapes = runpy.run_path(str(given.folder / "faults/incidents/shapes.py"))
    tables = {name: scorer["read"](name) for name in ("numenta", "microsoft")}
    if given.cross_validate:
        recorded = {name: record(t.value) for part in tables.values() for name, t in part.items()}
        quiet = [record(_series(shapes, shape, 1)[::5]) for shape in SHAPES]
        print(*cross_validate(scorer, tables, recorded, lambda c: _rate(quiet, c)), sep="\n")
        return
    for name, part in tables.items():
        alarms = {file: scorer["openings"](table) for file, table in part.items()}
        print(f"{name}: {scorer[name](alarms, part):.3f}", flush=True)
    print(*cases(shapes, 1), sep="\n", flush=True)
    print(*false_incidents(shapes, range(100, 100 + given.seeds)), sep="\n")
    print(mark_left(_series(shapes, "traffic", 1)))
    print(cost(_series(shapes, "traffic", 1)))


def _rate(quiet: list[Recorded], constants: np.ndarray) -> float:
    return float(
        np.mean(
            [openings(incidents_of(one, constants))[14 * DAY // 5 :].sum() / 3 for one in quiet]
        )
    )


if __name__ == "__main__":
    main()
