"""The keys that every model has, and what a kind must add to them."""

import json
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, JsonValue, ValidationError, model_validator

from statecast.models.grammar import (
    STORED,
    UNLISTED_KEYS,
    Duration,
    Name,
    Number,
    Section,
    duration_nanos,
    is_calendar_unit,
    suggestion,
)
from statecast.models.incidents import IncidentsKey, layer_of
from statecast.models.schedules import Calendar, TimeKeeping, schedule_of, with_exchange
from statecast.models.zones import TimeZone

if TYPE_CHECKING:
    from statecast.filters.arrays import Floats
    from statecast.filters.engine import Engine
    from statecast.filters.frame import Frame
    from statecast.filters.stepper import Stepper
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit

# With `step`, two ticks at one time are this many steps apart, unless time is kept on a grid.
LEAST_STEP = 0.001

Transform = Literal["none", "log", "log_return", "difference", "rate"]

# The default is left out, so that a model is the same whether or not it spells that out.
Late = Annotated[
    Literal["reject", "insert"] | None, AfterValidator(lambda it: None if it == "reject" else it)
]

# Stretches of ticks that teach about as much as any longer one.
ENOUGH_TO_LEARN, _ENOUGH_TO_SETTLE = 2_000, 100


def _parts(transform: Transform) -> tuple[bool, bool, bool]:
    """Whether a transform takes logs, then differences, and whether a fall is a reset."""
    differences = transform in ("log_return", "difference", "rate")
    return transform in ("log", "log_return"), differences, transform == "rate"


@dataclass(frozen=True)
class Example:
    """A whole model of a kind, with what it promises. Every kind's tests are run on these."""

    options: Mapping[str, Any]
    takes: Literal["reals", "positives", "counts"] = "reals"
    ignores_scale: bool = False  # the same regimes and anomaly scores in any unit
    ignores_offset: bool = False  # and with a constant added
    follows_level: bool = True  # it can forecast a level other than its own fixed one


