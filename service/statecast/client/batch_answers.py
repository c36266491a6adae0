# Generated from statecast/figures/table.py by `make proto`. Do not edit.
"""The answers to a batch, as columns."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from statecast.client.errors import ClientError

Floats = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, slots=True)
class BatchAnswers:
    """A row per tick, in the order sent. A tick with no estimate has NaN.

    A figure per value has the shape of the values sent, and quantiles one more axis, for the
    levels. Rows of unequal length are padded with NaN. A map has a column for each name, with NaN
    for a tick whose model has no such name.
    """

    def __len__(self) -> int:
        return len(self.outcomes)

    outcomes: NDArray[np.int8]
    """Each equals a member of `Outcome`."""
    sequences: NDArray[np.uint64]
    """The stream's, after each tick."""
    tick_counts: NDArray[np.uint64]
    forecast_means: Floats
    """The next tick, on the scale sent."""
    forecast_stddevs: Floats
    """The next tick, on the scale sent."""
    forecast_quantiles: Floats
    """The next tick, on the scale sent."""
    predicted_means: Floats
    """What was expected of this tick, on the scale sent. It needs `include_predicted`."""
    predicted_stddevs: Floats
    """What was expected of this tick, on the scale sent. It needs `include_predicted`."""
    predicted_quantiles: Floats
    """What was expected of this tick, on the scale sent. It needs `include_predicted`."""
    volatilities: Floats
    """The standard deviation of the next tick, on the modelled scale."""
    log_likelihoods: Floats
    """The log density of this tick under what was predicted."""
    anomaly_scores: Floats
    """-log10 of this tick's two-sided tail probability."""
    warming_up: NDArray[np.bool_]
    """Whether the filter has seen too little to say."""
    regime_probabilities: dict[str, Floats]
    """The probability of each regime."""
    errors: dict[int, ClientError]
    """By row, for each tick that was not applied and is no duplicate."""
    _: dataclasses.KW_ONLY
    surprises: Floats | None = None
    """How many standard deviations each value was from what the other values implied. None if no
    tick's model gives it."""
    state_means: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """The model's states. It needs `include_state`."""
    state_stddevs: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """The model's states. It needs `include_state`."""
    parameter_means: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """The parameters that are learned online. It needs `include_state`."""
    parameter_stddevs: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """The parameters that are learned online. It needs `include_state`."""
    revised_regime_probabilities: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """The regimes of the tick before, given this one. It needs `include_state`."""
    diagnostics: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """The filter's own health, such as effective_sample_size. It needs `include_state`."""
    usual: Floats | None = None
    """What this tick would be if nothing were wrong, on the scale sent. None if no tick's model
    gives it."""
    usual_lower: Floats | None = None
    """The lower end of the band in which the stream usually lies. None if no tick's model gives
    it."""
    usual_upper: Floats | None = None
    """The upper end of the band in which the stream usually lies. None if no tick's model gives
    it."""
    incident_scores: Floats | None = None
    """How far from usual the stream is. An incident opens when this reaches 1. None if no tick's
    model gives it."""
    incidents: NDArray[np.int64] | None = None
    """The number of the stream's open incident, from 1, or else 0. None if no tick's model gives
    it."""
    inserted: NDArray[np.bool_] = dataclasses.field(default_factory=lambda: np.empty(0, np.bool_))
    """Whether the tick was late, and was applied in the past."""
