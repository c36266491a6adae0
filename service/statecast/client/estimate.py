# Generated from statecast/figures/table.py by `make proto`. Do not edit.
"""What the filter says after a tick."""

import dataclasses

from statecast.client.distributions import Distribution, Moments


@dataclasses.dataclass(frozen=True, slots=True)
class Estimate:
    """What the filter says after a tick. The lists have an entry for each of the tick's values."""

    tick_count: int
    forecast: list[Distribution]
    """The next tick, on the scale sent."""
    predicted: list[Distribution]
    """What was expected of this tick, on the scale sent."""
    volatility: list[float]
    """The standard deviation of the next tick, on the modelled scale."""
    regime_probabilities: dict[str, float]
    """The probability of each regime."""
    log_likelihood: float
    """The log density of this tick under what was predicted."""
    anomaly_score: float
    """-log10 of this tick's two-sided tail probability."""
    warming_up: bool
    """Whether the filter has seen too little to say."""
    states: dict[str, Moments]
    """The model's states. Empty without `include_state`."""
    parameters: dict[str, Moments]
    """The parameters that are learned online. Empty without `include_state`."""
    revised_regime_probabilities: dict[str, float]
    """The regimes of the tick before, given this one. Empty if the model does not give it."""
    diagnostics: dict[str, float]
    """The filter's own health, such as effective_sample_size."""
    _: dataclasses.KW_ONLY
    surprise: list[float] = dataclasses.field(default_factory=list)
    """How many standard deviations each value was from what the other values implied. Empty if the
    model does not give it."""
    usual: list[float] = dataclasses.field(default_factory=list)
    """What this tick would be if nothing were wrong, on the scale sent. Empty if the model does not
    give it."""
    usual_lower: list[float] = dataclasses.field(default_factory=list)
    """The lower end of the band in which the stream usually lies. Empty if the model does not give
    it."""
    usual_upper: list[float] = dataclasses.field(default_factory=list)
    """The upper end of the band in which the stream usually lies. Empty if the model does not give
    it."""
    incident_score: float | None = None
    """How far from usual the stream is. An incident opens when this reaches 1. None if the model
    does not give it."""
    incident: int | None = None
    """The number of the stream's open incident, from 1, or else 0. None if the model does not give
    it."""