class Model(Section):
    """A validated model. Reading one loads no compiler: a kind imports its engine on demand."""

    examples: ClassVar[Sequence[Example]]
    takes_any_inputs: ClassVar[bool] = False  # a table's columns can fill its optional `inputs`
    keeps_time: ClassVar[TimeKeeping] = "declared"
    # Besides the values of fixed parameters, these keys can change and leave the state as it is:
    # settings by which later ticks are run, and lists of names that nothing else refers to.
    tuning_keys: ClassVar[Sequence[str]] = ("downweight", "seed")
    labelling_keys: ClassVar[Sequence[str]] = ("observed", "inputs", "states")

    kind: str
    transform: Transform = "none"
    """What is modelled: none, log, log_return, difference, or rate for a counter that may reset."""
    input_transform: Transform | dict[Name, Transform] | None = None
    """The same for the inputs: one transform for all of them, or a map from their names."""
    step: Duration | None = None
    """The unit in which elapsed time counts, such as 1d. Without it, each tick is one step."""
    time_zone: TimeZone | None = None
    """The zone whose clocks the stream follows, such as Europe/Berlin. Without it, UTC."""
    calendar: Calendar | None = None
    """When ticks can come: `days`, `hours` and `holidays`, or an exchange such as XNYS."""
    lower: Number | None = None
    """No forecast or quantile goes below this."""
    upper: Number | None = None
    """No forecast or quantile goes above this."""
    incidents: IncidentsKey | None = None
    """Whether to keep a usual value and open incidents: true, false, or a map of settings."""
    late: Late = None
    """A tick earlier than the last is refused (reject, the default), or put in place (insert)."""
    # What `reopening` needs. A server stores it with a stream's model, and shows it to nobody.
    was_open: dict[str, JsonValue] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_exchange(cls, given: Any) -> Any:
        return with_exchange(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower:g}) must be below upper ({self.upper:g})")
        if self.transform in ("log", "log_return") and self.upper is not None and self.upper <= 0:
            raise ValueError(f"upper must be above 0 under {self.transform}, got {self.upper:g}")
        if self.lower == math.inf or self.upper == -math.inf:
            raise ValueError("lower and upper leave no possible value")
        return self

    @model_validator(mode="after")
    def _check_input_transform(self) -> Self:
        if self.input_transform not in (None, "none") and not self.input_names:
            raise ValueError("input_transform: the model has no inputs")
        for name in self.input_transform if isinstance(self.input_transform, dict) else ():
            if name not in self.input_names:
                hint = suggestion(name, self.input_names)
                raise ValueError(f"input_transform: {name!r} is not an input; {hint}")
        return self

    @property
    def input_transforms(self) -> Sequence[Transform]:
        """The transform of each input."""
        if isinstance(given := self.input_transform, dict):
            return [given.get(name, "none") for name in self.input_names]
        return [given or "none"] * len(self.input_names)

    @property
    def value_names(self) -> Sequence[str]:
        """The values of a tick, in order."""
        return ("y",)

    @property
    def input_names(self) -> Sequence[str]:
        return ()

    @property
    def states_beside_values(self) -> Mapping[str, int]:
        """The states that a chart draws over a value, with that value's position."""
        return {"level": 0} if self.transform == "none" else {}

    @property
    def featured(self) -> Mapping[str, str]:
        """If a chart should show only some columns beside the values: those, with their labels.

        A parameter among them must keep one sign.
        """
        return {}

    @property
    def footnote(self) -> str | None:
        """What a reader of the results must be told."""
        return None

    @property
    def needs_times(self) -> str | None:
        """A key that would do nothing if a table had no dates."""
        return None if self.calendar is None else "calendar"

    @property
    def inserts_late(self) -> bool:
        return self.late == "insert"

    @property
    def takes_differences(self) -> bool:
        return _parts(self.transform)[1]

    @property
    def has_whole_lags(self) -> bool:
        """Whether time is rounded to whole steps."""
        return False

    @property
    def ties_share_a_step(self) -> bool:
        """Whether, on a grid, two ticks can both measure one step. If not, they are one apart."""
        return False

    def period_of(self, time: int) -> int | None:
        """If a stream has one row a period: the time that names the period in which `time` falls.

        Both are unix nanoseconds. A tick in a period that has a row is merged into that row.
        """
        return None

    @property
    def least_kept_ticks(self) -> int:
        """How many ticks a server that keeps any should keep at least, for revisions."""
        return 0

    def doubts(self, columns: Sequence[str], values: "Floats") -> Sequence[str]:
        """Warnings that a table is valid, but is not what the model means by its values."""
        return ()

    @property
    def learns(self) -> bool:
        """Whether a stream learns parameters as it goes. This builds the engine."""
        return type(self).estimate is Model.estimate or bool(self.engine().names.parameters)

    def spelt_out(self) -> dict[str, Any]:
        """The keys that must be written in full to give each open parameter a place."""
        return {}

    def retunes(self, key: str, other: Self) -> bool:
        """Whether this very change of a key leaves the state as it is, though others would not."""
        return False

    def lost_beyond(self, ticks: int, seconds: float | None) -> str | None:
        """What a stream learns that so many ticks, over such a time, are too few to teach."""
        names = (engine := self.engine()).names
        if names.parameters and ticks < ENOUGH_TO_LEARN:
            return f"what it has learned of {', '.join(names.parameters[:4])}"
        size = math.isqrt(engine.state_size)  # about the variables of a Gaussian
        return (
            "its state" if ticks < max(_ENOUGH_TO_SETTLE, min(5 * size, ENOUGH_TO_LEARN)) else None
        )

    @abstractmethod
    def engine(self) -> "Engine":
        """Turn the model into its engine's arrays."""

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        """Estimate every parameter that is not a number, by `method` or by the kind's default."""
        raise ValueError(f"{self.kind} learns as it goes, and has no parameters to fit")

    def stepper(self) -> "Stepper":
        from statecast.filters.stepper import Stepper

        return Stepper(self.frame(), self.engine(), self.kind)

    def frame(self) -> "Frame":
        from statecast.filters.frame import Frame

        whole_steps = self.has_whole_lags or (self.step is not None and is_calendar_unit(self.step))
        least_step = LEAST_STEP
        if self.has_whole_lags:
            least_step = 0.0 if self.ties_share_a_step and not self.takes_differences else 1.0
        logs, differences, resets = _parts(self.transform)
        inputs = np.array([*map(_parts, self.input_transforms)], np.int64).reshape(-1, 3)
        return Frame(
            values=len(self.value_names),
            inputs=len(self.input_names),
            logs=logs,
            differences=differences,
            resets=resets,
            step_nanos=0.0 if self.step is None else duration_nanos(self.step),
            whole_steps=whole_steps,
            least_step=least_step,
            lower=-math.inf if self.lower is None else self.lower,
            upper=math.inf if self.upper is None else self.upper,
            input_transforms=inputs if inputs.any() else inputs[:0],
            schedule=schedule_of(self.step, self.time_zone, self.calendar, self.keeps_time),
            incidents=layer_of(self.incidents, len(self.value_names)),
        )

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, with its defaults filled in, as a model file holds it."""
        return self.compact_keys()

    def compact_keys(self) -> dict[str, Any]:
        """As `to_dict`, in the form that is held and stored, which for some kinds is shorter."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_json(self) -> str:
        """One text for each model: equal models give equal texts."""
        keys = self.compact_keys()
        return json.dumps(keys, sort_keys=True, separators=(",", ":"), allow_nan=False)

    def differs_only_in_incidents(self, other: "Model") -> bool:
        return self.to_dict() | {"incidents": None} == other.to_dict() | {"incidents": None}

    def replacing(self, former: "Model") -> Self:
        """This model for a stream that has `former`, whose `incidents` hold unless it names them.

        Another kind takes over only a choice: not the former kind's default, nor off for off.
        """
        theirs, default = former.incidents, type(former).model_fields["incidents"].default
        is_choice = theirs != default and bool(theirs or self.incidents)
        if "incidents" in self.model_fields_set or not (is_choice or self.kind == former.kind):
            return self
        return self.model_copy(update={"incidents": theirs})

    def matches_stored(self, stored: Mapping[str, Any]) -> bool:
        """Whether a request for this model is met by a stream that was stored with these keys.

        A key that neither of them gives does not count, at any depth, whatever its default is now.
        Nor does a zone that only dates the forecasts, since a fit takes one from its data unasked.
        Nor does `incidents` unless the request gives it, since it can be turned on or off later.
        """
        if "incidents" not in self.model_fields_set:
            stored = {key: value for key, value in stored.items() if key != "incidents"}
        stored = {key: given for key, given in stored.items() if key not in UNLISTED_KEYS}
        try:
            held = type(self).model_validate(stored, context=STORED)
        except ValidationError:
            return False
        if held.time_zone is None and self.calendar is None and self.keeps_time != "inferred":
            held = held.model_copy(update={"time_zone": self.time_zone})
        return _matches(self, held, stored, given=True)


def _matches(asked: Any, held: Any, stored: Any, *, given: bool) -> bool:
    """`held` was read from `stored`. `asked` was `given` by the request, or else is a default."""
    if isinstance(asked, Section) and type(asked) is type(held) and isinstance(stored, Mapping):
        named = asked.model_fields_set if given else set()
        return all(
            _matches(getattr(asked, key), getattr(held, key), stored.get(key), given=key in named)
            for key in named | stored.keys() & type(asked).model_fields.keys()
        )
    if isinstance(asked, tuple | list) and isinstance(stored, tuple | list):
        return len(asked) == len(held) == len(stored) and all(
            _matches(*entries, given=given) for entries in zip(asked, held, stored, strict=True)
        )
    if isinstance(asked, Mapping) and isinstance(stored, Mapping) and isinstance(held, Mapping):
        return asked.keys() == held.keys() and all(
            _matches(asked[key], held[key], stored.get(key), given=given) for key in asked
        )
    return bool(asked == held)
