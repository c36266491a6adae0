"""What a filter says after a tick."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.report import QUANTILES, Figures, Layout, Names, carve


class Distribution(NamedTuple):
    mean: float
    stddev: float
    median: float
    quantiles: dict[float, float]  # by level


class Spread(NamedTuple):
    mean: float
    stddev: float


class Shape(NamedTuple):
    """What is needed to read one tick's figures, whose first quantile is the median."""

    layout: Layout
    names: Names
    levels: tuple[float, ...]  # of the other quantiles


class Estimate:
    """The figures of one tick. What the filter cannot say yet is NaN."""

    def __init__(self, tick_count: int, buffer: Floats, shape: Shape) -> None:
        self.tick_count = tick_count
        self._buffer = buffer
        self._shape = shape

    @cached_property
    def _figures(self) -> Figures:
        return carve(self._buffer, 1, self._shape.layout)

    @property
    def forecast(self) -> tuple[Distribution, ...]:
        """The next tick's distribution, for each value."""
        return self._distributions(self._shape.layout.values)

    @property
    def predicted(self) -> tuple[Distribution, ...]:
        """What was expected of this tick, for each value."""
        return self._distributions(0)

    @property
    def volatility(self) -> tuple[float, ...]:
        return tuple(self._figures.volatility[0].tolist())

    @property
    def regime_probabilities(self) -> dict[str, float]:
        return _named(self._shape.names.regimes, self._figures.regimes)

    @property
    def revised_regime_probabilities(self) -> dict[str, float]:
        """Those of the tick before, given this one. Empty if the model does not revise them."""
        return _named(self._shape.names.regimes, self._figures.revised_regimes)

    @property
    def states(self) -> dict[str, Spread]:
        return _spreads(self._shape.names.states, self._figures.states)

    @property
    def parameters(self) -> dict[str, Spread]:
        """Those that are learned online."""
        return _spreads(self._shape.names.parameters, self._figures.parameters)

    @property
    def diagnostics(self) -> dict[str, float]:
        return _named(self._shape.names.diagnostics, self._figures.diagnostics)

    @property
    def log_likelihood(self) -> float:
        return float(self._figures.log_likelihood[0])

    @property
    def anomaly_score(self) -> float:
        return float(self._figures.anomaly_score[0])

    @property
    def warming_up(self) -> bool:
        return bool(self._figures.warming_up[0])

    def _distributions(self, skipped: int) -> tuple[Distribution, ...]:
        """Read straight from the buffer, which starts with the predicted and then the forecast."""
        layout, _, levels = self._shape
        width, found = QUANTILES + layout.levels, []
        for start in range(skipped * width, (skipped + layout.values) * width, width):
            mean, stddev, median, *others = self._buffer[start : start + width].tolist()
            found.append(Distribution(mean, stddev, median, dict(zip(levels, others, strict=True))))
        return tuple(found)

    def __repr__(self) -> str:
        shown = ("tick_count", "forecast", "volatility", "regime_probabilities", "anomaly_score")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)}' for name in shown)})"


def _named(names: Sequence[str], figures: Floats) -> dict[str, float]:
    return dict(zip(names, figures[0].tolist(), strict=False))


def _spreads(names: Sequence[str], figures: Floats) -> dict[str, Spread]:
    return {name: Spread(*row) for name, row in zip(names, figures[0].tolist(), strict=True)}
