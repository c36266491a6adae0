"""From the candidates and a tick's values back to the components."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined
from statecast.filters.downweighting import weight_at
from statecast.filters.mixture import largest_at, softmax
from statecast.filters.normal import LOG_TWO_PI
from statecast.filters.switching.autoregression import learn_autoregression
from statecast.filters.switching.downweighting import widen
from statecast.filters.switching.gaussians import (
    collapse,
    condition,
    condition_diffuse,
    forget_finite_part,
)
from statecast.filters.switching.layout import (
    DIFFUSE,
    ESTIMATE,
    REPEATS,
    REPEATS_BEFORE,
    SCALE,
    SEEN,
    WEIGHT,
    Stream,
    System,
    Work,
)
from statecast.filters.switching.learning import (
    ABSOLUTE_FLOOR,
    LARGEST_SQUARE,
    learn_transition,
    memory_now,
    next_estimate,
    set_scale,
)
from statecast.filters.switching.motion import Stride
from statecast.filters.switching.prediction import (
    awaits_a_value,
    has_diffuse_part,
    knows_mean,
    knows_spread,
    predict,
    share_out,
    weigh_in_logs,
)
from statecast.filters.switching.regressors import remember_inputs
from statecast.filters.ticks import Tick

_COLLAPSE = 0.3  # only a fresh start takes the scale below this share of itself in one tick

# Where regimes stretch, the second of them shifts the level.
_LEVEL_SHIFT = 1
_FLAT_TICKS = 30  # a value that has come this often in a row has no noise
_FIRST_CHANGE = 100.0  # the square of the first change after a flat start, in units of the scale
_RULED_OUT = 50.0  # in log odds


@inlined
def _observe(system: System, stream: Stream, work: Work, values: Floats) -> tuple[int, int]:
    """Condition the candidates on the values. Returns how many were present, and were scored."""
    weigh_in_logs(system, stream, work)
    for i in range(len(work.squares)):
        work.squares[i] = 0.0
    present, scored = 0, 0
    for value in range(len(values)):
        k, number = system.states + value, values[value]
        if not math.isnan(number):
            present += 1
            if knows_mean(system, stream, work, value):
                scored += 1
                stddevs, logs = work.stddevs[value], work.log_weights
                condition(work.candidates, k, number, stddevs, work.columns, logs, work.squares)
            else:
                if system.conditioned == 0:
                    for i in range(len(work.log_weights)):
                        work.log_weights[i] -= 0.5 * (LOG_TWO_PI + math.log(work.diffuse[k, k, 0]))
                condition_diffuse(work.candidates, work.diffuse, k, number, work.columns, work.rows)
    return present, scored


@inlined
def _settle_weights(system: System, work: Work, log_weights: Floats) -> float:
    """Give the components their posterior weights. Returns the tick's log likelihood."""
    if system.mixes_first:
        for j in range(system.regimes):
            log_weights[j] = work.log_weights[j]
    else:
        share_out(work.log_weights, system.regimes, work.shares, log_weights)
    largest, rest = softmax(log_weights, work.probabilities)
    for i in range(len(log_weights)):
        log_weights[i] = (log_weights[i] - largest) - rest
    return largest + rest


@inlined
def _mean_square(system: System, work: Work, scored: int) -> float:
    """The posterior mean of the squared standardised innovation, with far ticks cut short."""
    total, group = 0.0, 1 if system.mixes_first else system.regimes
    for t in range(system.components):
        for i in range(t * group, (t + 1) * group):
            share = 1.0 if system.mixes_first else work.shares[i]
            total += work.probabilities[t] * share * min(work.squares[i], LARGEST_SQUARE * scored)
    return total / scored


@inlined
def _compare(stream: Stream, values: Floats) -> tuple[bool, float]:
    """Whether any value differs from the last one present, and the size that both reach."""
    changed, magnitude = False, 0.0
    for i in range(len(values)):
        if not math.isnan(values[i]):
            size, last_size = abs(values[i]), abs(stream.last_values[i])
            changed |= values[i] != stream.last_values[i]
            magnitude = max(magnitude, last_size if last_size < size else size)
            stream.last_values[i] = values[i]
    return changed, magnitude


@inlined
def _has_stepped(scalars: Floats, changed: bool) -> bool:
    """Whether a flat stream has changed, and now repeats its new value."""
    if changed:
        scalars[REPEATS_BEFORE], scalars[REPEATS] = scalars[REPEATS], 0.0
    else:
        scalars[REPEATS] += 1
    return bool(scalars[REPEATS] == 1 and scalars[REPEATS_BEFORE] >= _FLAT_TICKS)


