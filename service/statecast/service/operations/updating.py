"""Changing a stream's model, what it keeps or its sequence, or resetting it."""

from typing import NamedTuple

from statecast.filters.ticks import NO_TIME
from statecast.models.changing import forgetting, shaping_keys
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.operations.describing import CORRECTED
from statecast.service.past import events
from statecast.service.past.replaying import Present, former_of, replay
from statecast.service.past.timeline import Timeline
from statecast.service.state.served_models import ServedModel

_ADVICE = "set `reset` to drop them"


class Update(NamedTuple):
    reset: bool = False
    keep: str | None = None
    sequence: int | None = None
    keep_state: bool = False


class Updated(NamedTuple):
    warnings: list[str]
    kept_state: bool = True


def update(
    timeline: Timeline, model: ServedModel, wanted: Update
) -> tuple[Present | None, Updated]:
    """`model` may be the one that the stream has."""
    before = timeline.keep, timeline.sequence, timeline.changes
    if wanted.keep is not None:
        timeline.keep = wanted.keep
    if wanted.sequence is not None:
        if wanted.sequence < timeline.sequence:
            timeline.annals = timeline.annals._replace(repeats_sequences=True)
        timeline.sequence = wanted.sequence
    updated = Updated([], not wanted.reset)
    if wanted.reset:
        events.reset(timeline, model)
    elif model.model != timeline.model.model:
        updated = _change_model(timeline, model, wanted)
    if before == (timeline.keep, timeline.sequence, timeline.changes):
        return None, updated
    try:
        return replay(timeline, former_of(timeline), CORRECTED), updated
    except ServiceError as error:
        if updated.kept_state or isinstance(error, limits.LimitError):
            raise
        if error.reason.endswith("_RECORD"):
            raise
        raise ServiceError("INCOMPATIBLE_MODEL", f"{error}, in the kept ticks; {_ADVICE}") from None


def _change_model(timeline: Timeline, model: ServedModel, wanted: Update) -> Updated:
    stored, old = timeline.stored, timeline.model
    shaping = shaping_keys(old.model, model.model) if wanted.keep_state else ()
    if wanted.keep_state and not shaping and stored.tick_count:
        events.change_in_place(timeline, model)
        return Updated([])
    if not stored.kept_ticks:
        events.reset(timeline, model)
        return Updated([], kept_state=False)
    if model.shape != old.shape:
        problem = f"the model takes other values or inputs than the kept ticks have; {_ADVICE}"
        raise timeline.error("INCOMPATIBLE_MODEL", problem)
    timeline.need(0)
    times = timeline.rows["time"][timeline.rows["time"] != NO_TIME]
    seconds = (int(times[-1]) - int(times[0])) / 1e9 if len(times) else None
    warning = forgetting(old.model, model.model, stored.tick_count, stored.kept_ticks, seconds)
    if shaping and not warning and stored.kept_ticks < stored.tick_count:
        warning = (
            f"the state depends on {', '.join(shaping)}, so it is not kept; "
            f"the new model starts afresh on the {stored.kept_ticks:,} kept ticks"
        )
    events.start_afresh(timeline, model)
    return Updated([f"{warning}; a rewind undoes the change"] if warning else [], kept_state=False)
