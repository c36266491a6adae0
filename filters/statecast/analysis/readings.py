"""Reading one tick's figures from a copy of its report, each only when it is asked for."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from statecast.figures.shapes import MEAN, QUANTILES, STDDEV
from statecast.figures.table import FIGURES, Names
from statecast.filters.arrays import Floats
from statecast.filters.report import Layout


class Distribution(NamedTuple):
    mean: float
    stddev: float
    median: float
    quantiles: dict[float, float]  # by level


class Spread(NamedTuple):
    mean: float
    stddev: float


class Shape:
    """Where one tick's figures lie in its buffer. The first quantile is the median."""

    def __init__(self, layout: Layout, names: Names, levels: Sequence[float]) -> None:
        self.others = tuple(enumerate(levels, QUANTILES))[1:]  # each level, after its place
        self.names = {figure.name: names.of(figure) for figure in FIGURES if figure.is_named}
        self.spans: dict[str, slice] = {}
        self.rows: dict[str, list[slice]] = {}  # of a figure whose cells are several numbers
        start = 0
        for figure, shape in zip(FIGURES, layout.shapes, strict=True):
            end = start + math.prod(shape)
            self.spans[figure.name] = slice(start, end if names.gives(figure) else start)
            for width in shape[1:]:
                self.rows[figure.name] = [slice(at, at + width) for at in range(start, end, width)]
            start = end


class Reading:
    """The base of `Estimate`, with a method for each form that a figure can have."""

    def __init__(self, tick_count: int, buffer: Floats, shape: Shape) -> None:
        self.tick_count = tick_count
        self._buffer = buffer
        self._shape = shape

    def _numbers(self, figure: str) -> tuple[float, ...]:
        return tuple(self._buffer[self._shape.spans[figure]].tolist())

    def _number(self, figure: str) -> Any:
        """None if the model does not give it."""
        span = self._shape.spans[figure]
        return self._buffer.item(span.start) if span.stop > span.start else None

    def _integer(self, figure: str) -> Any:
        number = self._number(figure)
        return None if number is None else 0 if math.isnan(number) else int(number)

    def _flag(self, figure: str) -> Any:
        number = self._number(figure)
        return None if number is None else number == 1

    def _named(self, figure: str) -> dict[str, float]:
        return dict(zip(self._shape.names[figure], self._numbers(figure), strict=True))

    def _spreads(self, figure: str) -> dict[str, Spread]:
        numbers = self._numbers(figure)
        spreads = map(Spread, numbers[MEAN::QUANTILES], numbers[STDDEV::QUANTILES])
        return dict(zip(self._shape.names[figure], spreads, strict=True))

    def _distributions(self, figure: str) -> tuple[Distribution, ...]:
        found = []
        for row in self._shape.rows[figure]:
            figures, quantiles = self._buffer[row].tolist(), {}
            for place, level in self._shape.others:
                quantiles[level] = figures[place]
            mean, stddev, median = figures[MEAN], figures[STDDEV], figures[QUANTILES]
            found.append(Distribution(mean, stddev, median, quantiles))
        return tuple(found)

    def __repr__(self) -> str:
        shown = ("tick_count", "forecast", "volatility", "regime_probabilities", "anomaly_score")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)}' for name in shown)})"
