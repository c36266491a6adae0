"""Running an engine over ticks that are already on the modelled scale, to fit or to smooth."""

from collections.abc import Callable
from typing import Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import entry_point
from statecast.filters.driver import Update, tick_at
from statecast.filters.report import Answer
from statecast.filters.ticks import Series


def compile_replay(update: Update) -> Callable[..., int]:
    def replay(
        system: Any,
        work: Any,
        state: Floats,
        series: Series,
        answer: Answer,
        log_likelihoods: Floats,
        first: int,
        last: int,
    ) -> int:
        """Apply rows `first` to `last`. Returns `last`, or the row that the engine refused."""
        for row in range(first, last):
            log_likelihoods[row] = update(system, state, work, tick_at(series, row), answer)
            if log_likelihoods[row] == -np.inf:
                return row
        return last

    return entry_point(replay, named_after=update)


def silent_answer() -> Answer:
    """An answer that asks for nothing that an update can leave out."""
    flat, table = np.empty(0), np.empty((0, 2))
    return Answer(flat, flat, table, table, flat, flat, flat, flat, table, table, flat)
