"""Running an engine over ticks that are already on the modelled scale, to fit or to smooth."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import entry_point
from statecast.filters.driver import Update, tick_at
from statecast.filters.packing import Packed
from statecast.filters.refusals import TickError
from statecast.filters.report import empty_answer
from statecast.filters.ticks import Series, Status

if TYPE_CHECKING:  # so that it is not among the sources of compiled code
    from statecast.filters.engine import Engine


class _Run(NamedTuple):
    """`system` and `work` are packed as for a step, so that the two share their kernels."""

    system: Any
    work: Any
    state: Floats
    series: Series
    log_likelihoods: Floats


def compile_replay(update: Update, *, short_loops: bool = False) -> Callable[..., int]:
    """`update` is given an answer with no rows at all. `short_loops` should be as in the step."""

    def replay(run: _Run, first: int, last: int) -> int:
        """Apply rows `first` to `last`. Returns `last`, or the row that the engine refused."""
        answer = empty_answer(run.state)
        for row in range(first, last):
            found = update(run.system, run.state, run.work, tick_at(run.series, row), answer)
            run.log_likelihoods[row] = found
            if found == -np.inf:
                return row
        return last

    return entry_point(replay, named_after=update, short_loops=short_loops)


class Replay:
    """A `Run` that works out no figures. Nothing is put away, as for a `Setup` that is alone."""

    def __init__(self, engine: "Engine", state: Floats, series: Series) -> None:
        self.state, self.work = state, engine.workspace()
        self._replay, self._found = engine.replay, np.empty(len(series.elapsed))
        self._run = Packed(
            _Run(Packed(engine.system), Packed(self.work), state, series, self._found)
        )

    def apply(self, row: int) -> None:
        if self._replay(self._run, row, row + 1) == row:
            message = "the model gives this tick no probability, or yields no number at it"
            raise TickError(Status.IMPOSSIBLE_TICK.name, message, row)

    def log_likelihoods(self) -> Floats:
        """Apply every row. One that is refused scores minus infinity, and the later ones NaN."""
        self._found[:] = np.nan
        self._replay(self._run, 0, len(self._found))
        return self._found.copy()
