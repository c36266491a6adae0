"""One tick of the stochastic volatility filter."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined, reordered
from statecast.filters.copying import copy, fill
from statecast.filters.driver import compile_step
from statecast.filters.particle.draws import subkey, tick_key
from statecast.filters.particle.elementary import ONE, ZERO, Column, single
from statecast.filters.particle.learning import drift, measure, shrink
from statecast.filters.particle.resampling import choose_ancestors, inherit, own_ancestors
from statecast.filters.particle.student import evaluate, log_two_sided, quantile
from statecast.filters.particle.volatility.dynamics import (
    advance,
    derive,
    has_normal_tails,
    note_shocks,
    open_steps,
    shape,
    span_of,
    stride_of,
    weights_of,
)
from statecast.filters.particle.volatility.layout import (
    AVERAGE,
    CENTRE,
    CHANGES,
    DAY,
    DRIFTING,
    EFFECTIVE_SIZE,
    KNOWN_SHARE,
    LAST_STEP,
    LAST_WEIGHT,
    LEVEL,
    LOG_VARIANCE,
    MOVING,
    NU,
    PARAMETERS_MOVED,
    PHI,
    REFERENCE,
    RESAMPLING,
    RHO,
    SEEDED,
    SEEDING,
    SHOCK,
    SHRINKING,
    UNCHANGED,
    Cloud,
    System,
    Weights,
    Work,
    cloud_of,
    takes_scale,
)
from statecast.filters.particle.volatility.scale import (
    SCALE_CHANGES,
    WARM_UP_CHANGES,
    draw_back,
    first_log_variance,
    note_log_variance,
    note_surprise,
    note_value,
    seed,
    variance_floor,
)
from statecast.filters.particle.volatility.trading_day import learn_day, opens
from statecast.filters.particle.weights import (
    effective_size,
    normalise,
    total,
    weighted_mean,
    weighted_moments,
)
from statecast.filters.replay import compile_replay
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Answer
from statecast.filters.ticks import Tick

REGIMES = ("calm", "normal", "turbulent")
# Calm is a volatility below 3/4 of the long-run one, and turbulent is above 4/3 of it.
REGIME_BOUNDARY = single(2 * math.log(4 / 3))
_LEAST_ROUNDED = 1e-30  # of the levels that single precision holds


@outlined
def _write(system: System, cloud: Cloud, work: Work, answer: Answer, row: Floats) -> None:
    """Write the distribution that `shape` has made. The model gives it a mean of exactly 0."""
    mixture, unit = work.mixture, math.exp(0.5 * cloud.numbers[REFERENCE])
    spread = weighted_moments(cloud.weights, mixture.locations)[1]
    stddev = math.sqrt(weighted_mean(cloud.weights, work.variances) + spread * spread)
    row[MEAN], row[STDDEV] = 0.0, unit * stddev
    normal, last_tail, lower = has_normal_tails(system), 0.0, 0.0
    for i, level in enumerate(answer.levels):
        point = stddev * answer.normal_scores[i]
        if spread > 0:
            point = quantile(mixture, cloud.weights, normal, level, point, stddev)
        elif point != 0:  # it is symmetric, so the two ends of a band take one search
            tail = np.float64(single(min(level, 1 - level))) if level > _LEAST_ROUNDED else level
            if tail != last_tail:
                guess = stddev * single(-abs(answer.normal_scores[i]))
                lower = quantile(mixture, cloud.weights, normal, tail, guess, stddev)
            point, last_tail = lower if level < 0.5 else -lower, tail
        row[QUANTILES + i] = unit * point


@inlined
def _write_flat(cloud: Cloud, rows: Floats) -> None:
    """Before the first change there is no scale, and all that can be said is: no change."""
    if len(rows) and cloud.numbers[UNCHANGED] > 0:
        fill(rows[0], 0.0)
        if cloud.numbers[UNCHANGED] < WARM_UP_CHANGES:
            fill(rows[0, STDDEV:], np.nan)


@inlined
def _weigh(
    system: System, cloud: Cloud, work: Work, tick: Tick, weights: Weights, answer: Answer
) -> float:
    numbers, value, normal = cloud.numbers, tick.values[0], has_normal_tails(system)
    point = value * math.exp(-0.5 * numbers[REFERENCE])
    found = evaluate(work.mixture, cloud.weights, normal, point)
    log_tail = log_two_sided(found.log_below, found.log_above)
    fill(answer.log_tails, log_tail)
    log_density, mass = found.log_density, found.mass
    if value == 0 and numbers[UNCHANGED] == 0:
        shape(system, work, tick, weights, variance_floor(numbers, True))
        mass = evaluate(work.mixture, cloud.weights, normal, point).mass
    elif value != 0 and takes_scale(system):
        log_within = math.log(2 * abs(point)) + log_density if log_tail > -0.5 else 0.0
        note_surprise(numbers, min(log_tail, log_within))
    normalise(work.mixture.products, mass, cloud.weights)
    if takes_scale(system):
        note_log_variance(cloud)
    if system.fixed[RHO] != 0:
        note_shocks(system, work, cloud.columns[SHOCK])
    return log_density - 0.5 * float(numbers[REFERENCE])


@inlined
def _renew(system: System, cloud: Cloud, work: Work, tick: Tick, key: int) -> None:
    """Resample if the weights have grown uneven, and move the parameters."""
    learned, parameters = system.learned, cloud.parameters
    size = work.outcome[EFFECTIVE_SIZE] = effective_size(cloud.weights)
    uneven = size < system.threshold * system.particles
    work.outcome[PARAMETERS_MOVED] = uneven or total(learned.drift) > 0
    if uneven:
        cloud.numbers[CENTRE] = cloud.numbers[AVERAGE]
        measure(learned, parameters, cloud.weights, size, tick.number, work.moments)
        choose_ancestors(system.resampling, cloud.weights, subkey(key, RESAMPLING), work.ancestors)
        inherit(cloud.columns, work.ancestors, work.noise)
        fill(cloud.weights, 1 / system.particles)
        shrink(learned, parameters, work.moments, subkey(key, SHRINKING), work.noise)
        draw_back(learned, parameters, work.moments.means)
    drift(learned, parameters, open_steps(system, tick), subkey(key, DRIFTING), work.noise)


@inlined
def _note_day(system: System, cloud: Cloud, work: Work, tick: Tick, weights: Weights) -> None:
    numbers, span = cloud.numbers, span_of(system, tick)
    variance = weights.time_of_day * weighted_mean(cloud.weights, work.step_variances)
    variance += variance_floor(numbers)
    day, change = numbers[DAY:].view(np.float32), tick.values[0] * math.exp(-numbers[REFERENCE] / 2)
    is_ready = numbers[CHANGES] >= WARM_UP_CHANGES and tick.carried[0] == 0
    if is_ready and 0 < variance * span < np.inf:
        learn_day(day, tick, opens(tick, system.keeps_days), change, span, variance)


@inlined
def _filter(
    system: System, cloud: Cloud, work: Work, tick: Tick, weights: Weights, answer: Answer
) -> float:
    numbers, key, log_likelihood = cloud.numbers, tick_key(system.seed, tick.number), np.nan
    derive(system, cloud, work.values)
    advance(system, cloud, work, tick, weights.rate, subkey(key, MOVING))
    shape(system, work, tick, weights, variance_floor(numbers))
    if len(answer.predicted):
        _write(system, cloud, work, answer, answer.predicted[0])
    for variable in range(len(work.ahead)):
        copy(work.ahead[variable], cloud.columns[variable])
    numbers[LAST_STEP], numbers[KNOWN_SHARE] = stride_of(system, open_steps(system, tick))[1], 0.0
    numbers[LAST_WEIGHT] = weights.last
    if not math.isnan(tick.values[0]):
        _note_day(system, cloud, work, tick, weights)
        log_likelihood = _weigh(system, cloud, work, tick, weights, answer)
        numbers[KNOWN_SHARE] = numbers[LAST_STEP] / span_of(system, tick) if system.sums else 1.0
    _renew(system, cloud, work, tick, key)
    return log_likelihood


@outlined
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    cloud, value, log_likelihood = cloud_of(system, state), tick.values[0], np.nan
    numbers, key = cloud.numbers, subkey(tick_key(system.seed, tick.number), SEEDING)
    weights, span = weights_of(system, numbers, tick), span_of(system, tick)
    own_ancestors(work.ancestors)
    work.outcome[EFFECTIVE_SIZE] = system.particles
    if not numbers[SEEDED] and not takes_scale(system):
        seed(system, cloud, work, system.reference, key)
    if numbers[SEEDED]:
        log_likelihood = _filter(system, cloud, work, tick, weights, answer)
    else:
        _write_flat(cloud, answer.predicted)
        if numbers[UNCHANGED] > 0 and not math.isnan(value):
            # The rule of succession: after n values of 0, another has odds of n + 1 to 1.
            fill(answer.log_tails, 0.0 if value == 0 else -math.log(numbers[UNCHANGED] + 2))
    if not math.isnan(value):
        before = span - stride_of(system, open_steps(system, tick))[1] if system.sums else 0.0
        note_value(numbers, value, span, before * weights.rate + weights.last + weights.passing)
        if takes_scale(system) and value != 0 and numbers[CHANGES] <= SCALE_CHANGES:
            seed(system, cloud, work, first_log_variance(numbers), key)
    return log_likelihood


@reordered
def _regime_weights(weights: Column, x: Column, levels: Column) -> tuple[float, float, float]:
    calm, normal, turbulent = ZERO, ZERO, ZERO
    for i in range(len(weights)):
        excess, weight = x[i] - levels[i], weights[i]
        calm += weight if excess < -REGIME_BOUNDARY else ZERO
        normal += weight if abs(excess) <= REGIME_BOUNDARY else ZERO
        turbulent += weight if excess > REGIME_BOUNDARY else ZERO
    mass = np.float64(calm) + np.float64(normal) + np.float64(turbulent)
    return calm / mass, normal / mass, turbulent / mass


@inlined
def _write_states(system: System, cloud: Cloud, work: Work, answer: Answer) -> None:
    reference, values, shown = cloud.numbers[REFERENCE], work.values, work.noise
    mean, stddev = weighted_moments(cloud.weights, cloud.columns[LOG_VARIANCE])
    answer.states[0, 0], answer.states[0, 1] = reference + mean, stddev
    for parameter, row in enumerate(system.rows):
        if row >= 0:
            for i in range(len(shown)):
                value = values[parameter, i]
                mu = (value + single(reference)) * (ONE - values[PHI, i])
                shown[i] = mu if parameter == LEVEL else ONE / value if parameter == NU else value
            mean, stddev = weighted_moments(cloud.weights, shown)
            answer.parameters[row, 0], answer.parameters[row, 1] = mean, stddev


@outlined
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    cloud = cloud_of(system, state)
    numbers, regimes = cloud.numbers, answer.regimes
    answer.diagnostics[0] = work.outcome[EFFECTIVE_SIZE]
    if not numbers[SEEDED]:
        regimes[0], regimes[1], regimes[2] = 0.0, 1.0, 0.0
        _write_flat(cloud, answer.forecast)
        answer.volatility[0] = 0.0 if numbers[UNCHANGED] >= WARM_UP_CHANGES else np.nan
        return True
    if work.outcome[PARAMETERS_MOVED]:
        derive(system, cloud, work.values)
    levels = work.values[LEVEL]
    if takes_scale(system):
        levels = work.noise
        fill(levels, numbers[AVERAGE])
    regimes[0], regimes[1], regimes[2] = _regime_weights(
        cloud.weights, cloud.columns[LOG_VARIANCE], levels
    )
    if len(answer.states):
        _write_states(system, cloud, work, answer)
    weights, key = weights_of(system, numbers, tick), tick_key(system.seed, tick.number)
    advance(system, cloud, work, tick, weights.rate, subkey(key, MOVING))
    variance = (weights.last + weights.passing) * weighted_mean(cloud.weights, work.step_variances)
    variance += variance_floor(numbers)
    answer.volatility[0] = math.exp(0.5 * numbers[REFERENCE]) * math.sqrt(variance)
    if len(answer.forecast):
        shape(system, work, tick, weights, variance_floor(numbers))
        _write(system, cloud, work, answer, answer.forecast[0])
    return takes_scale(system) and bool(numbers[CHANGES] < WARM_UP_CHANGES)


step = compile_step(update, describe)
replay = compile_replay(update)
