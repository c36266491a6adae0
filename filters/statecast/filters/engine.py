"""What an engine offers, once a model has given it its arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class Smoothed(NamedTuple):
    """Estimates from later ticks too, laid out as in `Figures`.

    `values` is (ticks, values, mean and standard deviation). It has the distribution of what
    `Tick.values` would have held, noise included: on the modelled scale, and under a transform
    that takes differences the sum since the value was last present. Only the cells that are
    missing are read.
    """

    states: Floats
    regimes: Floats
    parameters: Floats
    values: Floats = np.empty((0, 0, 2))


class Run(Protocol):
    """Moves `state` through a series in place. `work` holds what the last tick left."""

    state: Floats

    @property
    def work(self) -> Any: ...

    def apply(self, row: int) -> None:
        """Rows come once each, in order. Raises `TickError`."""


class Engine(ABC):
    """One model's arrays, with the compiled code that runs them.

    The types of `system` and of the workspace are the same for every model of an engine, so that
    a new model compiles nothing.
    """

    step: Callable[..., int]  # from `compile_step`
    replay: Callable[..., int]  # from `compile_replay`, if it smooths or fits by a `Replay`
    system: Any  # a named tuple of the model's arrays and numbers
    names: Names
    state_size: int  # in float64s; it never grows
    tick_seconds: float  # the rough cost of a tick, by which the service plans its work
    paths_seconds = 0.0  # what random paths add to each step of `moments_ahead`
    longest_gap = 1  # each step of a gap in time costs as much as a tick, up to this many
    # One for each layout before today's, oldest first, so the layout's version is their number
    # plus 1. Each makes the engine's part of a state in the next layout from one in its own.
    upgrades: Sequence[Callable[[Floats], Floats]] = ()
    takes_spread = False  # whether it applies `Tick.spread`; if not, the frame widens its answers

    @abstractmethod
    def start(self, state: Floats) -> None:
        """Make a row of zeros the state before the first tick."""

    @abstractmethod
    def workspace(self) -> Any:
        """Scratch space for one thread."""

    @abstractmethod
    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        """Estimate each tick from the `lag` ticks after it, or from all of them.

        `state` is a copy of the state before the series, which the engine may change.
        """

    @property
    def level_seconds(self) -> float:
        """What each quantile level adds to a tick: a search through two predictive mixtures."""
        return self.tick_seconds / 2

    def smooth_along(self, run: Run, series: Series, lag: int | None) -> Smoothed:
        """`smooth`, for a caller that filters too. An engine may apply that run's rows itself."""
        return self.smooth(run.state.copy(), series, lag)

    def moments_ahead(
        self, state: Floats, series: Series, summed: bool
    ) -> tuple[Floats, Floats] | None:
        """The mean and covariance of the sum of the rows' values, or else of the last row's.

        `series` holds missing ticks of one step each, and the engine may change `state`. What
        earlier ticks carried is left out. With None, the caller finds out through the step.
        """
        return None

    def sum_scores(
        self, state: Floats, series: Series, weights: Floats, levels: Floats
    ) -> Floats | None:
        """The standardised quantiles of a weighted sum of the values over those rows, if known."""
        return None

    def put_away(self, state: Floats, work: Any) -> None:  # noqa: B027
        """Make the state of a `Run` whole, if the step keeps a part of it in `work`."""

    def first_habits(self, state: Floats) -> tuple[float, int]:
        """What a state of the first layout knew of its schedule, which the header now keeps.

        That is the seconds between its ticks, and its days of the week, with Monday's bit lowest.
        """
        return 0.0, 0

    def new_state(self) -> Floats:
        state = np.zeros(self.state_size)
        self.start(state)
        return state

    def compile_offline(self, series: Series) -> None:
        """Call every entry point other than the step, so that all are in the cache."""
        self.smooth(self.new_state(), series, None)
