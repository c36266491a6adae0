"""From the particles of one tick to the distribution of the next.

    x = mu + phi x[-1] + sigma v        y = exp(x / 2) e

e is a t of unit variance, and v has correlation rho with the shock behind e[-1].
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, fill
from statecast.filters.particle.draws import fill_normal, subkey
from statecast.filters.particle.elementary import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Column,
    clip,
    exp32,
    log32,
    single,
)
from statecast.filters.particle.student import LEAST_HEAVINESS, log_peak
from statecast.filters.particle.volatility.layout import (
    CENTRE,
    DAY,
    KNOWN_SHARE,
    LAST_STEP,
    LAST_WEIGHT,
    LEVEL,
    LOG_VARIANCE,
    NEARLY_ONE,
    NU,
    PHI,
    REFERENCE,
    RHO,
    SHOCK,
    SIGMA,
    SUM_MEAN,
    SUM_VARIANCE,
    USUAL_SPAN,
    Cloud,
    System,
    Weights,
    Work,
    takes_scale,
)
from statecast.filters.particle.volatility.trading_day import (
    lasting_share,
    opening_variance,
    opens,
    time_of_day,
)
from statecast.filters.ticks import Tick

# A log variance stays within this of the reference: a factor of 6e7 in volatility.
REACH = single(36)
# A longer gap is crossed in this many equal strides.
_MOST_STRIDES = 8
_WIDEST_MOVE = 2.0  # no gap spreads the log variance by more
# A learned level can be far off while phi is near 1, so a gap moves the log variance towards it
# for at most this many of the stream's usual spans.
_LONGEST_MOVE = 50.0
_HEAVIEST = single(0.4999)


@outlined
def _bounded(unbounded: Column, lower: float, upper: float, values: Column) -> None:
    if lower > -np.inf and upper < np.inf:
        for i in range(len(values)):
            values[i] = single(lower) + single(upper - lower) / (ONE + exp32(-unbounded[i]))
    elif lower > -np.inf or upper < np.inf:
        bound, sign = (single(lower), ONE) if lower > -np.inf else (single(upper), -ONE)
        for i in range(len(values)):
            values[i] = bound + sign * exp32(unbounded[i])
    else:
        copy(unbounded, values)


@inlined
def _centre_levels(system: System, numbers: Floats, levels: Column, phis: Column) -> None:
    reference = numbers[REFERENCE]
    if system.rows[LEVEL] < 0:
        mu = single(system.fixed[LEVEL])
        for i in range(len(levels)):
            levels[i] = clip(mu / (ONE - phis[i]) - single(reference), -REACH, REACH)
    else:
        origin = single(-numbers[CENTRE] if takes_scale(system) else reference)
        lowest = single(max(system.level_bounds[0] - reference, -REACH))
        highest = single(min(system.level_bounds[1] - reference, REACH))
        for i in range(len(levels)):
            levels[i] = clip(levels[i] - origin, lowest, highest)


@outlined
def derive(system: System, cloud: Cloud, values: Column) -> None:
    """Work out each particle's learned parameters."""
    learned = system.learned
    if not len(cloud.parameters):
        return
    for parameter, row in enumerate(system.rows):
        if row >= 0:
            _bounded(
                cloud.parameters[row], learned.lower[row], learned.upper[row], values[parameter]
            )
    heaviness, phis = values[NU], values[PHI]
    if system.rows[NU] >= 0:
        for i in range(len(heaviness)):
            heaviness[i] = clip(ONE / heaviness[i], LEAST_HEAVINESS, _HEAVIEST)
    for i in range(len(phis)):
        phis[i] = clip(phis[i], -NEARLY_ONE, NEARLY_ONE)
    _centre_levels(system, cloud.numbers, values[LEVEL], phis)


@outlined
def _plan_move(
    values: Column, steps: float, widest: float, decays: Column, spreads: Column
) -> None:
    """The autoregression over any number of steps, whole or not."""
    phis, sigmas = values[PHI], values[SIGMA]
    turn = single(math.cos(math.pi * steps))
    for i in range(len(decays)):
        rate = -log32(abs(phis[i]))
        fall = rate * single(steps)
        decay = exp32(-fall)
        lost = TWO * fall * (ONE - fall) if fall < single(0.003) else ONE - decay * decay
        decays[i] = decay if phis[i] > ZERO else decay * turn
        spread = sigmas[i] * np.sqrt(lost / ((ONE - phis[i]) * (ONE + phis[i])))
        spreads[i] = min(spread, max(sigmas[i], single(widest)))


@inlined
def _lean_on_shocks(rhos: Column, share: float, shocks: Column, noise: Column) -> None:
    """Leverage: give the noise its correlation with the last value's shock."""
    reach = single(math.sqrt(share))
    for i in range(len(noise)):
        rho = rhos[i] * reach
        noise[i] = rho * shocks[i] + np.sqrt(abs(ONE - rho * rho)) * noise[i]


@inlined
def _add_unseen_step(work: Work, steps: float, share: float) -> None:
    """Add a step to the sum: the part of it that goes with the noise, and the rest's variance."""
    x, means, variances = work.ahead[LOG_VARIANCE], work.ahead[SUM_MEAN], work.ahead[SUM_VARIANCE]
    rhos, root, reach = work.values[RHO], single(math.sqrt(steps)), single(math.sqrt(share))
    for i in range(len(x)):
        stddev, rho = root * exp32(HALF * x[i]), rhos[i] * reach
        means[i] += stddev * rho * work.noise[i]
        variances[i] += stddev * stddev * (ONE - rho * rho)


@inlined
def _move(x: Column, levels: Column, decays: Column, spreads: Column, noise: Column) -> None:
    for i in range(len(x)):
        moved = levels[i] + decays[i] * (x[i] - levels[i]) + spreads[i] * noise[i]
        x[i] = clip(moved, -REACH, REACH)


