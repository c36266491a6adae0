"""Noticing data that a model could not have made, such as levels where it means growth rates."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.dsge.solving import Solver, long_run

if TYPE_CHECKING:
    from statecast.models.kinds.dsge import Dsge

_FEWEST_VALUES = 8  # so that one slump is not the median
_FAR = 5.0  # long-run standard deviations, which a single value passes once in 1.7 million


def far_from_steady_state(model: "Dsge", columns: Sequence[str], values: Floats) -> Iterator[str]:
    """A warning for each column whose median is out of the model's reach, at the priors' centre."""
    if model.transform != "none" or len(values) < _FEWEST_VALUES:
        return
    solver = Solver(model.structure)
    means, covariance = long_run(solver, solver.rule(model.centre()))
    for name, place, column, given in zip(
        model.observed, model.observed_places, columns, values.T, strict=True
    ):
        present = given[np.isfinite(given)]
        if name in model.levels or len(present) < _FEWEST_VALUES:
            continue
        median, mean, stddev = np.median(present), means[place], covariance[place, place] ** 0.5
        if abs(median - mean) > _FAR * stddev:
            yield (
                f"the median of {column!r} is {median:.4g}, but dsge expects {name} to be about "
                f"{round(mean, 9) + 0.0:.3g}, give or take {stddev:.2g}. If the column holds the "
                f"level of which {name} is the growth, list {name} under `levels`. Otherwise take "
                "its trend or its mean out, or change its unit."
            )
