"""The arrays of a switching model, of one stream's state, and of the scratch space.

The filter works on a joint vector: the states, then the observed values. A Gaussian over it is a
table of `size` rows, with the covariance in the first `size` columns and the mean in the last.
Several Gaussians lie side by side along a last axis, so that the inner loops run over them.

A *component* is a history of the last few regimes, numbered in base `regimes` with the newest as
its leading digit. Regime j after component i is the *pair* j * components + i. Dropping a pair's
last digit gives the next component, so the pairs that collapse together are neighbours.
"""

from typing import NamedTuple

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined

# A stream's single numbers.
SCALE = 0  # the factor that every covariance carries
ESTIMATE = 1  # the estimate of that factor, before it is widened for being an estimate
WEIGHT = 2  # how many ticks the estimate rests on; 0 until a change has been seen
SURPRISE, RECENT = 3, 4  # slow and fast averages of how far off the estimate looks, in logs
SEEN = 5  # ticks that had a value
TAUGHT = 6  # ticks that an autoregression has learned from
CENTRE, SPREAD = 7, 8  # the running mean and variance of their values
ASTRAY = 9  # the ticks in a row that were far from every level
DIFFUSE = 10  # 1 while any direction of the state is unknown
SCALARS = 11
# A model that stretches has no autoregression, and counts repeats of a value in two of its places.
REPEATS, REPEATS_BEFORE = TAUGHT, ASTRAY  # of the last value, and of the one before that

# The columns of an autoregression's table of coefficients, which has a row per regime.
# The lags' coefficients are followed by the regressors'.
LEVEL, VARIANCE, LAGS = range(3)

# The rows of its table of regressors: 1 once the coefficients have a first estimate, the running
# means, the running covariances with the value, and the inputs of the last steps, newest first.
ESTIMATED, INPUT_MEAN, WITH_VALUE, PAST_INPUTS = range(4)

# The columns of the table of an autoregression's unknown coefficients.
LOWER, UPPER, PRECISION, DRIFT = range(4)


class ScaleLearning(NamedTuple):
    """How a factor common to all covariances is learned."""

    memory: float = 0.0  # in ticks; 0: it is not learned
    start: float = 0.0  # its fixed value, or a prior estimate,
    weight: float = 0.0  # and the ticks that it is worth
    lower: float = 0.0
    upper: float = 1e210
    stretches: bool = False  # whether the regimes after the first widen to reach a far tick


class Autoregression(NamedTuple):
    """An autoregression about a switching level, with coefficients in each stream's state."""

    start: Floats  # (regimes, columns); no rows if the matrices are given instead
    slots: Integers  # for each coefficient, its row of `unknowns`, or -1 if it is fixed
    unknowns: Floats
    offsets: Floats  # where each unknown level starts, in standard deviations; NaN: at its prior
    learns_variances: bool = False
    memory: float = 0.0  # in ticks
    order: int = 0
    regressors: int = 0
    first_estimate_at: int = 0  # the ticks from which unknown coefficients of regressors start
    centres_inputs: bool = False  # the means are free to take up the inputs' offsets
    by_variance: bool = False  # the variances are kept in order, and not the means
    may_cross: bool = (
        False  # the regimes are alike but for what is learned, which is not only means
    )


class System(NamedTuple):
    regimes: int
    components: int
    states: int
    size: int
    kept: int  # how much of the joint vector lasts from one step to the next
    sums: bool  # a value is the sum over the steps since it was last present
    mixes_first: bool  # IMM: collapse before the update, not after it
    shares_map: bool  # regimes differ only in their shocks
    continuous: bool  # a step can be cut or stretched
    varies: bool  # the matrices depend on the tick
    conditioned: int  # the first values are taken as given, and set the first state
    warm_up: int
    # A constant and a term for each input. A map is [[T, 0], [Z, 0]], and a shock is the Gaussian
    # of the state's and the observation's own noises, with the intercepts as its mean.
    maps: Floats  # (1 + inputs, regimes, size, size)
    shocks: Floats  # (1 + inputs, regimes, size, size + 1)
    # One whole step, as joint = map @ joint + shock, if nothing varies.
    step_maps: Floats
    step_shocks: Floats
    regime_of: Integers  # each component's newest regime
    transition: Floats  # from a row to a column; where learning starts, if it is learned
    transition_weight: float  # the ticks that it is worth; 0: it is fixed
    transition_coefficients: Floats  # (inputs, regimes, regimes), in log odds; or none
    starts_in_long_run: bool
    independent: bool  # all its rows are one
    memory: float  # in ticks, for the transition
    scale: ScaleLearning
    autoregression: Autoregression
    spans: Floats  # of time, whose ticks are downweighted


