"""A figure that comes with its uncertainty."""

from dataclasses import dataclass
from typing import NamedTuple


class Moments(NamedTuple):
    mean: float
    stddev: float


@dataclass(frozen=True, slots=True)
class Distribution:
    mean: float
    stddev: float
    median: float
    quantiles: dict[float, float]
    """By the levels that were asked for."""
