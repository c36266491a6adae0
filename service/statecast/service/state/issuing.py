"""Writing down what was answered: a row for each tick, and a card for each stream."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from statecast.filters.arrays import Floats, Integers, Sequences
from statecast.filters.compiling import inlined, short_entry_point
from statecast.filters.frame import COUNTERS, TICK_COUNT, TIME
from statecast.filters.incidents.layout import KEPT_INCIDENTS, LOG, LOG_CELLS
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Figures, Query, Report
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.filters.views import floats_from, integers_at
from statecast.service.state.cards import CARD_WORDS
from statecast.service.state.rows import BAND_LEVELS, IGNORED, INCIDENT_BITS, ISSUED, row_size
from statecast.service.state.served_models import ServedModel
from statecast.service.state.terms import Span, within

_COUNT, _UNTIMED, _STARTS, _ENDS, _PEAKS = (
    LOG.fields[name][1]  # type: ignore[index]
    for name in ("count", "untimed", "starts", "ends", "peaks")
)


@lru_cache(256)
def issuing(query: Query) -> Query:
    """The query that also asks for all that is stored."""
    levels = tuple(dict.fromkeys(query.levels + BAND_LEVELS))
    return replace(query, levels=levels, predicted=True, forecast=True)


def heeded(ignored: tuple[Span, ...], ticks: Ticks) -> Ticks:
    """As the filter is to take them."""
    if not ignored:
        return ticks
    return ticks._replace(
        values=np.where(within(ignored, ticks.times)[:, np.newaxis], np.nan, ticks.values)
    )


def step_and_issue(
    model: ServedModel,
    addresses: Integers,
    ticks: Ticks,
    query: Query,
    rows: Integers,
    cards: Integers,
) -> Report:
    """Apply ticks as they were sent, on the model's terms."""
    stepper, ignored = model.stepper, model.terms.ignored
    report = stepper.step_at(addresses, heeded(ignored, ticks), query)
    issuer(stepper, query, addresses, ticks, report.statuses, report.figures(), rows, cards)()
    if ignored:
        marks = rows.view(np.uint32)[:, row_size(model.shape, ISSUED) // 4 - 1]
        marks[within(ignored, ticks.times)] |= IGNORED
    return report


def issuer(
    stepper: Stepper,
    query: Query,
    addresses: Integers,
    ticks: Ticks,
    statuses: Integers,
    figures: Figures,
    rows: Integers,
    cards: Integers,
) -> partial[None]:
    """A call that fills a row of `rows` for each applied tick, and its stream's row of `cards`.

    The states at `addresses` must be those just after these ticks.
    """
    frame = stepper.frame
    lower, upper = (QUANTILES + query.levels.index(level) for level in BAND_LEVELS)
    return partial(
        _issue,
        *(lower, upper, frame.header_size - frame.incidents.cells, addresses, statuses),
        *(ticks.streams, ticks.times, ticks.sequences, ticks.values, ticks.inputs),
        *(figures.predicted, figures.forecast, figures.volatility, figures.anomaly_score),
        *(figures.warming_up, figures.usual, figures.usual_lower, figures.usual_upper),
        *(figures.incident_score, figures.incident, rows, cards),
    )


def compile_issuing() -> None:
    none, rows = np.empty(0, np.int64), np.empty((0, 1), np.int64)
    one, two, three = (np.empty((0, 1, 1)[:axes]) for axes in (1, 2, 3))
    ticks = none, none, none.view(np.uint64), two, two
    _issue(
        0,
        0,
        0,
        none,
        none,
        *ticks,
        three,
        three,
        two,
        one,
        one,
        two,
        two,
        two,
        one,
        one,
        rows,
        rows,
    )


@inlined
def _double(number: float) -> int:
    return np.float64(number).view(np.int64)  # type: ignore[return-value]


@inlined
def _single(number: float) -> int:
    return np.int64(np.float32(number).view(np.uint32))  # type: ignore[return-value]


@inlined
def _near(number: float, origin: float) -> int:
    if abs(number - origin) < abs(number):
        return _single(number - origin) | 1
    return _single(number) & ~1


@inlined
def _band(lower: float, upper: float, centre: float) -> int:
    return _near(lower, centre) | _near(upper, centre) << 32


@inlined
def _half(words: Integers, offset: int) -> int:
    return int(words[offset // 8] >> 8 * (offset % 8) & 0xFFFF_FFFF)


@inlined
def _note_last_incident(log: Floats, number: int, card: Integers) -> None:
    words = integers_at(log, 0, (LOG_CELLS,))
    card[0], card[1], peak = NO_TIME, NO_TIME, np.nan
    count = _half(words, _COUNT)
    if count:
        place = (count - 1) % KEPT_INCIDENTS
        peak = log[_PEAKS // 8 + place]
        if not _half(words, _UNTIMED) >> place & 1:
            card[0], card[1] = words[_STARTS // 8 + place], words[_ENDS // 8 + place]
    card[5] = _single(peak) | number << 32


@short_entry_point
def _issue(
    lower: int,
    upper: int,
    log_start: int,
    addresses: Integers,
    statuses: Integers,
    streams: Integers,
    times: Integers,
    sequences: Sequences,
    values: Floats,
    inputs: Floats,
    predicted: Floats,
    forecast: Floats,
    volatility: Floats,
    anomaly_score: Floats,
    warming_up: Floats,
    usual: Floats,
    usual_lower: Floats,
    usual_upper: Floats,
    incident_score: Floats,
    incident: Floats,
    rows: Integers,
    cards: Integers,
) -> None:
    """It writes the words that rows.py and cards.py lay out."""
    count = values.shape[1]
    for tick in range(len(statuses)):
        if statuses[tick]:
            continue
        row, card, at = rows[tick], cards[streams[tick]], 2 + count + inputs.shape[1]
        number = int(incident[tick]) & INCIDENT_BITS if incident[tick] > 0 else 0
        row[0], row[1] = times[tick], np.int64(sequences[tick])
        for i in range(inputs.shape[1]):
            row[2 + count + i] = _double(inputs[tick, i])
        for i in range(count):
            issued = predicted[tick, i]
            row[2 + i], row[at] = _double(values[tick, i]), _double(issued[MEAN])
            row[at + 1] = _single(issued[STDDEV]) | _single(volatility[tick, i]) << 32
            row[at + 2], at = _band(issued[lower], issued[upper], issued[MEAN]), at + 3
        row[at] = _single(anomaly_score[tick]) | number << 32
        for i in range(usual.shape[1]):
            centre = _near(usual[tick, i], predicted[tick, i, MEAN])
            row[at + 1] = centre | _single(incident_score[tick]) << 32
            row[at + 2] = _band(usual_lower[tick, i], usual_upper[tick, i], usual[tick, i])
            at += 2
        address, ahead = addresses[streams[tick]], forecast[tick, 0]
        if usual.shape[1]:
            _note_last_incident(floats_from(address + 8 * log_start, (LOG_CELLS,)), number, card)
            card[2], card[3] = _double(usual[tick, 0]), _double(incident_score[tick])
            card[4] = _band(usual_lower[tick, 0], usual_upper[tick, 0], usual[tick, 0])
        counters = integers_at(floats_from(address, (COUNTERS,)), 0, (COUNTERS,))
        card[6], card[7] = counters[TIME], counters[TICK_COUNT]
        card[8], card[9] = row[2], _double(ahead[MEAN])
        card[10], card[11] = _double(volatility[tick, 0]), _double(anomaly_score[tick])
        card[12] = _band(ahead[lower], ahead[upper], ahead[MEAN])
        card[CARD_WORDS - 1] = count | int(warming_up[tick] == 1) << 16
