"""What a trading day does to a return's variance: its opening, its time, and bid-ask bounce.

The particles hold the variance of a step at an average time of day, as it is seen. This file gives
the multiples of that which a tick brings. Its numbers are single, and count from the reference.
"""

import math

from statecast.filters.compiling import inlined, outlined
from statecast.filters.particle.elementary import Column
from statecast.filters.ticks import Tick

KNOTS = 17  # through the day, closest at its ends
(
    TODAY,  # the day on which the session opened,
    DAYS,  # and how many have come before it
    ECHO,  # the returns so far, each faded as a bounce fades
    SQUARES,  # fading sums of a return's square, its product with ECHO, and the square of that
    PRODUCTS,
    PRODUCT_SQUARES,
    NIGHTS,  # how many openings have followed a long closure, and their mean variance in steps
    NIGHT_VARIANCE,
    PAUSES,  # the same for short ones, such as lunch
    PAUSE_VARIANCE,
    SIZES,  # at each knot, the sum of the sizes of the returns near it; then their count
) = range(11)
COUNTS = SIZES + KNOTS
DAY_NUMBERS = COUNTS + KNOTS

_DAY, _DAILY, _LONGEST_PAUSE = 86_400.0, 79_200.0, 21_600.0
_KEPT_A_DAY, _KEPT_A_TICK, _OPENINGS_KEPT = 0.97, 0.9998, 60
_BORROWED = 3.0  # returns, from the next knot towards midday
_CLOSED_SHARE = 0.15  # until an opening is seen, closed time counts for this much
_BOUNCE_SCORE = 4.0  # in standard errors
_LEAST_LASTING = 0.02


@inlined
def opens(tick: Tick, keeps_days: bool) -> bool:
    """A weekend between daily ticks counts only if a calendar declares it."""
    return tick.closed > 0 and (keeps_days or tick.spacing < _DAILY)


@inlined
def _knot(tick: Tick) -> tuple[int, float]:
    place = (KNOTS - 1) * math.acos(1 - 2 * tick.session) / math.pi
    knot = min(int(place), KNOTS - 2)
    return knot, place - knot


@inlined
def _size_at(day: Column, knot: int, usual: float) -> float:
    inner = knot + 1 if 2 * knot < KNOTS else knot - 1
    beside = (day[SIZES + inner] + _BORROWED * usual) / (day[COUNTS + inner] + _BORROWED)
    return float((day[SIZES + knot] + _BORROWED * beside) / (day[COUNTS + knot] + _BORROWED))


@outlined
def _sizes(day: Column, tick: Tick) -> tuple[float, float]:
    """The mean size of a return at this time of day, and at any."""
    total = count = 0.0
    for knot in range(KNOTS):
        total, count = total + day[SIZES + knot], count + day[COUNTS + knot]
    usual, (knot, share) = total / max(count, 1e-300), _knot(tick)
    return (1 - share) * _size_at(day, knot, usual) + share * _size_at(day, knot + 1, usual), usual


@outlined
def time_of_day(day: Column, tick: Tick) -> float:
    """One day cannot tell its own ups and downs from those of every day, so few count for less."""
    if math.isnan(tick.session) or not day[DAYS]:
        return 1.0
    size, usual = _sizes(day, tick)
    if not usual > 0:
        return 1.0
    return float(min(max(size / usual, 0.1), 30.0) ** (2 * day[DAYS] / (day[DAYS] + 0.5)))


@inlined
def _opening_cell(tick: Tick) -> int:
    return NIGHTS if tick.closed > _LONGEST_PAUSE else PAUSES


@outlined
def opening_variance(day: Column, tick: Tick) -> float:
    """In steps. A variance that is learned from a few openings must be wider, to hold the next."""
    seen, learned = day[_opening_cell(tick)], max(day[_opening_cell(tick) + 1], 1.0)
    first = 1 + _CLOSED_SHARE * min(tick.closed, _DAY) / tick.spacing
    excess = first ** (1 / (seen + 1)) * learned ** (seen / (seen + 1)) - 1
    return float(1 + excess * (1 + 2 / (seen + 1)))


@outlined
def lasting_share(day: Column) -> float:
    """The share of a return's variance that the next does not take back. It is 1 without proof."""
    if not -day[PRODUCTS] > _BOUNCE_SCORE * math.sqrt(day[PRODUCT_SQUARES]):
        return 1.0
    return float(max(1 + 2 * day[PRODUCTS] / day[SQUARES], _LEAST_LASTING))


@inlined
def _note_bounce(day: Column, change: float, variance: float) -> None:
    """Under a bounce, only neighbours are correlated. The faded sum measures that most exactly."""
    root, product = math.sqrt(lasting_share(day)), change * day[ECHO] / variance
    fade = (1 - root) / (1 + root)
    day[SQUARES] = _KEPT_A_TICK * day[SQUARES] + change * change / variance
    day[PRODUCTS] = _KEPT_A_TICK * day[PRODUCTS] + product
    day[PRODUCT_SQUARES] = _KEPT_A_TICK**2 * day[PRODUCT_SQUARES] + product * product
    day[ECHO] = fade * day[ECHO] + change


@inlined
def _note_size(day: Column, tick: Tick, size: float) -> None:
    today = math.floor((tick.local - tick.since_open) / _DAY + 1e-6)
    if today != day[TODAY]:
        day[DAYS] += day[TODAY] != 0
        day[TODAY] = today
        for cell in range(SIZES, DAY_NUMBERS):
            day[cell] *= _KEPT_A_DAY
    knot, share = _knot(tick)
    for near, weight in ((knot, 1 - share), (knot + 1, share)):
        day[SIZES + near] += weight * size
        day[COUNTS + near] += weight


@outlined
def learn_day(
    day: Column, tick: Tick, opening: bool, change: float, span: float, step_variance: float
) -> None:
    """`step_variance` is what was expected of one step at this time of day."""
    variance = span * step_variance
    if opening:
        cell = _opening_cell(tick)
        square = min(change * change / variance, 16 * opening_variance(day, tick))
        seen = day[cell] = min(day[cell] + 1, _OPENINGS_KEPT)
        day[cell + 1] += (square - day[cell + 1]) / seen
    if opening or tick.spacing >= _DAILY or change * change > 36 * variance:
        day[ECHO] = 0.0
    else:
        _note_bounce(day, change, variance)
    if not opening and not math.isnan(tick.session):
        _note_size(day, tick, min(abs(change), 10 * math.sqrt(variance)) / math.sqrt(span))
