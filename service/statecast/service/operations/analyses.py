"""Smoothing a stream's kept ticks, and fitting a model to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Ticks
from statecast.models.fitting.results import Fit
from statecast.models.reading import parse_stored_model
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.analysing.children import ask_a_child
from statecast.service.analysing.packets import Packet
from statecast.service.errors import ServiceError, stream_error
from statecast.service.operations.models import ModelKeys, Models
from statecast.service.operations.streams import Streams
from statecast.service.state.doubts import doubts_of
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.work import Value, WorkQueue


class SmoothedTicks(NamedTuple):
    stored: Stored
    ticks: Ticks
    estimates: Mapping[str, Floats]  # the fields of `Smoothed`, with values on the scale sent
    warnings: Sequence[str]


class Fitted(NamedTuple):
    stored: Stored
    fit: Fit
    applied: bool


class Analyses:
    def __init__(self, loader: Loader, models: Models, streams: Streams) -> None:
        self._loader = loader
        self._models = models
        self._streams = streams
        self._queue = WorkQueue("fits and smooths", limits.WAITING_ANALYSES)

    async def smooth(self, grant: Grant, stream_id: str, lag: int | None) -> SmoothedTicks:
        grant.check_read([stream_id])
        stored, checkpoint, ticks = await self._loader.get_kept(stream_id)
        stepper, count = stored.model.stepper, stored.kept_ticks
        limits.check_figures(count * costs.figures(stepper, 2, states=True))
        limits.check_memory(costs.smoothing_bytes(stepper, count, lag))
        limits.check_work(costs.smoothing(stepper.rates, checkpoint, ticks))
        if not count:
            return SmoothedTicks(stored, ticks, {}, ())
        facts = {"task": "smooth", "model": stored.model.model.to_dict(), "lag": lag}
        request = Packet(facts, {"state": checkpoint, **ticks._asdict()})
        answer = await self._run(stream_id, "CANNOT_SMOOTH", lambda: ask_a_child(request))
        return SmoothedTicks(
            stored, ticks, answer.arrays, await doubts_of(stored.model.model, ticks)
        )

    async def fit(
        self, grant: Grant, stream_id: str, keys: ModelKeys | None, method: str, *, apply: bool
    ) -> Fitted:
        """Without `keys`, it fits the stream's own model."""
        (grant.check_write if apply else grant.check_read)([stream_id])
        stored, _, ticks = await self._loader.get_kept(stream_id)
        model = stored.model.model if keys is None else await self._models.to_fit(keys)
        facts = {"task": "fit", "model": model.to_dict(), "method": method or None}
        request = Packet(facts, ticks._asdict())
        fit = await self._run(stream_id, "CANNOT_FIT", lambda: _fit(**ask_a_child(request).facts))
        fit = replace(fit, warnings=(*await doubts_of(model, ticks), *fit.warnings))
        if applied := apply and fit.converged:
            await self._streams.update(grant, stream_id, fit.model.to_dict(), reset=False)
        return Fitted(stored, fit, applied)

    async def _run(self, stream_id: str, reason: str, work: Callable[[], Value]) -> Value:
        try:
            return await self._queue.run(work)
        except ServiceError:
            raise
        except ValueError as error:
            raise stream_error(reason, stream_id, error) from None


def _fit(model: ModelKeys, **fields: Any) -> Fit:
    return Fit(model=parse_stored_model(model), **fields)
