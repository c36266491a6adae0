"""What happens to a stream between two ticks: an adoption, a change of model, or a reset."""

import time

from statecast.filters.ticks import NO_TIME
from statecast.models.changing import carry_state
from statecast.models.grammar import UNLISTED_KEYS
from statecast.service import limits
from statecast.service.past.replaying import give_up_lines
from statecast.service.past.timeline import Point, Timeline, counted
from statecast.service.state.paging import snapshot_of
from statecast.service.state.rows import blank_rows
from statecast.service.state.segments import ADOPTION, CHANGE_IN_PLACE, FRESH_START, Checkpoint
from statecast.service.state.served_models import ServedModel


def adopt(timeline: Timeline) -> None:
    timeline.add_point(_start_of(timeline.model, ADOPTION))
    _note(timeline, "adoption", "took the present for the usual")


def change_in_place(timeline: Timeline, model: ServedModel) -> None:
    keys = _differing(timeline.model, model)
    timeline.add_point(_start_of(model, CHANGE_IN_PLACE))
    timeline.model = model
    _note(timeline, "model", f"changed {keys} in place")


def start_afresh(timeline: Timeline, model: ServedModel) -> None:
    """A new line, on which the model has had all the kept ticks.

    One that differs only in its incidents starts from what the filter knew before those.
    """
    timeline.need(0)
    first, keys = _start_of(model), _differing(timeline.model, model)
    if model.model.differs_only_in_incidents(timeline.model.model):
        old, state = timeline.past.open(timeline.points[0].checkpoints[0])
        first = Checkpoint(
            snapshot_of(model, carry_state(state, old.stepper, model.stepper).tobytes())
        )
    give_up_lines(timeline, limits.UNDONE_FRESH_STARTS)
    timeline.points = [point for point in timeline.points if point.is_own]
    for point in timeline.points:
        point.checkpoints.insert(0, first)
    timeline.add_point(first._replace(event=FRESH_START))
    timeline.model, timeline.sound = model, 1
    _note(timeline, "model", f"changed {keys}, and ran over {counted(len(timeline.rows))} again")


def reset(timeline: Timeline, model: ServedModel) -> None:
    """It forgets the state and the ticks, and the ignored spans too if it had any ticks."""
    had_ticks, former = timeline.tick_count > 0, timeline.model
    timeline.points = [Point(0, [_start_of(model)], int(time.time()))]
    timeline.rows, timeline.model = blank_rows(0, model.shape), model
    timeline.first, timeline.sound = 0, 1
    if had_ticks:
        timeline.annals = timeline.annals._replace(ignored=(), repeats_sequences=False)
        timeline.note("model", "was reset", 0, NO_TIME)
    elif model is not former:
        timeline.note("model", f"changed {_differing(former, model)}", 0, NO_TIME)


def _start_of(model: ServedModel, event: int = 0) -> Checkpoint:
    return Checkpoint(snapshot_of(model, model.start), event)


def _note(timeline: Timeline, kind: str, summary: str) -> None:
    timeline.note(kind, summary, len(timeline.rows), timeline.time_at(len(timeline.rows)))


def _differing(old: ServedModel, new: ServedModel) -> str:
    if old.model.kind != new.model.kind:
        return f"the kind from {old.model.kind} to {new.model.kind}"
    before, after = old.model.to_dict(), new.model.to_dict()
    keys = [key for key in after | before if before.get(key) != after.get(key)]
    listed = [key for key in keys if key not in UNLISTED_KEYS]
    return ", ".join(listed) if listed or not keys else "the parameters that a refit estimates"
