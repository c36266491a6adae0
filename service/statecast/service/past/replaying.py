"""Running the filter over an edited timeline, from its last checkpoint that still holds."""

from itertools import pairwise
from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.incidents.log import log_in
from statecast.filters.lateness import shown_time
from statecast.filters.refusals import TickError
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import NO_TIME
from statecast.models.changing import carry_state
from statecast.service.errors import ServiceError
from statecast.service.past.timeline import Timeline
from statecast.service.state.cards import blank_card
from statecast.service.state.entries import count_and_time, open_state, sequence_of
from statecast.service.state.paging import snapshot_of
from statecast.service.state.past import bring_up_to_date, record_figures
from statecast.service.state.rows import REVISED, ticks_of
from statecast.service.state.segments import ADOPTION, Checkpoint
from statecast.service.state.served_models import ServedModel


class Present(NamedTuple):
    """Where a timeline ends."""

    state: Floats
    behind: Floats | None  # the state before the last row, unless an event follows that row
    figures: Figures | None  # of the last row
    card: bytes
    replayed: int  # ticks


class Former(NamedTuple):
    """The stream before the edit, whose incidents keep their numbers."""

    model: ServedModel
    state: Floats


def former_of(timeline: Timeline) -> Former | None:
    stored = timeline.stored
    if not stored.model.stepper.frame.incidents.cells:
        return None
    try:
        return Former(stored.model, stored.replay(REPLAY)[0])
    except ServiceError:  # the edit may be the cure
        return None


def replay(timeline: Timeline, former: Former | None, query: Query) -> Present:
    """Raises a `ServiceError` if the present line refuses a tick."""
    if not len(timeline.rows):
        timeline.need(timeline.first - 1)
    timeline.space_points()
    points, rows, model = timeline.points, timeline.rows, timeline.model
    holding_last = sum(point.position < len(rows) for point in points)
    start = max(1, min(timeline.sound, holding_last)) - 1
    for line in reversed(range(1, len(points[start].checkpoints))):
        try:
            _run(timeline, start, line)
        except ServiceError:
            give_up_lines(timeline, line)
    state, last = _run(timeline, start, 0)
    timeline.sound = len(points)
    is_behind = not any(each.event for point in points[holding_last:] for each in point.checkpoints)
    behind = last[1] if last and is_behind else None
    if former := _numbering(timeline, former):
        for each in (state,) if behind is None else (behind, state):
            model.stepper.renumber(each, state, former.state, former.model.stepper)
    for each in (state,) if behind is None else (behind, state):
        sequence_of(each)[:] = timeline.sequence
    replayed = len(rows) - points[start].position
    if last is None:
        blank = blank_card(model.shape[0], model.card_words, *count_and_time(state.tobytes()))
        return Present(state, None, None, blank.tobytes(), 0)
    before, ticks = _carried(last[1], last[0], model).copy(), ticks_of(rows[-1:])
    figures = model.stepper.step(before[None], ticks, query).figures()
    if behind is None:
        bring_up_to_date(model, state, figures, query)
    card = record_figures(model, query, state, ticks, figures, rows[-1:].copy())
    return Present(state, behind, figures, card, replayed)


def _numbering(timeline: Timeline, former: Former | None) -> Former | None:
    """What the incidents are numbered from. While they are off, the annals keep the count."""
    model, highest = timeline.model, timeline.annals.highest_incident
    if not model.stepper.frame.incidents.cells:
        if former:
            highest = int(log_in(former.model.stepper.header(former.state).incidents).highest)
            timeline.annals = timeline.annals._replace(highest_incident=highest)
        return None
    if highest:
        former = Former(model, open_state(model.start))
        log_in(model.stepper.header(former.state).incidents).highest = highest
        timeline.annals = timeline.annals._replace(highest_incident=0)
    return former


def give_up_lines(timeline: Timeline, first: int) -> None:
    """From this one on. No rewind can go back to them, and no watch can replay them."""
    ends = [point.position for point in timeline.points[1:]]
    for point, end in zip(timeline.points, [*ends, len(timeline.rows)], strict=True):
        if len(point.checkpoints) > first:
            del point.checkpoints[first:]
            timeline.rows["marks"][point.position : end] |= REVISED


def _run(
    timeline: Timeline, start: int, line: int
) -> tuple[Floats, tuple[ServedModel, Floats] | None]:
    """Gives the state where the line ends, and the model and the state before the last row."""
    points, total, last = timeline.points[start:], len(timeline.rows), None
    model, state = timeline.past.open(points[0].checkpoints[line])
    for point, following in pairwise([*points, None]):
        assert point is not None
        if line and (following is None or len(following.checkpoints) <= line):
            break
        first, end = point.position, total if following is None else following.position
        if first < end == total:
            _step(timeline, model, state, first, end - 1)
            first, last = end - 1, (model, state.copy())
        _step(timeline, model, state, first, end)
        if following is not None:
            checkpoint = following.checkpoints[line]
            earlier, model = model, timeline.past.model_of(checkpoint)
            state = _carried(state, earlier, model)
            if checkpoint.event == ADOPTION:
                model.stepper.adopt(state)
            snapshot = snapshot_of(model, state.tobytes())
            following.checkpoints[line] = Checkpoint(snapshot, checkpoint.event)
    return state, last


def _carried(state: Floats, old: ServedModel, new: ServedModel) -> Floats:
    return state if old is new else carry_state(state, old.stepper, new.stepper)


def _step(timeline: Timeline, model: ServedModel, state: Floats, first: int, end: int) -> None:
    try:
        if first < end:
            model.stepper.step_all(state, ticks_of(timeline.rows[first:end]))
    except TickError as error:
        when = int(timeline.rows["time"][position := first + error.index])
        place = f"tick {timeline.count_at(position) + 1:,}"
        place = place if when == NO_TIME else f"the tick at {shown_time(when)}"
        raise timeline.error(error.reason, f"{place} would be refused: {error}") from None
