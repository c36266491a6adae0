"""Fitting a model to a series."""

from typing import Any

from numpy.typing import ArrayLike

from statecast.analysis.data import Data, sample_of
from statecast.analysis.fitting import fit_ticks
from statecast.analysis.running import located
from statecast.models.fitting.results import Fit
from statecast.models.reading import ModelLike


def fit(
    data: Data,
    model: ModelLike,
    *,
    inputs: Data | None = None,
    times: ArrayLike | None = None,
    method: str | None = None,
    **options: Any,
) -> Fit:
    """Estimate every parameter of a model that is not a number.

    `options` belong to the method, as `starts`, `iterations` and `seed` do to maximum likelihood.
    """
    sample = sample_of(data, model, inputs, times)
    with located(sample):
        return fit_ticks(sample.model, sample.ticks, method, **options)
