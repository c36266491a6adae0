"""The figures that a step gives for its ticks, laid out in one buffer."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.views import floats_at

# A distribution is a row: these two figures, then a quantile for each level.
MEAN, STDDEV, QUANTILES = 0, 1, 2


class Names(NamedTuple):
    """The names of what an engine reports, in its order."""

    regimes: tuple[str, ...] = ("steady",)
    states: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()  # those that are learned online
    diagnostics: tuple[str, ...] = ()  # such as effective_sample_size
    revises_regimes: bool = False


@dataclass(frozen=True)
class Query:
    """The optional figures that a caller wants. No figure depends on which others are asked for."""

    levels: tuple[float, ...] = ()
    predicted: bool = True
    forecast: bool = True
    states: bool = False  # and learned parameters

    def __post_init__(self) -> None:
        for level in self.levels:
            if not 0 < level < 1:
                raise ValueError(f"a quantile level lies between 0 and 1, got {level}")

    @cached_property
    def level_table(self) -> Floats:
        """The levels, above their standard normal quantiles."""
        scores: Iterable[float] = map(NormalDist().inv_cdf, self.levels)
        return np.array([self.levels, tuple(scores)], np.float64)


class Layout(NamedTuple):
    """How many of each thing a tick reports; 0 for what is not wanted."""

    values: int
    levels: int
    predicted: int
    forecast: int
    regimes: int
    revised_regimes: int
    states: int
    parameters: int
    diagnostics: int

    @property
    def width(self) -> int:
        return (
            (self.predicted + self.forecast) * (QUANTILES + self.levels)
            + 2 * (self.values + self.states + self.parameters)
            + (self.regimes + self.revised_regimes + self.diagnostics + 3)
        )


class Figures(NamedTuple):
    """Views of a report's buffer, each with a row per tick. What is not known is NaN."""

    predicted: Floats  # (ticks, values, distribution), on the scale sent
    forecast: Floats  # the same for the next tick
    volatility: Floats  # (ticks, values)
    log_tails: Floats  # (ticks, values)
    regimes: Floats  # (ticks, regimes)
    revised_regimes: Floats  # the regimes of the tick before, given this one
    states: Floats  # (ticks, states, mean and standard deviation)
    parameters: Floats  # (ticks, parameters, mean and standard deviation)
    diagnostics: Floats
    log_likelihood: Floats
    anomaly_score: Floats
    warming_up: Floats  # 1 or 0


class Answer(NamedTuple):
    """One tick's rows of `Figures`, for an engine to fill on the modelled scale.

    They start as NaN. What the caller does not want has no rows: skip the work for it.
    """

    levels: Floats
    normal_scores: Floats  # the standard normal quantiles of the levels
    predicted: Floats
    forecast: Floats
    volatility: Floats
    log_tails: Floats  # the natural log of each value's two-sided tail probability
    regimes: Floats
    revised_regimes: Floats
    states: Floats
    parameters: Floats
    diagnostics: Floats


@inlined
def _block(buffer: Floats, ticks: int, rows: int, columns: int) -> tuple[Floats, Floats]:
    return floats_at(buffer, 0, (ticks, rows, columns)), buffer[ticks * rows * columns :]


@inlined
def _table(buffer: Floats, ticks: int, columns: int) -> tuple[Floats, Floats]:
    return floats_at(buffer, 0, (ticks, columns)), buffer[ticks * columns :]


@inlined
def carve(buffer: Floats, ticks: int, layout: Layout) -> Figures:
    predicted, rest = _block(buffer, ticks, layout.predicted, QUANTILES + layout.levels)
    forecast, rest = _block(rest, ticks, layout.forecast, QUANTILES + layout.levels)
    volatility, rest = _table(rest, ticks, layout.values)
    log_tails, rest = _table(rest, ticks, layout.values)
    regimes, rest = _table(rest, ticks, layout.regimes)
    revised, rest = _table(rest, ticks, layout.revised_regimes)
    states, rest = _block(rest, ticks, layout.states, 2)
    parameters, rest = _block(rest, ticks, layout.parameters, 2)
    diagnostics, rest = _table(rest, ticks, layout.diagnostics)
    return Figures(
        predicted,
        forecast,
        volatility,
        log_tails,
        regimes,
        revised,
        states,
        parameters,
        diagnostics,
        rest[:ticks],
        rest[ticks : 2 * ticks],
        rest[2 * ticks :],
    )


@inlined
def answer_at(figures: Figures, row: int, level_table: Floats) -> Answer:
    return Answer(
        level_table[0],
        level_table[1],
        figures.predicted[row],
        figures.forecast[row],
        figures.volatility[row],
        figures.log_tails[row],
        figures.regimes[row],
        figures.revised_regimes[row],
        figures.states[row],
        figures.parameters[row],
        figures.diagnostics[row],
    )


class Report(NamedTuple):
    """What became of each tick of a step. A tick that was not applied has NaN figures."""

    statuses: Integers  # of `Status`
    tick_counts: Integers  # its stream's, after the tick
    sequences: np.ndarray[tuple[int], np.dtype[np.uint64]]  # its stream's, after the tick
    buffer: Floats
    layout: Layout

    def figures(self) -> Figures:
        return carve(self.buffer, len(self.statuses), self.layout)
