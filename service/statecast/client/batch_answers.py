"""The answers to a batch, as columns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from statecast.client.errors import ClientError

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class BatchAnswers:
    """A row per tick, in the order sent. A tick with no estimate has NaN.

    Means, standard deviations and volatilities have the shape of the values sent, and quantiles
    one more axis, for the levels. Rows of unequal length are padded with NaN.
    """

    outcomes: NDArray[np.int8]
    """Each equals a member of `Outcome`."""
    sequences: NDArray[np.uint64]
    """The stream's, after each tick."""
    tick_counts: NDArray[np.uint64]
    forecast_means: Floats
    forecast_stddevs: Floats
    forecast_quantiles: Floats
    predicted_means: Floats
    """NaN without `include_predicted`, as the next two are."""
    predicted_stddevs: Floats
    predicted_quantiles: Floats
    volatilities: Floats
    log_likelihoods: Floats
    anomaly_scores: Floats
    warming_up: NDArray[np.bool_]
    regime_probabilities: dict[str, Floats]
    """By name; NaN for a tick whose model has no such regime."""
    errors: dict[int, ClientError]
    """By row, for each tick that was not applied and is no duplicate."""

    def __len__(self) -> int:
        return len(self.outcomes)
