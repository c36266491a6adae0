"""When a stream will reach a limit. The library and the server both ask here."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from statecast.analysis.passing import first_passages
from statecast.filters.arrays import Floats, Integers
from statecast.filters.frame import TIME, UNTIMED
from statecast.filters.report import QUANTILES, Query
from statecast.filters.schedule.days import DAY, HOUR
from statecast.filters.schedule.layout import DAILY, stride_of
from statecast.filters.schedule.moments import times_after
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.models.grammar import duration_nanos, is_calendar_unit, suggestion
from statecast.models.model import Model

FARTHEST_CROSSING = 10_000_000  # steps
LEVELS = (0.05, 0.5, 0.95)

_SCORES = np.array([-3.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0])
_PIECE = 128  # rows, between two chances to stop


class Limit(NamedTuple):
    value: int  # its place among the model's
    sign: int  # 1 for above, -1 for below
    level: float
    within: str | int  # a duration, or steps


class Effort(NamedTuple):
    forecasts: int  # about how many steps are forecast; the rest are leapt over
    paths: int
    stretches: int


FULL, LIGHT = Effort(2_048, 4_000, 256), Effort(256, 500, 64)


class Reach(NamedTuple):
    probability: float
    steps: tuple[int | None, ...]  # at each of `LEVELS`; None beyond the span
    times: tuple[int | None, ...] | None  # of those steps, if the stream has a schedule


def limit_of(
    model: Model, above: float | None, below: float | None, within: str | int, value: str | None
) -> Limit:
    level, names = above if below is None else below, list(model.value_names)
    if level is None or (above is not None and below is not None):
        raise ValueError("give one limit, as `above` or as `below`")
    if not isinstance(level, int | float | np.number) or not math.isfinite(level):
        raise ValueError(f"a limit is a finite number, got {level!r}")
    if isinstance(within, str):
        duration_nanos(within)
    elif not isinstance(within, int | np.integer) or within < 1:
        raise ValueError(f"`within` is a duration such as 60d, or 1 step or more; got {within!r}")
    if value is None and len(names) > 1:
        raise ValueError(f"say which `value` has the limit: {', '.join(names)}")
    if value is not None and value not in names:
        raise ValueError(f"the model has no value {value[:100]!r}; {suggestion(value, names)}")
    return Limit(names.index(value) if value else 0, -1 if above is None else 1, level, within)


def most_steps(stepper: Stepper, state: Floats, within: str | int) -> int:
    """As many steps as the span holds, or more where some of it is closed."""
    steps: float
    if isinstance(within, str):
        header = stepper.header(state)
        if not (stride := stride_of(stepper.frame.schedule, header.habits)):
            advice = "give it as a number of steps"
            raise ValueError(f"`within` is {within}, but the ticks' spacing is not known; {advice}")
        steps = duration_nanos(within) / stride + 2 * _has_times(stepper, state)
    else:
        steps = within
    if steps > FARTHEST_CROSSING:
        raise ValueError(f"`within` is at most {FARTHEST_CROSSING:,} steps, got {steps:,.0f}")
    return int(steps + 1e-9)


def _has_times(stepper: Stepper, state: Floats) -> bool:
    counters = stepper.header(state).counters
    return bool(counters[TIME] != NO_TIME and not counters[UNTIMED])


def _span(stepper: Stepper, state: Floats, within: str | int) -> tuple[int, Integers | None]:
    """The steps in a span from the last tick, and their times."""
    count, header = most_steps(stepper, state, within), stepper.header(state)
    if not isinstance(within, str) or not _has_times(stepper, state):
        return count, stepper.times_ahead(state, count) if count else None
    stride = stride_of(stepper.frame.schedule, header.habits)
    # A span holds its last step though its months are long ones, or the clocks go back in it.
    slack = min(3 * DAY, stride // 10) if is_calendar_unit(within) else HOUR
    nanos = round(duration_nanos(within)) + slack * (stride >= DAILY)
    end = min(int(header.counters[TIME]) + nanos, 2**63 - 1)
    times = times_after(stepper.frame.schedule, header.habits, count)
    times = times[(times != NO_TIME) & (times <= end)]
    return len(times), times


def _steps_to_forecast(count: int, times: Integers | None, most: int) -> Integers:
    """Closer together at first, and on both sides of any closed time."""
    if count <= most:
        return np.arange(1, count + 1)
    steps = np.append(1, np.ceil(count * np.linspace(0, 1, most)[1:] ** 2)).astype(np.int64)
    if times is not None:
        gaps = np.diff(times)
        closes = np.flatnonzero(gaps > 1.5 * np.median(gaps[:1_000]))[:most] + 1
        steps = np.concatenate([steps, closes, closes + 1])
    return np.unique(steps)


def _longest_leap(stepper: Stepper) -> int | None:
    """An engine that cuts a long gap short has this, the most steps that it crosses in full."""
    return getattr(stepper.engine, "longest_leap", None)


def extra_forecasts(stepper: Stepper, steps: int) -> int:
    """How many more steps are forecast, so that no leap is cut short."""
    return steps // longest if (longest := _longest_leap(stepper)) else 0


def query_for(sign: int) -> Query:
    return Query(tuple(NormalDist().cdf(sign * score) for score in _SCORES), forecast=False)


def _quantiles(
    stepper: Stepper,
    state: Floats,
    limit: Limit,
    steps: Integers,
    times: Integers | None,
    check: Callable[[], None],
) -> Floats:
    """Those of `_SCORES` at these steps, with no bounds, and rising towards the limit."""
    wanted = steps
    if longest := _longest_leap(stepper):
        steps = np.union1d(steps, np.arange(longest, steps[-1], longest))
    leaps, state, query = np.ones(_PIECE), state.copy(), query_for(limit.sign)
    frame = stepper.frame._replace(leaps=leaps, lower=-math.inf, upper=math.inf)
    leaper, lengths, found = Stepper(frame, stepper.engine), np.diff(steps, prepend=0), []
    ticks = leaper.ticks_ahead(state, len(steps), None, None if times is None else times[steps - 1])
    for first in range(0, len(steps), _PIECE):
        check()
        piece = Ticks._make(column[first : first + _PIECE] for column in ticks)
        leaps[: len(piece.times)] = lengths[first : first + _PIECE]
        predicted = leaper.step_all(state, piece, query).figures().predicted
        found.append(predicted[:, limit.value, QUANTILES:])
    quantiles = np.concatenate(found)[np.searchsorted(steps, wanted)]
    return limit.sign * (np.log(quantiles.clip(1e-300)) if frame.logs else quantiles)


def _scores_of(level: float, quantiles: Floats) -> Floats:
    """The standard score that has the same probability as `level` has at each step."""
    below = ((quantiles < level).sum(axis=1) - 1).clip(0, len(_SCORES) - 2)
    low, high = np.take_along_axis(quantiles, np.column_stack([below, below + 1]), axis=1).T
    with np.errstate(all="ignore"):
        way = np.where(high > low, (level - low) / (high - low), np.where(level > low, 1e9, -1e9))
    return np.asarray(_SCORES[below] + way * np.diff(_SCORES)[below]).clip(-1e9, 1e9)


def _jumps(
    stepper: Stepper, state: Floats, steps: Integers, times: Integers | None, variances: Floats
) -> Floats:
    """The growth in variance that stays: all of a pure walk's, or what closed time adds."""
    if stepper.is_a_walk:
        return np.diff(np.maximum.accumulate(variances), prepend=0.0)
    jumps, header = np.zeros(len(steps)), stepper.header(state)
    if times is None or len(steps) < 3:
        return jumps
    gaps = np.diff(times, prepend=header.counters[TIME])[steps - 1]
    opens = gaps > 1.5 * stride_of(stepper.frame.schedule, header.habits)
    growth, leaps = np.diff(variances, prepend=0.0), np.diff(steps, prepend=0)
    following = np.append((growth / leaps)[1:], 0.0)
    jumps[opens] = (growth - abs(following)).clip(0)[opens]
    if opens[0] and opens[1:].any():  # the first step's variance holds the noise too
        jumps[0] = min(jumps[0], np.median(jumps[1:][opens[1:]]))
    return jumps


