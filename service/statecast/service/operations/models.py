"""Reading and building the models that callers send, off the loop: either can take long."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from statecast.models.kinds import KINDS
from statecast.models.model import Model
from statecast.models.particles import LEAST_PARTICLES
from statecast.models.reading import parse_model
from statecast.models.reopening import remembering, reopened
from statecast.service import costs, limits
from statecast.service.errors import ServiceError
from statecast.service.state.served_models import ServedModel, ServedModels, within_limits
from statecast.service.work import Value, WorkQueue

ModelKeys: TypeAlias = Mapping[str, Any]  # as a model file has them


class Models:
    def __init__(self, served: ServedModels) -> None:
        self._served = served
        self._queue = WorkQueue("new models", limits.WAITING_MODELS)

    async def build(self, keys: ModelKeys) -> tuple[Model, ServedModel]:
        """The model as it was asked for, which knows the keys that were given, and as served."""

        def work() -> tuple[Model, ServedModel]:
            return (model := parse_model(keys)), self._served.serve(model)

        return await self._run(work)

    def replacing(self, former: ServedModel, asked: Model | None) -> ServedModel:
        """What a stream that has `former` gets if it asks for a model. It can take long."""
        if asked is None:
            return former
        was = former.model
        try:
            return self._served.serve(remembering(asked.replacing(was), was))
        except ServiceError:
            raise
        except ValueError as error:
            raise ServiceError("INVALID_MODEL", str(error)) from None

    async def reopened(self, served: ServedModel) -> Model:
        """A stream's own model, to be fitted again."""
        return await self._run(lambda: reopened(served.model))

    async def to_fit(self, keys: ModelKeys) -> Model:
        """It is held to the limits of a stream's model, though it need not be able to run yet."""

        def work() -> Model:
            checked = model = parse_model(keys)
            if "particles" in type(model).model_fields and "particles" not in keys:
                # Those that would learn it online by default are no part of most fits.
                checked = model.model_copy(update={"particles": LEAST_PARTICLES})
            try:
                within_limits(checked)
            except limits.LimitError:
                raise
            except ValueError:
                pass
            return model

        return await self._run(work)

    async def examples(self) -> dict[str, Model]:
        """A whole model of each kind."""
        return await self._queue.compute(
            costs.NEW_MODEL_SECONDS,
            lambda: {
                name: parse_model({**kind.examples[0].options, "kind": name})
                for name, kind in KINDS.items()
            },
        )

    async def _run(self, work: Callable[[], Value]) -> Value:
        try:
            return await self._queue.run(work)
        except ServiceError:
            raise
        except ValueError as error:
            raise ServiceError("INVALID_MODEL", str(error)) from None
