"""Values that repeat exactly. A regime with no noise explains them infinitely well."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.unknowns import Free

if TYPE_CHECKING:
    from statecast.models.regimes.regime_model import RegimeModel

_FLOOR = 1e-6  # of the median squared change
_LONG_RUN = 10  # ticks
_FEWEST_DISTINCT = 5  # values, for the gaps between them to show how they were rounded


def _present(column: Floats) -> Floats:
    return column[~np.isnan(column)]


def _longest_run(values: Floats) -> tuple[int, float]:
    """The most times that a value comes in a row, and that value."""
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
    if not len(values):
        return 0, np.nan
    longest = np.diff(edges).argmax()
    return int(np.diff(edges)[longest]), float(values[edges[longest]])


def _floor(values: Floats) -> float:
    """A variance far below the usual change's, or that of the values' rounding if it is more."""
    changes, gaps = np.diff(values), np.diff(np.unique(values))
    if not changes.any():
        return 0.0
    rounding = gaps.min() ** 2 / 12 if len(gaps) + 1 >= _FEWEST_DISTINCT else 0.0
    repeats = len(gaps) + 1 < len(values) / 2
    return float(max(_FLOOR * np.median(changes[changes != 0] ** 2), rounding * repeats))


def with_floors(model: "RegimeModel", series: Series) -> list[Free]:
    """The open parameters, with a floor under each variance that could ruin the likelihood."""
    free = list(model.free_parameters())
    for k, one in enumerate(free):
        values = _present(series.values[:, one.size.value])
        if one.form != "variance" or one.size.power != 2 or one.given.lower is not None:
            continue
        exposed = model.floors_variances or _longest_run(values)[0] >= _LONG_RUN
        if exposed and one.lower < (floor := _floor(values)) < one.upper:
            free[k] = replace(one, lower=floor, start=one.start and max(one.start, floor))
    return free


def floor_warnings(
    model: "RegimeModel", series: Series, free: Sequence[Free], numbers: Floats
) -> dict[str, str]:
    """For each variance that has come to rest on a floor that the model did not set."""
    found = {}
    for given, one, number in zip(model.free_parameters(), free, numbers, strict=False):
        if given.lower < one.lower and number < 1.5 * one.lower:
            ticks, value = _longest_run(_present(series.values[:, one.size.value]))
            cause = "some values fit it almost exactly"
            if ticks >= _LONG_RUN:
                cause = f"the series stays at {value:g} for {ticks} ticks in a row"
            found[one.name] = (
                f"{one.name} is held at a floor of {one.lower:.3g}, because {cause}. The "
                "likelihood and AIC depend on that floor, which `lower` can set. If such values "
                "are gaps in the data, leave them blank."
            )
    return found
