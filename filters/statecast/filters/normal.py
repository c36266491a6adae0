"""The normal distribution, in the forms that an answer needs."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined
from statecast.filters.report import MEAN, QUANTILES, STDDEV

LOG_TWO_PI = math.log(2 * math.pi)

# Beyond this many standard deviations a tick scores no worse, so that its square stays finite.
FARTHEST = 1e150


@inlined
def log_two_sided_tail(score: float) -> float:
    """log P(|Z| > |score|), which stays finite where the probability underflows."""
    score = min(abs(score), FARTHEST)
    if score < 35:
        return math.log(math.erfc(score / math.sqrt(2.0)))
    inverse = 1 / (score * score)  # the asymptotic series, Abramowitz and Stegun 26.2.12
    series = 1 - inverse * (1 - 3 * inverse * (1 - 5 * inverse * (1 - 7 * inverse)))
    return -0.5 * score * score + math.log(series * math.sqrt(2 / math.pi) / score)


@inlined
def write_normal(distribution: Floats, mean: float, stddev: float, normal_scores: Floats) -> None:
    distribution[MEAN], distribution[STDDEV] = mean, stddev
    for level in range(len(normal_scores)):
        distribution[QUANTILES + level] = mean + stddev * normal_scores[level]
