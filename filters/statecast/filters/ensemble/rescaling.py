"""The parts of the ensemble's state that are in the units of the values."""

import numpy as np

from statecast.filters.ensemble.layout import HOLIDAY_TERMS, TERMS, State
from statecast.filters.ensemble.scale import _RELATIVE

# The knots and the days' effects count in `unit`, and the probes' forecasts in `probe_scale`.
_IN_UNITS = """
    carried_sum effect
    baseline drift usual_level residual_sum replaced residual_size excursion lowest highest
    day_sum day_level day_drift day_size regression_base
    usual_error last_shift level slope deviation error_size
    probe_anchor probe_scale probe_sum probe_offsets
    last_value resolution last_miss shift shift_spread
"""
# The holiday's terms that are a share of the level or of a season. The others are no values.
_SHARES = slice(1, HOLIDAY_TERMS)


def rescale(state: State, factor: float) -> None:
    for name in _IN_UNITS.split():
        state[name] *= factor
    if state["resolution"]:  # the first change sets the unit
        state["unit"] *= factor
    share = state["sizes"][_RELATIVE]
    state["sizes"] *= factor
    state["sizes"][_RELATIVE] = share
    factors = np.full(TERMS, factor)
    factors[_SHARES] = 1.0
    state["coefficients"] *= factors
    state["coefficient_covariance"] *= np.outer(factors, factors)
    state["term_levels"][_SHARES] *= factor