class Stream(NamedTuple):
    """Views of one stream's state."""

    scalars: Floats
    last_values: Floats
    log_weights: Floats  # of the components
    gaussians: Floats
    diffuse: Floats  # one Gaussian, whose covariance is the infinite part of every component's
    transition: Floats
    counts: Floats  # of transitions, discounted
    coefficients: Floats
    information: Floats  # about the unknown coefficients
    regressors: Floats
    input_covariance: Floats  # of the regressors


class Work(NamedTuple):
    """Scratch space. A *candidate* is a pair, or under IMM a regime."""

    maps: Floats  # this step's
    shocks: Floats
    transitions: Floats  # this step's, if it depends on the inputs, and a spare one
    product: Floats  # Gaussians half moved,
    moved: Floats  # and moved
    mixed: Floats
    diffuse: Floats
    diffuse_product: Floats
    candidates: Floats
    columns: Floats  # (size + 2, candidates), for conditioning
    weights: Floats  # of the candidates, before the tick
    log_weights: Floats  # before the tick, and then after it
    means: Floats  # (values, candidates), before the tick
    stddevs: Floats
    squares: Floats  # each candidate's sum of squared standardised innovations
    shares: Floats  # each pair's share of the component that it collapses to
    probabilities: Floats  # of the components, after the tick,
    posterior: Floats  # and their logs
    origins: Floats  # (2, components, regimes): the last tick's regime, given each component
    rows: Floats  # (3, any): short vectors
    factor: Floats  # of the information
    earlier: Floats  # an autoregression's coefficients before the tick


def state_size(system: System) -> int:
    gaussian = system.size * (system.size + 1)
    return (
        SCALARS
        + (system.size - system.states)
        + system.components * (1 + gaussian)
        + gaussian
        + 2 * system.regimes**2
        + system.autoregression.start.size
        + len(system.autoregression.unknowns) ** 2
        + (PAST_INPUTS + 1 + system.states) * system.autoregression.regressors
        + system.autoregression.regressors**2
    )


@inlined
def stream_of(system: System, state: Floats) -> Stream:
    size, regimes, components = system.size, system.regimes, system.components
    unknowns = len(system.autoregression.unknowns)
    log_weights = SCALARS + size - system.states
    gaussians = log_weights + components
    diffuse = gaussians + size * (size + 1) * components
    transition = diffuse + size * (size + 1)
    counts = transition + regimes * regimes
    coefficients = counts + regimes * regimes
    information = coefficients + system.autoregression.start.size
    regressors = information + unknowns * unknowns
    remembered = (PAST_INPUTS + 1 + system.states, system.autoregression.regressors)
    input_covariance = regressors + remembered[0] * remembered[1]
    return Stream(
        state[:SCALARS],
        state[SCALARS:log_weights],
        state[log_weights:gaussians],
        state[gaussians:diffuse].reshape((size, size + 1, components)),
        state[diffuse:transition].reshape((size, size + 1, 1)),
        state[transition:counts].reshape((regimes, regimes)),
        state[counts:coefficients].reshape((regimes, regimes)),
        state[coefficients:information].reshape(system.autoregression.start.shape),
        state[information:regressors].reshape((unknowns, unknowns)),
        state[regressors:input_covariance].reshape(remembered),
        state[input_covariance:].reshape((remembered[1], remembered[1])),
    )
