"""An amendment, and what it does to a timeline."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.editing import CannotRescale
from statecast.filters.frame import TICK_COUNT
from statecast.filters.lateness import shown_time
from statecast.filters.ticks import NO_TIME
from statecast.models.grammar import suggestion
from statecast.service import limits
from statecast.service.errors import invalid
from statecast.service.past.annals import Receipt, united, without
from statecast.service.past.replaying import give_up_lines
from statecast.service.past.timeline import Timeline, counted
from statecast.service.state.paging import snapshot_of
from statecast.service.state.rows import IGNORED, Rows, blank_rows
from statecast.service.state.terms import Span, within

_NONE, _SEVERAL = -1, -2


class Place(NamedTuple):
    """A tick is known by its sequence, if that is not 0, and else by its time."""

    time: int = NO_TIME
    sequence: int = 0

    def __str__(self) -> str:
        return f"sequence {self.sequence}" if self.sequence else f"the time {shown_time(self.time)}"


class Put(NamedTuple):
    place: Place
    values: Sequence[float]
    inputs: Sequence[float]


class Amendment(NamedTuple):
    drop: Sequence[Place] = ()
    # The time, and the factor of the values before it: one for all, or some by name.
    scale: tuple[int, float | Mapping[str, float]] | None = None
    put: Sequence[Put] = ()
    ignore: tuple[Span, ...] = ()
    heed: tuple[Span, ...] = ()  # spans that are no longer to be ignored

    def check(self) -> None:
        """What is wrong with it whatever the stream."""
        if not any(self):
            raise invalid("an amendment needs something to put, drop, scale, ignore or heed")
        limits.check_limit(len(self.ignore + self.heed), limits.IGNORED_SPANS, "spans")
        for verb, places in (("drop", self.drop), ("put", [put.place for put in self.put])):
            if Place() in places:
                raise invalid(f"a tick to {verb} needs a time or a sequence")
        if self.scale:
            before, given = self.scale
            for factor in given.values() if isinstance(given, Mapping) else [given]:
                if before == NO_TIME or not 0 < factor < math.inf:
                    raise invalid(f"a scale needs a time, and a factor above 0; got {factor}")
        for start, end in self.ignore + self.heed:
            if NO_TIME in (start, end):
                raise invalid("a span needs a start and an end")
            if start > end:
                raise invalid(
                    f"a span ends at {shown_time(end)}, before its start, {shown_time(start)}"
                )


def amend(timeline: Timeline, amendment: Amendment, receipt: Receipt) -> None:
    times = [place.time for place in amendment.drop if not place.sequence]
    times += [put.place.time for put in amendment.put]
    times += [start for start, _ in amendment.ignore + amendment.heed]
    times += amendment.scale[:1] if amendment.scale else ()
    if (earliest := min(set(times) - {NO_TIME}, default=None)) is not None:
        timeline.need_time(earliest)
    before, parts = timeline.rows["time"].copy(), []
    if amendment.drop:
        parts.append(_drop(timeline, amendment.drop))
    if amendment.scale:
        parts.append(_scale(timeline, *amendment.scale))
    if amendment.put:
        parts.append(_put(timeline, amendment.put))
    if amendment.ignore or amendment.heed:
        parts += _set_spans(timeline, amendment.ignore, amendment.heed)
    position = min(timeline.touched, len(timeline.rows))
    touched = [
        int(each[position]) for each in (before, timeline.rows["time"]) if position < len(each)
    ]
    when = min(touched, default=NO_TIME) if earliest is None else earliest
    timeline.note("amendment", "; ".join(parts), position, when, receipt)


def positions_at(timeline: Timeline, times: Integers) -> Integers:
    """The row at each time, or `_NONE` or `_SEVERAL`."""
    timed = np.flatnonzero(timeline.rows["time"] != NO_TIME)
    return _only(timeline.rows["time"][timed], timed, times)


def _only(keys: NDArray[Any], positions: Integers, wanted: NDArray[Any]) -> Integers:
    first, end = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
    found = np.append(positions, _NONE)[first]
    return np.where(end - first == 1, found, np.where(end > first, _SEVERAL, _NONE))


def _positions(timeline: Timeline, places: Sequence[Place], verb: str) -> Integers:
    times = np.array([place.time for place in places], np.int64)
    sequences = np.array([place.sequence for place in places], np.uint64)
    order = np.argsort(timeline.rows["sequence"], kind="stable")
    by_sequence = _only(timeline.rows["sequence"][order], order, sequences)
    positions = np.where(sequences, by_sequence, positions_at(timeline, times))
    if timeline.annals.repeats_sequences and sequences.any():
        timeline.need(0)
    if ((positions == _NONE) & (sequences > 0) & (sequences <= timeline.sequence)).any():
        timeline.need_more()
    for place in np.flatnonzero(positions == _SEVERAL)[:1].tolist():
        other = "time" if places[place].sequence else "sequence"
        problem = f"several kept ticks have {places[place]}; name the one to {verb} by its {other}"
        raise timeline.error("AMBIGUOUS_TICK", problem)
    seen = set()
    for place, position in zip(places, positions.tolist(), strict=True):
        key = position if position >= 0 else str(place)
        if key in seen:
            raise timeline.error("INVALID_REQUEST", f"the tick with {place} is to {verb} twice")
        seen.add(key)
    return positions


def _not_found(timeline: Timeline, place: Place) -> Exception:
    sequences = timeline.rows["sequence"]
    lowest = int(sequences[sequences > 0].min(initial=timeline.sequence))
    if 0 < place.sequence < lowest and timeline.points[0].counter(TICK_COUNT):
        return timeline.beyond_kept(str(place))
    return timeline.error("TICK_NOT_FOUND", f"no kept tick has {place}")


def _drop(timeline: Timeline, places: Sequence[Place]) -> str:
    positions = _positions(timeline, places, "drop")
    for missing in np.flatnonzero(positions == _NONE)[:1].tolist():
        raise _not_found(timeline, places[missing])
    timeline.remove(np.sort(positions))
    return f"dropped {counted(len(places))}"


def _factors(timeline: Timeline, given: Mapping[str, float]) -> Floats:
    names = timeline.model.model.value_names
    for name in sorted(given.keys() - set(names))[:1]:
        problem = f"its model has no value {name[:100]!r} to scale; {suggestion(name[:100], names)}"
        raise timeline.error("INVALID_REQUEST", problem)
    return np.array([given.get(name, 1.0) for name in names])


def _scale(timeline: Timeline, before: int, given: float | Mapping[str, float]) -> str:
    factor = _factors(timeline, given) if isinstance(given, Mapping) else given
    timeline.need(0)
    clock, oldest = timeline.clock(), timeline.points[0]
    if len(clock) and clock[-1] == NO_TIME:
        raise timeline.error("INVALID_REQUEST", "its ticks have no times, by which to scale them")
    for line, checkpoint in reversed(list(enumerate(oldest.checkpoints))):
        model, state = timeline.past.open(checkpoint)
        try:
            model.stepper.rescale(state, factor)
        except CannotRescale as error:
            if not line:
                problem = (
                    f"{error}; its oldest ticks are no longer kept, and `keep` would keep them"
                )
                raise timeline.error("CANNOT_RESCALE", problem) from None
            give_up_lines(timeline, line)
        else:
            snapshot = snapshot_of(model, state.tobytes())
            oldest.checkpoints[line] = checkpoint._replace(snapshot=snapshot)
    timeline.touch(0)
    timeline.sound = 1
    with np.errstate(over="ignore"):  # the replay refuses what is too large
        timeline.rows["values"][: np.searchsorted(clock, before)] *= factor
    if not isinstance(given, Mapping):
        return f"scaled the values before {shown_time(before)} by {given:g}"
    name, others = min(given), len(given) - 1
    more = f", and {counted(others, 'more value')}" * bool(others)
    return f"scaled {name} before {shown_time(before)} by {given[name]:g}{more}"


def _put(timeline: Timeline, puts: Sequence[Put]) -> str:
    shape = timeline.model.shape
    positions = _positions(timeline, [put.place for put in puts], "put")
    found = positions >= 0
    rows = blank_rows(len(puts), shape)
    rows[found] = timeline.rows[positions[found]]
    rows["inputs"][~found] = np.nan
    for put, is_found in zip(puts, found.tolist(), strict=True):
        if not is_found and put.place.time == NO_TIME:
            raise _not_found(timeline, put.place)
        inputs = len(put.inputs) or shape[1] * is_found  # a tick that is replaced keeps its own
        for noun, given, wanted in (
            ("value", len(put.values), shape[0]),
            ("input", inputs, shape[1]),
        ):
            if given != wanted:
                problem = f"its model takes {counted(wanted, noun)} per tick, got {given}"
                raise timeline.error(f"WRONG_{noun.upper()}_COUNT", problem)
    rows["values"] = [put.values for put in puts]
    if with_inputs := [number for number, put in enumerate(puts) if len(put.inputs)]:
        rows["inputs"][with_inputs] = [puts[number].inputs for number in with_inputs]
    times = np.array([put.place.time for put in puts], np.int64)
    stays = found & ((times == NO_TIME) | (times == rows["time"]))
    rows["time"][~stays], rows["cursor"][~stays] = times[~stays], 0
    rows["sequence"][~found] = np.array([put.place.sequence for put in puts], np.uint64)[~found]
    timeline.sequence = max(timeline.sequence, int(rows["sequence"][~found].max(initial=0)))
    place_rows(timeline, rows, np.where(stays, positions, _NONE), positions[found & ~stays])
    ignored = int(np.count_nonzero(rows["marks"] & IGNORED))
    return f"put {counted(len(puts))}" + f", {ignored:,} in an ignored span" * bool(ignored)


def place_rows(timeline: Timeline, rows: Rows, positions: Integers, vacated: Integers) -> None:
    """Each takes the place of the row at its position, or is inserted if that is below 0."""
    _mark_ignored(rows, timeline.annals.ignored)
    if (stays := positions >= 0).any():
        timeline.rows[positions[stays]] = rows[stays]
        timeline.touch(int(positions[stays].min()))
    timeline.remove(np.sort(vacated))
    timeline.insert(rows[~stays])


def _mark_ignored(rows: Rows, spans: tuple[Span, ...]) -> Integers:
    """Returns those whose mark changes."""
    changed = np.flatnonzero(within(spans, rows["time"]) != (rows["marks"] & IGNORED != 0))
    rows["marks"][changed] ^= IGNORED
    return changed


def _set_spans(timeline: Timeline, ignore: tuple[Span, ...], heed: tuple[Span, ...]) -> list[str]:
    spans = united(without(timeline.annals.ignored, heed) + ignore)
    limits.check_limit(len(spans), limits.IGNORED_SPANS, "ignored spans in a stream")
    timeline.annals = timeline.annals._replace(ignored=spans)
    if len(changed := _mark_ignored(timeline.rows, spans)):
        timeline.touch(changed.item(0))
    return [
        f"{verb} {shown_time(given[0][0])} to {shown_time(given[0][1])}"
        + f" and {counted(len(given) - 1, 'more span')}" * (len(given) > 1)
        for verb, given in (("heeded", heed), ("ignored", ignore))
        if given
    ]
