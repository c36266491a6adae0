"""What the page shows of one stream."""

import time
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.report import QUANTILES
from statecast.service import costs
from statecast.service.access import Grant
from statecast.service.errors import ServiceError
from statecast.service.operations.assembly import Operations
from statecast.service.page.encoding import Answer, milliseconds
from statecast.service.page.history import KeptTicks, Stretch
from statecast.service.page.memory import Memory
from statecast.service.page.states import drawn_states, latest_states
from statecast.service.page.thinning import Columns
from statecast.service.past.annals import Annals
from statecast.service.state.loader import not_found
from statecast.service.state.stored import Stored
from statecast.service.watching.trails import CALIBRATION_TICKS, LOWER, MEDIAN, UPPER, Trail
from statecast.service.work import compute

_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_FAN_STEPS = {"tick": 30, "time": 60, "day": 30, "month": 18, "quarter": 8, "year": 5}
_THINNING_PASSES = 10
_DAY = 86_400_000
_GRAINS = {1: "month", 3: "quarter", 12: "year"}


class StreamView:
    """`value` is a name. One that the stream does not have stands for its first."""

    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        self._answers: Memory[Answer] = Memory(48)

    async def summary(self, grant: Grant, stream_id: str, value: str, known: str) -> Answer:
        """Its age and its version, and the rest unless the page has that version already."""
        stored, place = await self._find(grant, stream_id, value)
        version, age = stored.version[-1].hex(), max(0, int(time.time()) - stored.page.written)
        if version == known:
            return {"version": version, "age": age, "stream": None}
        stream = await self._shared(stored, (place,), lambda: self._summary(grant, stored, place))
        return {"version": version, "age": age, "stream": stream}

    async def history(self, grant: Grant, stream_id: str, value: str, stretch: Stretch) -> Answer:
        stored, place = await self._find(grant, stream_id, value)
        ticks = KeptTicks(self._operations.history, grant, stream_id, place)
        return await self._shared(stored, (place, stretch), lambda: ticks.drawn(stretch))

    async def states(
        self, grant: Grant, stream_id: str, value: str, stretch: Stretch, state: str
    ) -> Answer:
        stored, place = await self._find(grant, stream_id, value)

        async def draw() -> Answer:
            counts = await KeptTicks(self._operations.history, grant, stream_id).counts(stretch)
            replay = await self._operations.inspecting.states(grant, stream_id, *counts)
            seconds = costs.columns(_THINNING_PASSES * len(replay.times))
            return await compute(seconds, lambda: drawn_states(replay, stretch, place, state))

        return await self._shared(stored, (place, stretch, state), draw)

    async def _find(self, grant: Grant, stream_id: str, value: str) -> tuple[Stored, int]:
        if not grant.covers(stream_id):
            raise not_found(stream_id)
        stored = await self._operations.inspecting.find(grant, stream_id)
        names = stored.model.model.value_names
        return stored, names.index(value) if value in names else 0

    async def _shared(
        self, stored: Stored, asked: Hashable, make: Callable[[], Awaitable[Answer]]
    ) -> Answer:
        return await self._answers.get((stored.id, asked), stored.version, make)

    async def _summary(self, grant: Grant, stored: Stored, place: int) -> Answer:
        operations, model = self._operations, stored.model.model
        described = await operations.streams.get(grant, stored.id, (), states=True, confirm=False)
        ticks = KeptTicks(operations.history, grant, stored.id, place)
        recent = await ticks.last(CALIBRATION_TICKS)
        grain = _grain(recent["time"])
        incidents = [
            one._asdict() | {"start": milliseconds(one.start), "end": milliseconds(one.end)}
            for one in reversed(await operations.inspecting.incidents(stored))
        ]
        figures = described.figures
        about = {
            "kind": model.kind,
            "transform": model.transform,
            "tick_count": stored.tick_count,
            "warming_up": figures is None or bool(figures.warming_up[-1]),
            "warnings": list(described.warnings),
            "value_names": model.value_names,
            "value": model.value_names[place],
            "incidents": incidents,
            "grain": grain,
            "changes": _changes(stored, timed=grain != "tick"),
        }
        if figures is None or not len(recent["x"]):
            return about | {"last": None, "states": []}
        states = latest_states(described.stored.model, figures)
        outlook = await self._outlook(grant, stored.id, place, recent, grain)
        return about | states | outlook | {"first": await ticks.first(timed=grain != "tick")}

    async def _outlook(
        self, grant: Grant, stream_id: str, place: int, recent: Columns, grain: str
    ) -> Answer:
        timed = grain != "tick"
        x = recent["time" if timed else "x"]
        gaps = np.diff(x)
        trail = _trail(recent)
        # Fewer steps for a short stream, whose ticks they would dwarf.
        steps = min(_FAN_STEPS[grain], 2 + len(x) // 5)
        forecast = {"x": np.empty(0), "quantiles": np.empty((len(_FAN), 0))}
        with suppress(ServiceError):  # as when it needs inputs
            ahead = await self._operations.forecasting.forecast(
                grant, stream_id, steps, (), _FAN, (), states=False
            )
            levels = [QUANTILES + ahead.query.levels.index(level) for level in _FAN]
            forecast["quantiles"] = ahead.figures.predicted[:, place, levels].T
            if not timed:
                forecast["x"] = x[-1] + 1 + np.arange(steps)
            elif ahead.times is not None:
                forecast["x"] = milliseconds(ahead.times)
        return {
            "spacing": np.median(gaps[gaps > 0]) if gaps.any() else 1_000 if timed else 1,
            "last": {name: column[-1] for name, column in recent.items()} | {"x": x[-1]},
            "forecast": forecast,
            "coverage": trail.coverage(0),
            "skill": trail.skill(0),
        }


def _changes(stored: Stored, *, timed: bool) -> list[Answer]:
    """The newest first, and then the spans that are ignored. Each has its place on the axis."""
    annals, found = Annals.of(stored), []
    for change in reversed(annals.changes):
        # An amendment is at the first tick that it touched, and all else follows a tick.
        x = milliseconds(change.time) if timed else change.tick_count + (change.kind == "amendment")
        text = f"{change.kind.capitalize()}: {change.summary}"
        found.append({"made": milliseconds(change.made), "text": text, "from": x, "to": x})
    for span in annals.ignored if timed else ():
        start, end = milliseconds(span)
        found.append({"made": None, "text": "Values count as missing", "from": start, "to": end})
    return found


def _trail(ticks: Columns) -> Trail:
    """The history has the mean of each prediction, which stands in for its median."""
    count = len(ticks["x"])
    predicted, blank = np.full((count, 1, UPPER + 1), np.nan), np.zeros(count)
    for place, name in ((LOWER, "lower"), (MEDIAN, "predicted"), (UPPER, "upper")):
        predicted[:, 0, place] = ticks[name]
    times = np.zeros(count, np.int64)
    return Trail(times, ticks["value"][:, None], predicted, blank, ticks["anomaly_score"], blank)


def _grain(times: Floats) -> str:
    """What ticks at these times are dated by."""
    if not len(times) or np.isnan(times).any():
        return "tick"
    if (times % _DAY).any():
        return "time"
    months = np.diff(times.astype(np.int64).astype("datetime64[ms]").astype("datetime64[M]"))
    apart = months.astype(int)
    if len(apart) < 2 or not apart.all():
        return "day"
    return _GRAINS.get(int(np.gcd.reduce(apart)), "month")
