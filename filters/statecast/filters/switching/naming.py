"""The names of regimes whose learned means may cross.

Such regimes keep their places in the state, and are reported in the order of their means.
"""

from statecast.filters.compiling import inlined
from statecast.filters.switching.layout import LEVEL, Stream, System


@inlined
def rank_of(system: System, stream: Stream, regime: int) -> int:
    """The number under which a regime of the state is reported."""
    if not system.autoregression.may_cross:
        return regime
    rank, own = 0, stream.coefficients[regime, LEVEL]
    for j in range(system.regimes):
        other = stream.coefficients[j, LEVEL]
        rank += other < own or (other == own and j < regime)
    return rank