@inlined
def stride_of(system: System, elapsed: float) -> tuple[int, float]:
    """How many strides cross the elapsed time, and the steps in each."""
    strides = int(clip(np.ceil(elapsed - 1e-9), 1.0, _MOST_STRIDES)) if system.sums else 1
    return strides, elapsed / strides


@inlined
def open_steps(system: System, tick: Tick) -> float:
    """The frame counts closed time as elapsed, unless a calendar declares it."""
    is_night = opens(tick, system.keeps_days) and (tick.elapsed + 0.5) * tick.spacing > tick.closed
    return 1.0 if is_night else tick.elapsed


@inlined
def span_of(system: System, tick: Tick) -> float:
    return float(tick.carried[0] + open_steps(system, tick)) if system.sums else 1.0


@outlined
def weights_of(system: System, numbers: Floats, tick: Tick) -> Weights:
    day = numbers[DAY:].view(np.float32)
    factor, share = time_of_day(day, tick), lasting_share(day) if system.sums else 1.0
    steps = stride_of(system, open_steps(system, tick))[1] if system.sums else 1.0
    gap = opening_variance(day, tick) - 1 if opens(tick, system.keeps_days) else 0.0
    passing = factor * (1 - share) * numbers[USUAL_SPAN]
    return Weights(factor * share, factor * (share * steps + gap), passing, factor)


@outlined
def advance(system: System, cloud: Cloud, work: Work, tick: Tick, rate: float, key: int) -> None:
    """Draw `work.ahead`, the variables at this tick. The sum leaves out the last stride."""
    strides, steps = stride_of(system, open_steps(system, tick))
    carries = system.sums and tick.carried[0] > 0
    last_step, known = cloud.numbers[LAST_STEP], cloud.numbers[KNOWN_SHARE]
    x, decays, spreads = work.ahead[LOG_VARIANCE], work.values[PHI], work.values[SIGMA]
    if steps != 1:
        decays, spreads = work.decays, work.spreads
        longest = _LONGEST_MOVE * max(cloud.numbers[USUAL_SPAN], 1.0) / strides
        moved = min(steps, longest) if takes_scale(system) else steps
        _plan_move(work.values, moved, _WIDEST_MOVE / math.sqrt(strides), decays, spreads)
    for variable in range(len(work.ahead)):
        if carries or variable == LOG_VARIANCE:
            copy(cloud.columns[variable], work.ahead[variable])
        else:
            fill(work.ahead[variable], 0.0)
    for stride in range(strides):
        fill_normal(subkey(key, stride), work.noise)
        share = min(1.0, last_step / steps)
        if carries or stride > 0:
            _add_unseen_step(work, rate * steps if stride else cloud.numbers[LAST_WEIGHT], share)
        elif known > 0 and system.fixed[RHO] != 0:
            _lean_on_shocks(work.values[RHO], share * known, cloud.columns[SHOCK], work.noise)
        _move(x, work.values[LEVEL], decays, spreads, work.noise)
        last_step = steps
    for i in range(len(x)):
        work.step_variances[i] = exp32(x[i])


@inlined
def has_normal_tails(system: System) -> bool:
    return bool(system.fixed[NU] == np.inf)


@inlined
def _thin_tails(heaviness: Column, span: float, thinned: Column) -> None:
    """A sum of n t's is taken to be a t, with nu - 2 multiplied by n ^ (1 - 2 / nu)."""
    if span <= 1:
        copy(heaviness, thinned)
        return
    log_span = single(math.log(span))
    for i in range(len(thinned)):
        rest = ONE - TWO * heaviness[i]
        sum_heaviness = heaviness[i] / (ONE - rest + rest * exp32(rest * log_span))
        thinned[i] = clip(sum_heaviness, LEAST_HEAVINESS, _HEAVIEST)


@outlined
def shape(system: System, work: Work, tick: Tick, weights: Weights, floor: float) -> None:
    """Make the mixture that the tick's value follows, with `floor` added to every variance."""
    mixture, variances, earlier = work.mixture, work.variances, work.ahead[SUM_VARIANCE]
    steps = single(weights.last + weights.passing)
    inverse_scales, log_peaks = mixture.inverse_scales, mixture.log_peaks
    copy(work.ahead[SUM_MEAN], mixture.locations)
    for i in range(len(variances)):
        variances[i] = earlier[i] + steps * work.step_variances[i] + single(floor)
    if has_normal_tails(system):
        for i in range(len(variances)):
            inverse_scales[i] = ONE / np.sqrt(variances[i])
        for i in range(len(variances)):
            log_peaks[i] = single(-0.5 * math.log(2 * math.pi)) - HALF * log32(variances[i])
        return
    heaviness = mixture.heaviness
    _thin_tails(work.values[NU], span_of(system, tick), heaviness)
    for i in range(len(variances)):
        square = variances[i] * (ONE - TWO * heaviness[i])
        inverse_scales[i] = ONE / np.sqrt(square)
        log_peaks[i] = log_peak(heaviness[i]) - HALF * log32(square)


@outlined
def note_shocks(system: System, work: Work, shocks: Column) -> None:
    """The normal shock behind each t: z sqrt((nu + 1) / (nu + z^2)), of variance 1, and bounded."""
    scores, heaviness = work.mixture.scores, work.mixture.heaviness
    normal = has_normal_tails(system)
    for i in range(len(shocks)):
        k = ZERO if normal else heaviness[i]
        shock = scores[i] * np.sqrt((ONE + k) / (ONE + k * scores[i] * scores[i]))
        shocks[i] = clip(shock, single(-10), single(10))
