"""A fitted model's memory of the parameters that were open, so that they can be fitted again.

The memory is `Model.was_open`: the keys that held open parameters, as they were then written.
"""

from collections.abc import Mapping
from typing import Any

from statecast.models.grammar import ModelError, Section
from statecast.models.model import Model
from statecast.models.parameters import Unknown
from statecast.models.reading import parse_stored_model
from statecast.models.regimes.transitions import LearnedTransition


def open_parts(model: Model) -> dict[str, Any]:
    """The keys that hold an open parameter, as plain data."""
    model = model.model_copy(update=model.spelt_out())
    return {key: given for key, given in model.to_dict().items() if _is_open(getattr(model, key))}


def _is_open(given: Any) -> bool:
    if isinstance(given, Unknown | LearnedTransition):
        return True
    if isinstance(given, Section | Mapping):
        return any(map(_is_open, dict(given).values()))
    return isinstance(given, tuple | list) and any(map(_is_open, given))


def remembering(model: Model, former: Model) -> Model:
    """`model`, with the memory that it has once it takes the place of `former` in a stream.

    A model that has open parameters of its own says itself what is to be fitted.
    """
    if model.was_open is not None or model.kind != former.kind:
        return model
    ours, theirs = open_parts(model), open_parts(former)
    if ours and ours != theirs:
        return model
    return with_memory(model, former.was_open or ({} if ours else theirs))


def with_memory(model: Model, was_open: Mapping[str, Any] | None) -> Model:
    return model.model_copy(update={"was_open": dict(was_open) if was_open else None})


def reopened(model: Model) -> Model:
    """The model with its fitted parameters open again, each with its prior and its bounds."""
    if not model.was_open:
        return model
    keys = with_memory(model, None).to_dict()
    try:
        return parse_stored_model(_merged(model.was_open, keys))
    except ModelError as error:
        raise ModelError(
            f"the parameters that were open no longer suit the model ({error}); "
            "give the fit a model that leaves them open"
        ) from None


def _merged(then: Any, now: Any) -> Any:
    """An open parameter is a map, which a fit has made a number or a table of them."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: _merged(then.get(key), part) for key, part in now.items()}
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return list(map(_merged, then, now))
    return then if isinstance(then, dict) else now
