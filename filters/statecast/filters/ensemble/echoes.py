"""An autoregression on the consensus's own errors, for the patterns that no expert has."""

from statecast.filters.compiling import inlined, kernel
from statecast.filters.ensemble.layout import LAGS, State

_LEAST_GAIN = 0.002
_DOUBT = 4.0


@inlined
def _gain(state: State) -> float:
    return float(max(1 / (state.seen + 30), _LEAST_GAIN))


@inlined
def _coefficient(state: State, lag: int, noise: float) -> float:
    """One that is within its own noise counts for little."""
    square = state.echoes[lag] * state.echoes[lag]
    return float(state.echoes[lag] * square / (square + noise))


@kernel
def expected_error(state: State) -> float:
    """The next error, in scales."""
    noise, total = _DOUBT * _gain(state), 0.0
    for lag in range(LAGS):
        total += _coefficient(state, lag, noise) * state.past_errors[lag]
    return total


@kernel
def lasting_share(state: State) -> float:
    """How much of an error stays in a sum once its echoes have died. A bounce leaves little."""
    noise, total = _DOUBT * _gain(state), 0.0
    for lag in range(LAGS):
        total += _coefficient(state, lag, noise)
    return 1 / max(1 - total, 0.5)


@inlined
def without_echoes(state: State) -> float:
    """How much larger the errors are with no correction, as they are beyond one step."""
    return float((state.size_before + 5) / (state.size_after + 5))


@kernel
def learn_echoes(state: State, error: float, corrected: float) -> None:
    """One step of least mean squares, on an error in scales before and after its correction."""
    error = left = min(max(error, -3.0), 3.0)
    state.size_before = 0.995 * state.size_before + abs(error)
    state.size_after = 0.995 * state.size_after + min(abs(corrected), 3.0)
    for lag in range(LAGS):
        left -= state.echoes[lag] * state.past_errors[lag]
    step = _gain(state) * left
    for lag in range(LAGS):
        past = state.past_errors[lag]
        state.echoes[lag] += step * past
        state.past_errors[lag], error = error, past
