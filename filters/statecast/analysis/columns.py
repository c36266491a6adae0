"""A report as named columns: those of `run`, in the library and on the command line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from statecast.analysis.cells import cell_distributions
from statecast.analysis.conditions import conditional_figures
from statecast.analysis.risk import forecast_risk, horizon_volatility
from statecast.figures.columns import Parts, shared_columns, split, value_columns
from statecast.figures.shapes import QUANTILES, TICK, Figure
from statecast.figures.table import FIGURES, Names
from statecast.filters.arrays import Floats
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import EACH_STEP, Pace, Stepper
from statecast.filters.ticks import Ticks

Columns = dict[str, Floats]
DEFAULT_QUANTILES = (0.05, 0.95)
FARTHEST_FORECAST = 1_000_000


def figure_parts(names: Names, tables: Mapping[str, Floats]) -> Parts:
    """Of the figures in `tables`, those that the model gives and that have columns."""
    parts: dict[Figure, Sequence[Any]] = {}
    for figure in FIGURES:
        if figure.column and figure.name in tables and names.gives(figure):
            parts[figure] = split(figure, tables[figure.name], slice(QUANTILES, None))
            if figure.is_named:
                cells = names.of(figure)
                parts[figure] = [dict(zip(cells, part.T, strict=False)) for part in parts[figure]]
    return parts


def checked_steps(steps: int, every: int = 1) -> int:
    if not isinstance(steps, int | np.integer) or not 1 <= steps <= FARTHEST_FORECAST:
        raise ValueError(f"a forecast is for 1 to {FARTHEST_FORECAST:,} steps, got {steps!r}")
    if not isinstance(every, int | np.integer) or every < 1:
        raise ValueError(f"`every` is a whole number of steps, 1 or more, got {every!r}")
    if int(steps) * int(every) > FARTHEST_FORECAST:
        reach = f"{steps:,} rows of {every:,} steps each"
        raise ValueError(f"a forecast reaches at most {FARTHEST_FORECAST:,} steps, got {reach}")
    return steps


def without_judgements(columns: Columns, stepper: Stepper, names: Sequence[str]) -> Columns:
    """The columns of a forecast that need no values."""
    reported = filter(stepper.names.gives, FIGURES)
    dropped = {*names, *(figure.column for figure in reported if figure.per == TICK)}
    return {name: column for name, column in columns.items() if name not in dropped}


class Tabulator:
    """Steps one stream through its ticks, in as many pieces as they come in."""

    def __init__(
        self,
        stepper: Stepper,
        names: Sequence[str],
        quantiles: Sequence[float],
        state: Floats | None = None,
    ) -> None:
        self.stepper = stepper
        self.names = names
        self.query = Query(tuple(map(float, np.atleast_1d(quantiles))), forecast=False, states=True)
        self.state = stepper.start() if state is None else state

    def filter(self, ticks: Ticks) -> Columns:
        figures = self.stepper.step_all(self.state, ticks, self.query).figures()
        return self.tabulate(ticks.values, figures)

    def smooth(self, ticks: Ticks, lag: int | None) -> Columns:
        if lag is not None and not isinstance(lag, int | np.integer):
            raise ValueError(f"a smoother's lag is a whole number, got {lag!r}")
        anchors = self.stepper.header(self.state).anchors.copy()
        report, smoothed = self.stepper.step_and_smooth(self.state, ticks, self.query, lag)
        figures = report.figures()._replace(
            states=smoothed.states, regimes=smoothed.regimes, parameters=smoothed.parameters
        )
        columns = self.tabulate(ticks.values, figures)
        cells = cell_distributions(self.stepper.frame, anchors, ticks.values, smoothed.values)
        for name, (means, stddevs) in zip(self.names, cells.transpose(1, 2, 0), strict=True):
            columns |= {f"{name}.smoothed": means, f"{name}.smoothed_stddev": stddevs}
        return columns

    def forecast(
        self,
        steps: int,
        inputs: Floats | None = None,
        given: Floats | None = None,
        pace: Pace = EACH_STEP,
    ) -> Columns:
        """`given` has a row for each step, with NaN for the values that are not held."""
        checked_steps(steps, pace.every)
        if inputs is not None and len(inputs) != steps:
            raise ValueError(f"{steps} steps ahead need as many rows of inputs, got {len(inputs)}")
        if given is None or np.isnan(given).all():
            figures = self.stepper.forecast(self.state, steps, inputs, self.query, pace).figures()
        elif pace.every > 1:
            raise ValueError("`every` cannot be used with `given`")
        else:
            figures = conditional_figures(
                self.stepper, self.state, self.names, given, inputs, self.query, pace
            )
        return self.tabulate(np.full((steps, len(self.names)), np.nan), figures)

    def outlook(
        self,
        steps: int,
        inputs: Floats | None,
        risk: Sequence[float],
        given: Floats | None = None,
        pace: Pace = EACH_STEP,
    ) -> Columns:
        """`forecast` without the columns that need values, and with those for levels of `risk`."""
        if given is not None and len(risk):
            raise ValueError("`risk` cannot be used with `given`")
        columns = self.forecast(steps, inputs, given, pace)
        columns = without_judgements(columns, self.stepper, self.names)
        return columns | self._risk(steps, inputs, risk, pace)

    def _risk(
        self, steps: int, inputs: Floats | None, levels: Sequence[float], pace: Pace
    ) -> Columns:
        if not (levels := tuple(map(float, levels))):
            return {}
        moments = self.stepper.forecast(self.state, steps, inputs, Query(forecast=False), pace)
        spread = horizon_volatility(self.stepper.frame, moments.figures().predicted)
        risk, columns = forecast_risk(self.stepper, self.state, steps, inputs, levels, pace), {}
        for position, name in enumerate(self.names):
            columns[f"{name}.horizon_volatility"] = spread[:, position]
            for place, level in enumerate(levels):
                for figure, table in risk._asdict().items():
                    columns[f"{name}.{figure}{level!r}"] = table[:, position, place]
        return columns

    def tabulate(self, values: Floats, figures: Figures) -> Columns:
        parts, columns = figure_parts(self.stepper.names, figures._asdict()), {}
        for position, name in enumerate(self.names):
            columns[name] = values[:, position]
            columns |= value_columns(parts, name, position, self.query.levels)
        shared = shared_columns(parts)
        if clash := columns.keys() & shared.keys():
            raise ValueError(f"a result is named {clash.pop()!r} too; rename that column")
        return columns | shared
