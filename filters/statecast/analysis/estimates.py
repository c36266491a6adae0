"""What a filter says after a tick."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Figures, Layout, Names, carve


class Distribution(NamedTuple):
    mean: float
    stddev: float
    median: float
    quantiles: dict[float, float]  # by level


class Spread(NamedTuple):
    mean: float
    stddev: float


class Shape:
    """What is needed to read one tick's figures, whose first quantile is the median."""

    def __init__(self, layout: Layout, names: Names, levels: Sequence[float]) -> None:
        self.layout, self.names = layout, names
        self.others = tuple(enumerate(levels, QUANTILES))[1:]  # each level, after its place
        # The buffer starts with the predicted distributions, and then the forecast.
        width = QUANTILES + layout.levels
        rows = [slice(row * width, (row + 1) * width) for row in range(2 * layout.values)]
        self.predicted, self.forecast = rows[: layout.values], rows[layout.values :]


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
        return self._distributions(self._shape.forecast)

    @property
    def predicted(self) -> tuple[Distribution, ...]:
        """What was expected of this tick, for each value."""
        return self._distributions(self._shape.predicted)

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

    def _distributions(self, rows: Sequence[slice]) -> tuple[Distribution, ...]:
        """Read straight from the buffer, since `_figures` takes longer than a tick."""
        found = []
        for row in rows:
            figures, quantiles = self._buffer[row].tolist(), {}
            for place, level in self._shape.others:
                quantiles[level] = figures[place]
            mean, stddev, median = figures[MEAN], figures[STDDEV], figures[QUANTILES]
            found.append(Distribution(mean, stddev, median, quantiles))
        return tuple(found)

    def __repr__(self) -> str:
        shown = ("tick_count", "forecast", "volatility", "regime_probabilities", "anomaly_score")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)}' for name in shown)})"


def _named(names: Sequence[str], figures: Floats) -> dict[str, float]:
    return dict(zip(names, figures[0].tolist(), strict=False))


def _spreads(names: Sequence[str], figures: Floats) -> dict[str, Spread]:
    return {name: Spread(*row) for name, row in zip(names, figures[0].tolist(), strict=True)}