def reach(
    stepper: Stepper,
    state: Floats,
    limit: Limit,
    effort: Effort = FULL,
    check: Callable[[], None] = lambda: None,
) -> Reach:
    """The last inputs hold. `check` is called now and then, and may raise to stop the work."""
    (count, times), frame = _span(stepper, state, limit.within), stepper.frame
    bounds = sorted(limit.sign * bound for bound in (frame.lower, frame.upper))
    level, passages = limit.sign * float(limit.level), np.full(1, np.inf)
    if count and level <= bounds[0]:
        passages = np.ones(1)
    elif count and level <= bounds[1]:
        if frame.logs:
            level = limit.sign * (math.log(limit.level) if limit.level > 0 else -1e9)
        steps = _steps_to_forecast(count, times, effort.forecasts)
        quantiles = _quantiles(stepper, state, limit, steps, times, check)
        if not np.isfinite(quantiles).all():
            raise ValueError("the stream has had too few ticks to be forecast that far")
        spreads = (quantiles[:, 3] - quantiles[:, 1]) / 2
        variances = (spreads / (spreads.max() or 1.0)).clip(1e-12) ** 2
        scores = _scores_of(level, quantiles)
        jumps = _jumps(stepper, state, steps, times, variances)
        passages = first_passages(steps, variances, jumps, scores, effort.paths, effort.stretches)
    points = np.quantile(passages, LEVELS, method="inverted_cdf")
    found = tuple(int(point) if point < np.inf else None for point in points)
    when = None if times is None else tuple(step and times.item(step - 1) for step in found)
    return Reach(float(np.isfinite(passages).mean()), found, when)