@inlined
def _collapse(system: System, stream: Stream, work: Work) -> None:
    for i in range(system.components):
        stream.log_weights[i] = work.posterior[i]
    if system.mixes_first:
        for j in range(system.regimes):
            work.rows[0, j] = 1.0
        collapse(work.candidates, work.rows[0], 1, 1, system.kept, stream.gaussians)
    else:
        group = system.regimes
        collapse(work.candidates, work.shares, group, group, system.kept, stream.gaussians)
    if has_diffuse_part(system, stream) and system.conditioned == 0:
        stream.scalars[DIFFUSE] = 0.0
        for a in range(system.kept):
            for b in range(a + 1):
                stream.diffuse[a, b, 0] = stream.diffuse[b, a, 0] = work.diffuse[a, b, 0]
            if stream.diffuse[a, a, 0] > 0:
                stream.scalars[DIFFUSE] = 1.0
        if awaits_a_value(stream) and not system.sums:
            forget_finite_part(stream.gaussians, stream.diffuse, system.states)


@inlined
def _learn_scale(
    system: System, stream: Stream, work: Work, scored: int, usual_square: float, magnitude: float
) -> None:
    """Until the first change, the scale only follows its floor."""
    scalars = stream.scalars
    estimate = scalars[ESTIMATE] if scalars[WEIGHT] > 0 else 0.0
    if scored and scalars[WEIGHT] > 0:
        square = _mean_square(system, work, scored)
        memory = memory_now(stream, system.scale.memory) + system.scale.weight
        estimate = next_estimate(scalars, memory, square, usual_square)
        if estimate < _COLLAPSE * scalars[ESTIMATE]:
            # What was learned amid the old noise is no surer for the new calm.
            scalars[SCALE] = max(estimate, ABSOLUTE_FLOOR**2)
    set_scale(system.scale, scalars, stream.gaussians, estimate, magnitude)


@inlined
def absorb(
    system: System, stream: Stream, work: Work, tick: Tick, stride: Stride, values: Floats
) -> tuple[float, bool]:
    """Finish a stride that `predict` began. Returns its log likelihood, and whether that is whole.

    It is not whole where the start is still diffuse, and then it is the diffuse likelihood.

    A tick is scored as it was predicted. But if it is the first change that a learned scale sees,
    lies beyond every regime that may stretch, or shows that the tick before was a step in a flat
    stream, it is then predicted again to take it in.
    """
    scalars, learning = stream.scalars, system.scale
    remember_inputs(stream.regressors, tick.inputs)
    weight = weight_at(system.spans, tick.time)
    changed, magnitude = _compare(stream, values)
    spread = knows_spread(system, stream)
    log_likelihood, usual_square, seeded = np.nan, 1.0, False
    present, scored = 0, 0
    for attempt in range(2):
        if 0 < weight < 1 and len(values):
            widen(system, work, weight)
        present, scored = _observe(system, stream, work, values)
        log_total = _settle_weights(system, work, work.posterior)
        if not math.isfinite(log_total):
            return -np.inf, True
        if attempt == 0 and (scored or (present and system.conditioned == 0)):
            log_likelihood = log_total
        if attempt or scored == 0:
            break
        if learning.stretches and _has_stepped(scalars, changed):
            for i in range(system.components):
                stream.log_weights[i] -= _RULED_OUT * (system.regime_of[i] != _LEVEL_SHIFT)
            predict(system, stream, work, tick, stride, 1.0, 0)
            continue
        usual_square = work.squares[largest_at(work.weights)] / scored
        stretch = work.squares[largest_at(work.log_weights)] / (scored * LARGEST_SQUARE)
        seeded = learning.memory > 0 and scalars[WEIGHT] == 0 and changed and usual_square > 1
        if seeded:
            scalars[WEIGHT], stretch = 1.0, 1.0
            if learning.stretches and scalars[SEEN] >= _FLAT_TICKS:
                usual_square /= _FIRST_CHANGE
            set_scale(learning, scalars, stream.gaussians, usual_square * scalars[SCALE], magnitude)
        elif not (learning.stretches and stretch > 1):
            break
        predict(system, stream, work, tick, stride, stretch, 0)
    one_step = not system.sums or (tick.elapsed == 1 and tick.carried[0] == 0)
    flat = not changed and learning.memory > 0 and scalars[WEIGHT] == 0
    if len(stream.coefficients) and present and one_step and not flat:
        learn_autoregression(system, stream, work, values[0], scored > 0)
    _collapse(system, stream, work)
    if present:
        scalars[SEEN] += 1
    if system.transition_weight > 0 and scored:
        learn_transition(system, stream, work)
    if learning.memory > 0 and present and not seeded:
        _learn_scale(system, stream, work, scored * changed, usual_square, magnitude)
    return log_likelihood, spread and scored == present
