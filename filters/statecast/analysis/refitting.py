"""Fitting a running model again, and judging the fit on ticks that it did not see."""

import math
from typing import NamedTuple

import numpy as np

from statecast.analysis.fitting import fit_ticks
from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models.changing import carry_state, shaping_keys
from statecast.models.fitting.results import Fit
from statecast.models.model import Model

_HELD_OUT_SHARE, LEAST_HELD_OUT, _MOST_HELD_OUT = 4, 20, 1_000
LEAST_TICKS = _HELD_OUT_SHARE * LEAST_HELD_OUT
# The margins, in log likelihood. In a calm spell a narrow model gains a little at every tick, and
# that looks significant, so a gain must be large as well. It must be larger to take the place of a
# model that learns as it goes, since a fitted one will not follow the next change.
_LEAST_GAIN, _LEAST_GAIN_OVER_A_LEARNER, _STANDARD_ERRORS = 10.0, 40.0, 3.0
_MOST_GAIN_A_TICK = 5.0  # so that a few outliers decide nothing. A loss counts in full
_SCORES = Query(forecast=False)


class Comparison(NamedTuple):
    """Of two models' predictions, one step ahead, of the held-out ticks that both scored."""

    tick_count: int
    live_log_likelihood: float
    fitted_log_likelihood: float
    gain: float  # the fit's lead, in which no tick counts for more than `_MOST_GAIN_A_TICK`
    needed_gain: float

    @property
    def is_better(self) -> bool:
        return self.tick_count >= LEAST_HELD_OUT and self.gain >= self.needed_gain

    def in_words(self) -> str:
        if self.tick_count < LEAST_HELD_OUT:
            return (
                f"both models scored only {self.tick_count} of the held-out ticks, "
                f"and a comparison needs {LEAST_HELD_OUT}"
            )
        verdict = "better" if self.gain > 0 else "no better"
        if self.gain > 0 and not self.is_better:
            verdict = "not clearly better"
        return (
            f"the fit is {verdict} on the last {self.tick_count:,} ticks, which it did not see: "
            f"its log likelihood is {self.fitted_log_likelihood:,.1f} and the live model's "
            f"{self.live_log_likelihood:,.1f}, which counts as a gain of {self.gain:,.1f}, "
            f"where {self.needed_gain:,.1f} is needed"
        )


def held_out(count: int) -> int:
    """How many of so many ticks are kept from the fit. With too few to compare on, none."""
    return min(count // _HELD_OUT_SHARE, _MOST_HELD_OUT) if count >= LEAST_TICKS else 0


def fit_and_compare(
    model: Model, ticks: Ticks, method: str | None, live: Model, state: Floats
) -> tuple[Fit, Comparison]:
    """Fit all but the last ticks, and set the fit against `live`, which has `state` before all.

    The fit starts as it would if it were applied: from that state if it can, or else afresh.
    """
    seen = len(ticks.times) - held_out(len(ticks.times))
    fit = fit_ticks(model, Ticks._make(column[:seen] for column in ticks), method)
    old, new = live.stepper(), fit.model.stepper()
    start = new.start() if shaping_keys(live, fit.model) else carry_state(state, old, new)
    # The live model may refuse a tick from before a change of model, which then has no score.
    theirs = old.step(state[np.newaxis].copy(), ticks, _SCORES).figures().log_likelihood
    try:
        ours = new.step_all(start, ticks, _SCORES).figures().log_likelihood
    except TickError:  # it gives a tick no chance at all
        ours = np.full(len(theirs), -np.inf)
    return fit, compare(theirs[seen:], ours[seen:], live_learns=live.learns)


def compare(live: Floats, fitted: Floats, *, live_learns: bool = False) -> Comparison:
    """From the log likelihood of each held-out tick: Diebold and Mariano's test, and a floor."""
    both = np.isfinite(live) & ~np.isnan(fitted)
    gains = np.minimum(fitted[both] - live[both], _MOST_GAIN_A_TICK)
    needed = _STANDARD_ERRORS * _stddev_of_sum(gains) if np.isfinite(gains).all() else 0.0
    theirs, ours, gain = (float(each.sum()) for each in (live[both], fitted[both], gains))
    least = _LEAST_GAIN_OVER_A_LEARNER if live_learns else _LEAST_GAIN
    return Comparison(len(gains), theirs, ours, gain, max(needed, least))


def _stddev_of_sum(terms: Floats) -> float:
    """Newey and West's estimate, or that for independent terms if it is larger."""
    if not len(terms):
        return 0.0
    centred, lags = terms - terms.mean(), int(len(terms) ** (1 / 3)) + 1
    products = sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    return math.sqrt(centred @ centred + 2 * max(products, 0.0))
