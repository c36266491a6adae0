"""What a kind's estimator finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statecast.models.model import Model


@dataclass(frozen=True)
class Estimates:
    model: "Model"  # the same model, with numbers in place of its unknowns
    method: str
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float]  # NaN where there is none, as at a bound
    log_likelihood: float  # on the scale sent
    aic: float
    converged: bool
    warnings: tuple[str, ...] = ()  # plain sentences, each with what to try
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # 95% credible
    diagnostics: Mapping[str, float] = field(default_factory=dict)
