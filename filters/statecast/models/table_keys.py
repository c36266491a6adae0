"""The keys of a model that a table of data can fill in."""

from collections.abc import Mapping, Sequence
from typing import Any

from statecast.filters.arrays import Integers
from statecast.models.calendar import steps_in_a_year, usual_spacing
from statecast.models.grammar import listed
from statecast.models.kinds import KINDS
from statecast.models.model import Model
from statecast.models.reading import ModelLike, model_keys
from statecast.models.zones import known_zone


def with_column_names(model: ModelLike, values: Sequence[str], inputs: Sequence[str]) -> Any:
    """Let a table's columns stand in for the keys `observed` and `inputs`, if those are needed."""
    if isinstance(model, Model):
        return model
    keys = model_keys(model)
    kind = KINDS.get(str(keys.get("kind")))
    for key, names in (("observed", values), ("inputs", inputs)):
        if names and kind and key in kind.model_fields and kind.model_fields[key].is_required():
            keys.setdefault(key, list(names))
    spare = [name for name in inputs if name not in listed(keys.get("transition_inputs"))]
    if spare and kind and kind.takes_any_inputs:
        keys.setdefault("inputs", spare)
    return keys


def lacks_values(keys: Mapping[str, Any]) -> bool:
    """Whether the kind must be told the names of its values, and has not been."""
    kind = KINDS.get(str(keys.get("kind")))
    field = kind.model_fields.get("observed") if kind else None
    return field is not None and field.is_required() and keys.get("observed") is None


def lacks_calendar(keys: Mapping[str, Any]) -> bool:
    """Whether the kind has the key `steps_per_year`, and nothing given settles it."""
    kind = KINDS.get(str(keys.get("kind")))
    settled = keys.get("steps_per_year") or keys.get("step")
    return kind is not None and "steps_per_year" in kind.model_fields and not settled


def with_calendar(keys: Mapping[str, Any], times: Integers | None) -> dict[str, Any]:
    """Let the dates of a table stand in for `steps_per_year`."""
    if times is None or not lacks_calendar(keys):
        return dict(keys)
    return {**keys, "steps_per_year": steps_in_a_year(usual_spacing(times))}


def with_zone(model: Model, zone: str | None) -> Model:
    """Let the zone of a table's times stand in for `time_zone`."""
    if zone is None or ("time_zone" in model.model_fields_set and model.time_zone is not None):
        return model
    return model.model_copy(update={"time_zone": known_zone(zone) or model.time_zone})
