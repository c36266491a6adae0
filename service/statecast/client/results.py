"""What calls return: plain data. A figure that is not known is NaN."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from statecast.client.distributions import Distribution, Moments
from statecast.client.errors import ClientError
from statecast.client.estimate import Estimate


class Outcome(enum.IntEnum):
    APPLIED = 1
    DUPLICATE = 2
    """The stream already has this sequence, perhaps from an earlier attempt of the same call."""
    REJECTED = 3
    UNKNOWN = 4


@dataclass(frozen=True, slots=True)
class Answer:
    """What became of one tick."""

    stream_id: str
    outcome: Outcome
    sequence: int
    """The stream's, after this tick."""
    estimate: Estimate | None
    """None for a tick that was not applied, unless it repeats the stream's last."""
    error: ClientError | None = None
    inserted: bool = False
    """The tick was late, and was applied in its place in the past."""


@dataclass(frozen=True, slots=True)
class Change:
    """Something other than a tick that changed a stream."""

    kind: str
    """amendment, rewind, adoption or model."""
    amendment_id: str | None
    made: np.datetime64 | None
    """When it was made, by the server's clock, in UTC."""
    tick_count: int
    """The number of ticks before the place at which it took effect."""
    time: np.datetime64 | None
    """The stream's time at that place."""
    summary: str


@dataclass(frozen=True, slots=True)
class Stream:
    stream_id: str
    model: dict[str, Any]
    """As in a model file, with the defaults filled in."""
    tick_count: int
    sequence: int
    time: np.datetime64 | None
    """Of the last tick that had one, in UTC."""
    value_names: list[str]
    input_names: list[str]
    regime_names: list[str]
    kept_tick_count: int
    estimate: Estimate | None
    """None before the first tick, and in a list of streams."""
    error: ClientError | None = None
    """In a list of streams: why this one cannot be read."""
    warnings: list[str] = field(default_factory=list)
    """Signs that the kept ticks are not what the model means by them. Empty in a list."""
    keep: str | None = None
    """As it was given. None if the stream keeps what the server's `kept_ticks` says."""
    earliest_time: np.datetime64 | None = None
    """The earliest that a correction can reach. This and the rest are not in a list of streams."""
    changes: list[Change] = field(default_factory=list)
    """The latest, oldest first."""
    ignored: list[tuple[np.datetime64, np.datetime64]] = field(default_factory=list)
    """The spans in which values count as missing."""


@dataclass(frozen=True, slots=True)
class Amendment:
    """What became of an amendment or a rewind."""

    amendment_id: str
    stream: Stream | None
    """As it now is. None for a prefix."""
    duplicate: bool
    """It had been applied before, perhaps by an earlier attempt of the same call."""
    replayed: int
    """How many ticks the filter ran over again."""
    stream_count: int
    """How many streams have it."""
    errors: dict[str, ClientError]
    """For a prefix: the streams that do not have it."""


@dataclass(frozen=True, slots=True)
class ForecastStep:
    forecast: list[Distribution]
    volatility: list[float]
    regime_probabilities: dict[str, float]
    states: dict[str, Moments]
    parameters: dict[str, Moments]
    horizon_volatility: list[float]
    """Of the whole change from now to this step; under logs, of its log."""
    value_at_risk: list[dict[float, float]]
    """For each value, the edge of the tail at each level of `risk`, on the scale sent."""
    expected_shortfall: list[dict[float, float]]
    """The mean beyond that edge."""
    time: np.datetime64 | None = None
    """When the step is due, in UTC, if the stream's ticks have times."""


@dataclass(frozen=True, slots=True)
class Forecast:
    steps: list[ForecastStep]
    """The first is one step ahead, or `every` steps."""
    tick_count: int
    sequence: int
    warming_up: bool


@dataclass(frozen=True, slots=True)
class Crossing:
    """A time is in UTC, and None beyond the span. For a stream with no times it counts steps."""

    probability: float
    """Of reaching the limit at some step within the span."""
    earliest: np.datetime64 | int | None
    """The 5% point of the time at which it is first reached."""
    time: np.datetime64 | int | None
    """The median."""
    latest: np.datetime64 | int | None
    """The 95% point."""
    tick_count: int
    sequence: int
    warming_up: bool


@dataclass(frozen=True, slots=True)
class SmoothedTick:
    tick_count: int
    sequence: int
    time: np.datetime64 | None
    values: list[float]
    inputs: list[float]
    states: dict[str, Moments]
    parameters: dict[str, Moments]
    regime_probabilities: dict[str, float]
    smoothed: list[Moments] = field(default_factory=list)
    """For each value: what it would have been if it is missing, and else itself with no spread."""


@dataclass(frozen=True, slots=True)
class WatchedTick:
    """A tick that somebody sent, with the answer that they got."""

    stream_id: str
    sequence: int
    time: np.datetime64 | None
    values: list[float]
    inputs: list[float]
    estimate: Estimate | None
    """None only with an `error` or a `change`."""
    skipped: int
    """How many ticks just before this one the watch has missed."""
    error: ClientError | None = None
    """Why this stream cannot be read."""
    change: Change | None = None
    """With `include_changes`: this is no tick, but an amendment or another change."""
    cursor: int = 0
    """With `include_changes`: where to go on from, in `after_cursors`. It never falls."""


@dataclass(frozen=True, slots=True)
class Comparison:
    """Of the predictions, one step ahead, of ticks that a fit did not see."""

    tick_count: int
    live_log_likelihood: float
    fitted_log_likelihood: float
    gain: float
    """The fit's lead in log likelihood, in which no tick counts for more than 5."""
    needed_gain: float


@dataclass(frozen=True, slots=True)
class Fit:
    model: dict[str, Any]
    """With numbers in place of its unknowns."""
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float
    aic: float
    converged: bool
    applied: bool
    method: str
    tick_count: int
    warnings: list[str]
    diagnostics: dict[str, float]
    reason: str = ""
    """Why the fit was applied, or why not."""
    comparison: Comparison | None = None
    kept_state: bool = False
    """It was applied in place, and not by running the kept ticks again."""


@dataclass(frozen=True, slots=True)
class ModelKind:
    kind: str
    description: str
    keys: list[str]
    example: dict[str, Any]
    is_default: bool
