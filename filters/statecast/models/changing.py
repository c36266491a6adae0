"""Changing a stream's model: which changes keep its state, and what the others forget."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, get_args

from statecast.models.grammar import Section
from statecast.models.model import Model
from statecast.models.parameters import Unknown

if TYPE_CHECKING:
    from statecast.filters.arrays import Floats
    from statecast.filters.stepper import Stepper

# No kind's engine sees these.
_OUTSIDE_THE_ENGINE = frozenset({"lower", "upper", "incidents", "late", "was_open"})


def shaping_keys(old: Model, new: Model) -> tuple[str, ...]:
    """The keys that differ and shape the state. With none, the change can be made in place.

    This may build both engines.
    """
    if old.kind != new.kind:
        return ("kind",)
    keys = [key for key in type(old).model_fields if getattr(old, key) != getattr(new, key)]
    keys = [key for key in keys if key not in _OUTSIDE_THE_ENGINE]
    shaping = tuple(key for key in keys if not _is_harmless(old, new, key))
    if shaping or not keys or _layout(old.stepper()) == _layout(new.stepper()):
        return shaping
    return tuple(keys)  # as when a coefficient of 0 does away with a state


def carry_state(state: "Floats", old: "Stepper", new: "Stepper") -> "Floats":
    """The state for the new model, as a copy. The models must have no `shaping_keys`."""
    return new.carried_over(state, old)


def _is_harmless(old: Model, new: Model, key: str) -> bool:
    if key in old.labelling_keys:
        return _is_renaming(getattr(old, key), getattr(new, key))
    return key in old.tuning_keys or old.retunes(key, new) or _differs_in_numbers(old, new, key)


def _is_renaming(old: Any, new: Any) -> bool:
    """A name that moves to another place is no mere new name. No names stand for default ones."""
    if old is None or new is None:
        return True
    return len(old) == len(new) and all(
        one == other or other not in old for one, other in zip(old, new, strict=True)
    )


def holds_parameters(section: Section, key: str) -> bool:
    """Whether a key's numbers are values of parameters: it could also have been left open."""

    def admits(annotation: Any) -> bool:
        return annotation is Unknown or any(map(admits, get_args(annotation)))

    return admits(type(section).model_fields[key].annotation)


def _differs_in_numbers(old: Section, new: Section, key: str) -> bool:
    """Whether a key differs at most in fixed parameters' values, and in the names of its parts."""
    numbers = holds_parameters(old, key)

    def alike(one: Any, other: Any) -> bool:
        if one == other or type(one) is not type(other):
            return bool(one == other)
        if isinstance(one, Section):
            keys = type(one).model_fields.keys() - {"name"}
            return all(_differs_in_numbers(one, other, part) for part in keys)
        if isinstance(one, Mapping):
            return list(one) == list(other) and all(map(alike, one.values(), other.values()))
        if isinstance(one, tuple):
            return len(one) == len(other) and all(map(alike, one, other))
        return numbers and isinstance(one, float)

    return alike(getattr(old, key), getattr(new, key))


def _layout(stepper: "Stepper") -> tuple[object, ...]:
    frame, engine = stepper.frame, stepper.engine
    sizes = engine.state_size, frame.header_size - frame.incidents.cells, frame.values, frame.inputs
    names = len(engine.names.regimes), len(engine.names.states), len(engine.names.parameters)
    return type(engine), sizes, names, frame.whole_steps


def forgetting(
    old: Model, new: Model, tick_count: int, kept_ticks: int, kept_seconds: float | None
) -> str | None:
    """The warning, if running `new` afresh on the kept ticks forgets what they cannot teach again.

    `kept_seconds` is the time that they span, if they have times. This may build both engines.
    """
    if kept_ticks >= tick_count or old.differs_only_in_incidents(new):
        return None
    lost = old.lost_beyond(kept_ticks, kept_seconds)
    if lost is None or new.lost_beyond(kept_ticks, kept_seconds) is None:  # it has no need of that
        return None
    span = f", which span {_in_words(kept_seconds)}" if kept_seconds else ""
    if shaping := shaping_keys(old, new):
        advice = (
            f"`keep_state` cannot avoid that, because the state depends on {', '.join(shaping)}; "
            "with a larger `keep`, later changes forget less"
        )
    else:
        advice = "with `keep_state`, this change is made in place and forgets nothing"
    return (
        f"the new model starts afresh on the {kept_ticks:,} kept ticks of {tick_count:,}{span}, "
        f"and they are too few to teach it {lost} again; {advice}"
    )


def _in_words(seconds: float) -> str:
    units = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{seconds / length:,.0f} {name}"
