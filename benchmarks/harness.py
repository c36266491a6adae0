"""Timing our side and a peer's in turns, and the table of their ratios.

An area is a module with `rows(repeats)`, which yields a `Row` for each comparison. It first checks
with `same` that both sides compute the same thing, which also warms them up.
"""

import gc
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

Measure = TypeVar("Measure")

_COLUMNS = "{:<46} {:<30} {:>9} {:>9} {:>8} {:>15} {:>9}  {}"
HEADING = _COLUMNS.format(
    "work", "peer", "ours", "theirs", "ratio", "spread", "target", ""
).rstrip()


@dataclass(frozen=True)
class Row:
    """The cost of one piece of work on each side, with an entry for each repeat.

    The ratio is how many times faster we are, and should be `at_least` so much. With `at_most`, it
    is our cost over the peer's instead. With neither, the row only reports.
    """

    work: str
    peer: str
    ours: Sequence[float]
    theirs: Sequence[float]
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "s"

    @property
    def ratios(self) -> list[float]:
        pairs = zip(self.ours, self.theirs, strict=True)
        return [theirs / ours if self.at_most is None else ours / theirs for ours, theirs in pairs]

    @property
    def met(self) -> bool:
        ratio = statistics.median(self.ratios)
        return (self.at_least or 0) <= ratio <= (self.at_most or np.inf)

    def __str__(self) -> str:
        ratios, target, verdict = self.ratios, "", ""
        if bound := self.at_most or self.at_least:
            target = f"{'<=' if self.at_most else '>='} {bound:.3g}"
            verdict = "met" if self.met else "MISSED"
        costs = (_quantity(statistics.median(side), self.unit) for side in (self.ours, self.theirs))
        ratio, spread = (
            _ratio(statistics.median(ratios)),
            f"{_ratio(min(ratios))} to {_ratio(max(ratios))}",
        )
        return _COLUMNS.format(
            self.work, self.peer, *costs, ratio, spread, target, verdict
        ).rstrip()


def _ratio(ratio: float) -> str:
    return f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"


def _quantity(amount: float, unit: str) -> str:
    scales = ((1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "u"))
    scale, prefix = next((pair for pair in scales if amount >= pair[0]), (1e-9, "n"))
    return f"{_ratio(amount / scale)} {prefix}{unit}"


def in_turns(sides: Mapping[str, Callable[[], Measure]], repeats: int) -> dict[str, list[Measure]]:
    """Take each side's measure `repeats` times, in alternating order so that drift cancels."""
    measures: dict[str, list[Measure]] = {name: [] for name in sides}
    for repeat in range(repeats):
        for name in reversed(list(sides)) if repeat % 2 else sides:
            gc.collect()
            measures[name].append(sides[name]())
    return measures


def timed(work: Callable[[], object], units: int = 1) -> Callable[[], float]:
    """A side for `in_turns`: the seconds that `work` takes, for each of its `units`."""

    def measure() -> float:
        started = time.perf_counter()
        work()
        return (time.perf_counter() - started) / units

    return measure


def race(
    work: str,
    peer: str,
    ours: Callable[[], float],
    theirs: Callable[[], float],
    repeats: int,
    at_least: float | None = None,
) -> Row:
    """The row for two sides that each measure their own seconds, such as those from `timed`."""
    measures = in_turns({"ours": ours, "theirs": theirs}, repeats)
    return Row(work, peer, measures["ours"], measures["theirs"], at_least)


def same(ours: ArrayLike, theirs: ArrayLike, rtol: float = 1e-8, atol: float = 0.0) -> None:
    """Stop the run if the two sides did not compute the same thing."""
    np.testing.assert_allclose(
        np.asarray(ours),
        np.asarray(theirs),
        rtol,
        atol,
        equal_nan=False,
        err_msg="the sides disagree",
    )
