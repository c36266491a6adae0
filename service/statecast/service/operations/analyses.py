"""Smoothing a stream's kept ticks, and fitting a model to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from statecast.analysis.refitting import LEAST_TICKS, Comparison, held_out
from statecast.filters.arrays import Floats
from statecast.filters.ticks import Ticks
from statecast.models.fitting.results import Fit
from statecast.models.model import Model
from statecast.models.reading import parse_stored_model
from statecast.models.reopening import open_parts, with_memory
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.analysing.children import ask_a_child
from statecast.service.analysing.packets import Packet
from statecast.service.errors import ServiceError, stream_error
from statecast.service.operations.models import ModelKeys, Models
from statecast.service.operations.streams import Streams
from statecast.service.operations.updating import Update
from statecast.service.state.doubts import doubts_of
from statecast.service.state.loader import Loader
from statecast.service.state.record import take
from statecast.service.state.stored import Stored
from statecast.service.work import Value, WorkQueue

_NOTHING_OPEN = (
    "there is nothing to estimate, because every parameter is a number; "
    "give the fit a model that leaves some out, and later fits will estimate those again"
)


class SmoothedTicks(NamedTuple):
    stored: Stored
    ticks: Ticks
    estimates: Mapping[str, Floats]  # the fields of `Smoothed`, with values on the scale sent
    warnings: Sequence[str]


class Fitted(NamedTuple):
    stored: Stored
    fit: Fit
    tick_count: int  # those that the fit saw
    comparison: Comparison | None
    reason: str
    applied: bool = False
    kept_state: bool = False


class Analyses:
    def __init__(self, loader: Loader, models: Models, streams: Streams) -> None:
        self._loader = loader
        self._models = models
        self._streams = streams
        self._queue = WorkQueue("fits and smooths", limits.WAITING_ANALYSES)

    async def smooth(self, grant: Grant, stream_id: str, lag: int | None) -> SmoothedTicks:
        grant.check_read([stream_id])
        stored, checkpoint, ticks = await self._latest(stream_id)
        stepper, count = stored.model.stepper, len(ticks.times)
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
        self,
        grant: Grant,
        stream_id: str,
        keys: ModelKeys | None,
        method: str,
        last: int,
        *,
        apply: bool,
        apply_if_better: bool,
    ) -> Fitted:
        """Without `keys`, it fits the stream's own model, with what was open open again."""
        (grant.check_write if apply or apply_if_better else grant.check_read)([stream_id])
        if apply and apply_if_better:
            raise ServiceError("INVALID_REQUEST", "give `apply` or `apply_if_better`, not both")
        stored, state, ticks = await self._latest(stream_id, last)
        live, count = stored.model, len(ticks.times)
        model = await (self._models.reopened(live) if keys is None else self._models.to_fit(keys))
        held = held_out(count) if apply_if_better else 0
        facts: dict[str, Any] = {"task": "fit", "model": model.to_dict(), "method": method or None}
        facts["live"] = live.model.to_dict() if held else None
        request = Packet(facts, {"state": state, **ticks._asdict()})
        fit, comparison = await self._run(stream_id, "CANNOT_FIT", lambda: _fit(request))
        fit = replace(fit, warnings=(*await doubts_of(model, ticks), *fit.warnings))
        if not fit.parameters:
            fit = replace(fit, converged=False, warnings=(_NOTHING_OPEN, *fit.warnings))
            return Fitted(stored, fit, count - held, None, f"not applied: {_NOTHING_OPEN}")
        fitted = Fitted(stored, fit, count - held, comparison, "")
        if objection := _objection(fitted, apply=apply, apply_if_better=apply_if_better):
            return fitted._replace(reason=f"not applied: {objection}")
        return await self._apply(grant, fitted, with_memory(fit.model, open_parts(model)), count)

    async def _apply(self, grant: Grant, fitted: Fitted, model: Model, count: int) -> Fitted:
        """The kept ticks are run again if they are all that the stream has seen."""
        stored, comparison = fitted.stored, fitted.comparison
        if comparison and (await self._loader.get(stored.id)).model.text != stored.model.text:
            return fitted._replace(reason="not applied: the stream's model changed during the fit")
        wanted = Update(keep_state=count < stored.tick_count)
        _, updated = await self._streams.update(grant, stored.id, model.to_dict(), wanted)
        fit = replace(fitted.fit, warnings=(*fitted.fit.warnings, *updated.warnings))
        reason = f"applied: {comparison.in_words()}" if comparison else "applied, as was asked"
        return fitted._replace(fit=fit, reason=reason, applied=True, kept_state=updated.kept_state)

    async def _latest(self, stream_id: str, last: int = 0) -> tuple[Stored, Floats, Ticks]:
        """The stream, the state before its `last` kept ticks, and those ticks."""
        last = last or max(limits.ANALYSED_TICKS, 4 * self._loader.models.kept_ticks)
        stored, state, ticks = await self._loader.get_kept(stream_id, last)
        model = stored.model
        if len(ticks.times) > last:
            earlier, ticks = take(ticks, slice(-last)), take(ticks, slice(-last, None))
            await self._queue.run(lambda: model.stepper.step_all(state, earlier))
        return stored, state, ticks

    async def _run(self, stream_id: str, reason: str, work: Callable[[], Value]) -> Value:
        try:
            return await self._queue.run(work)
        except ServiceError:
            raise
        except ValueError as error:
            raise stream_error(reason, stream_id, error) from None


def _fit(request: Packet) -> tuple[Fit, Comparison | None]:
    facts = ask_a_child(request).facts
    fit = Fit(**facts["fit"] | {"model": parse_stored_model(facts["fit"]["model"])})
    return fit, facts["comparison"] and Comparison(*facts["comparison"])


def _objection(fitted: Fitted, *, apply: bool, apply_if_better: bool) -> str | None:
    if not (apply or apply_if_better):
        return "that was not asked for"
    if not fitted.fit.converged:
        return "the fit did not converge"
    if apply:
        return None
    if fitted.comparison is None:
        return (
            f"a comparison with the live model needs {LEAST_TICKS} ticks, "
            f"and there are {fitted.tick_count}"
        )
    return None if fitted.comparison.is_better else fitted.comparison.in_words()
