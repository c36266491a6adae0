"""Keeping a copy of the states for each tick at which some value was last present.

There is room for a fixed number. When one more is needed the oldest is given up: its values keep
the mean and the variance that it gave them, as if that were a noise of their own. This is the only
approximation in the engine.
"""

from statecast.filters import lanes
from statecast.filters.compiling import inlined, outlined
from statecast.filters.lanes import LANES
from statecast.filters.linear.gaussian import WIDTH, Gaussian, clear_row, mean_of, variance_of
from statecast.filters.ticks import Tick
from statecast.filters.wide.layout import (
    COPY,
    OFFSET,
    VARIANCE,
    WANTED,
    WEIGHT,
    Past,
    WideSystem,
    Work,
    copy_in,
    from_row,
)


@outlined
def _add_now(system: WideSystem, gaussian: Gaussian, copy: int) -> None:
    now, target = from_row(gaussian, system.first), copy_in(system, gaussian, copy)
    for row in range(system.copied):
        target.mean[row] += now.mean[row]
        for column in range(0, gaussian.counts[WIDTH], LANES):
            before = lanes.load(target.factor, row, column)
            total = lanes.add_scaled(before, 1.0, lanes.load(now.factor, row, column))
            lanes.store(target.factor, row, column, total)


@outlined
def _free(system: WideSystem, gaussian: Gaussian, past: Past, copy: int) -> None:
    for row in range(system.copied):
        clear_row(copy_in(system, gaussian, copy), row)
    past.births[copy] = 0.0


@inlined
def _give_up(system: WideSystem, work: Work, gaussian: Gaussian, past: Past, copy: int) -> None:
    source, own = copy_in(system, gaussian, copy), past.own
    for value in range(system.values):
        if own[value, COPY] == copy + 1:
            weight = own[value, WEIGHT]
            own[value, OFFSET] += weight * mean_of(source, work.design, value)
            own[value, VARIANCE] += weight * weight * variance_of(source, work.design, value, -1)
            own[value, COPY] = 0.0
    _free(system, gaussian, past, copy)


@outlined
def update_copies(
    system: WideSystem, work: Work, gaussian: Gaussian, past: Past, tick: Tick
) -> None:
    """Keep what a tick's values need of the tick before, which the Gaussian still describes."""
    own, sums, wanted = past.own, system.linear.accumulates, False
    for copy in range(system.copies):
        work.users[copy] = 0
    for value in range(system.values):
        if sums and tick.carried[value] == 0:
            own[value, COPY] = 0.0
        elif sums and own[value, COPY] == 0:
            own[value, COPY], own[value, WEIGHT] = WANTED, 1.0
        wanted |= own[value, COPY] == WANTED
        if own[value, COPY] > 0:
            work.users[int(own[value, COPY]) - 1] += 1
    oldest = 0
    for copy in range(system.copies):
        if past.births[copy] and not work.users[copy]:
            _free(system, gaussian, past, copy)
        elif past.births[copy] and sums:
            _add_now(system, gaussian, copy)
        if past.births[copy] < past.births[oldest]:
            oldest = copy
    if wanted:
        if past.births[oldest]:
            _give_up(system, work, gaussian, past, oldest)
        _add_now(system, gaussian, oldest)
        past.births[oldest] = tick.number
        for value in range(system.values):
            if own[value, COPY] == WANTED:
                own[value, COPY] = oldest + 1
