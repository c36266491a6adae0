"""Harrison and Stevens's four regimes, from the errors of the consensus.

The experts take only so much of a large error. The rest is held as a candidate for a new level,
whose odds the next ticks raise or sink. A change of slope shows as a run of errors of one sign.
"""

import math

from statecast.filters.compiling import inlined, kernel
from statecast.filters.ensemble.layout import State, Work

NAMES = ("steady", "level_shift", "slope_change", "outlier")
STEADY, LEVEL_SHIFT, SLOPE_CHANGE, OUTLIER = range(4)

# One tick in 50 is a jump, with five times the usual spread.
_JUMP_SPREAD, _JUMP_ODDS = 5.0, 1 / 49
_SLOPE_HAZARD = 5e-5
SURE_ODDS = 50.0
_WIDEST = 1e100


@inlined
def probability(odds: float) -> float:
    return odds / (1 + odds)


@kernel
def weigh_candidate(state: State, work: Work, error: float, spread: float) -> float:
    """Update the candidate's odds with an error. Returns the likelihood ratio, under a t."""
    freedom = min(max(1.5 / work.tails[int(state.shift > 0)], 1.5), 8.0)
    spread = min(spread, 1.2 * state.shift_spread or spread)  # not as the jump itself has raised it
    stay = min(abs(error) / spread, _WIDEST) ** 2
    move = min(abs(error - state.shift) / (spread * state.shift_width), _WIDEST) ** 2
    ratio = min((freedom + stay) / (freedom + move), 1e30) ** (0.5 * freedom + 0.5)
    ratio /= state.shift_width
    state.shift_odds = min(state.shift_odds * ratio, _WIDEST)
    if state.shift_age == 1 and state.last_jump > 0.5 and abs(state.shift) > 2 * spread:
        state.jumps = 0.98 * state.jumps + 1
        state.lasting_jumps = 0.98 * state.lasting_jumps + probability(state.shift_odds)
    return float(ratio)


@kernel
def jump_probability(score: float) -> float:
    evidence = 0.5 * min(score * score, 200.0) * (1 - 1 / _JUMP_SPREAD**2)
    return probability(_JUMP_ODDS / _JUMP_SPREAD * math.exp(evidence))


@kernel
def lasting_odds(state: State, work: Work, score: float) -> float:
    """The odds that a jump lasts: the stream's habit, which counts for more the larger the jump."""
    expected = min(max(work.persistence**2, 0.02), 0.98)
    habit = min(max((state.lasting_jumps + 3 * expected) / (state.jumps + 3), 0.003), 0.997)
    odds = habit / (1 - habit)
    if abs(score) > 4:
        odds **= 1 + math.log10(min(abs(score), 1e6) / 4)
    return float(odds)


@kernel
def follow_candidate(state: State, work: Work, error: float, taken: float) -> None:
    """Refine the candidate's size, less what the experts have just `taken` of the error."""
    state.shift_age += 1
    gain = work.persistence + (1 - work.persistence) / state.shift_age
    state.shift += gain * (error - state.shift) - work.persistence * taken
    state.shift_width = math.sqrt(1 + (1 - work.persistence) / state.shift_age)


@kernel
def watch_slope(state: State, score: float) -> float:
    """Shiryaev's probability that the errors' mean has moved by one standard deviation."""
    evidence = math.exp(min(max(score, -2.5), 2.5))
    hazard = max(0.3 / (state.seen + 100), _SLOPE_HAZARD)  # an old stream has shown it is steady
    for side in range(2):
        ratio = math.exp(-0.5) * (evidence if side else 1 / evidence)
        state.slope_odds[side] = min((state.slope_odds[side] + hazard) * ratio, 1e6)
    return probability(state.slope_odds[0] + state.slope_odds[1])


@kernel
def set_regimes(state: State, shift: float, jump: float, lasts: float, slope: float) -> None:
    """`shift` is for a level that moved before this tick, and `jump` for this tick itself."""
    state.regimes[LEVEL_SHIFT] = shift + (1 - shift) * jump * lasts
    state.regimes[OUTLIER] = (1 - shift) * jump * (1 - lasts)
    state.regimes[SLOPE_CHANGE] = (1 - shift) * (1 - jump) * slope
    state.regimes[STEADY] = (1 - shift) * (1 - jump) * (1 - slope)


@kernel
def set_usual_regimes(state: State) -> None:
    """The regimes of a tick with no value."""
    lasts = (state.lasting_jumps + 0.3) / (state.jumps + 3)
    set_regimes(state, 0.0, probability(_JUMP_ODDS), lasts, _SLOPE_HAZARD)


@kernel
def revise(state: State, work: Work, shift: float, slope: float) -> None:
    """The regimes of the tick before, now that its `shift` and `slope` are better known."""
    before = state.regimes
    jump = max(before[OUTLIER], state.last_jump)
    work.revised[LEVEL_SHIFT], work.revised[OUTLIER] = shift, (1 - shift) * jump
    work.revised[SLOPE_CHANGE] = (1 - shift) * (1 - jump) * slope
    work.revised[STEADY] = (1 - shift) * (1 - jump) * (1 - slope)
