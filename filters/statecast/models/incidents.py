"""The `incidents` key, which every kind has."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from statecast.models.grammar import Finite, Section, duration_nanos

if TYPE_CHECKING:
    from statecast.filters.incidents.calling import Layer

_DIRECTIONS = {"both": 0, "above": 1, "below": -1}


def _span(given: Any) -> int | str:
    if isinstance(given, str) and not given.isdecimal():
        duration_nanos(given)
        return given.replace(" ", "")
    ticks = int(given) if isinstance(given, str) else given
    if type(ticks) not in (int, float) or not 1 <= ticks <= 1e12 or ticks % 1:
        raise ValueError(f"expected a duration such as 1d, or 1 tick or more; got {given!r}")
    return int(ticks)


class Incidents(Section):
    """What counts as an incident."""

    direction: Literal["both", "above", "below"] = "both"
    """The side of usual on which an incident can open."""
    min_change: Annotated[Finite, Field(ge=0)] = 0.0
    """A value nearer to usual than this, in the units sent, is never away."""
    min_relative_change: Annotated[Finite, Field(ge=0)] = 0.0
    """The same, as a share of the usual value: 0.1 is 10%."""
    sensitivity: Annotated[Finite, Field(ge=0.01, le=100)] = 1.0
    """The incident score is multiplied by this, so 2 opens on half the evidence."""
    adopt_after: Annotated[int | str, BeforeValidator(_span)] = "1d"
    """An incident that lasts this long becomes the new usual. A number is ticks."""


def _settings(given: Any, _: ValidatorFunctionWrapHandler) -> Incidents | Literal[False]:
    """This stands in for the union's own validation, which would complain once for each member."""
    if isinstance(given, bool):
        return given and Incidents()
    if not isinstance(given, dict | Incidents):
        raise ValueError(f"expected true, false or a map of settings, got {str(given)[:100]!r}")
    return Incidents.model_validate(given)


IncidentsKey = Annotated[Incidents | bool, WrapValidator(_settings)]


def layer_of(incidents: Incidents | bool | None, values: int) -> "Layer":
    import numpy as np

    from statecast.filters.incidents.calling import Layer
    from statecast.filters.incidents.layout import Constants, cells_for

    if not isinstance(incidents, Incidents):
        return Layer()
    span = incidents.adopt_after
    return Layer(
        cells_for(values),
        _DIRECTIONS[incidents.direction],
        incidents.min_change,
        incidents.min_relative_change,
        incidents.sensitivity,
        adopt_seconds=duration_nanos(span) / 1e9 if isinstance(span, str) else math.inf,
        adopt_ticks=math.inf if isinstance(span, str) else float(span),
        constants=np.array(Constants()),
    )
