"""A switching model as matrices, and its translation into the engine's arrays."""

from dataclasses import dataclass, field

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.switching.layout import LAGS, Autoregression, ScaleLearning, System

WARM_UP = 10  # ticks, for a model that learns its scale


@dataclass(frozen=True)
class Regimes:
    """x = T x[-1] + c + N(0, Q) and y = Z x + d + N(0, H), with matrices for each regime.

    Each matrix has two leading axes: a constant and then a term for each input; and the regimes.
    The inputs that only the transition takes come last, and have no terms.
    """

    state_transition: Floats
    state_intercept: Floats
    state_covariance: Floats
    design: Floats
    observation_intercept: Floats
    observation_covariance: Floats


@dataclass(frozen=True)
class Chain:
    """How regimes follow each other."""

    transition: Floats  # from a row to a column; a single row holds whatever came before
    weight: float = 0.0  # the ticks that it is worth, if it is to be learned
    memory: float = 1000.0
    depth: int = 1  # how many regimes back the components tell apart
    mixes_first: bool = False
    coefficients: Floats | None = None  # for each input, what it adds to the log of each chance

    @property
    def matrix(self) -> Floats:
        count = self.transition.shape[1]
        return np.array(np.broadcast_to(self.transition, (count, count)), order="C")

    def long_run(self) -> Floats:
        """The long-run share of each regime, starting from equal chances."""
        power = (self.matrix + np.eye(len(self.matrix))) / 2  # staying put removes any period
        for _ in range(6):
            power = np.linalg.matrix_power(power, 256)
            power /= power.sum(1, keepdims=True)
        shares: Floats = power.mean(0)
        return shares


@dataclass(frozen=True)
class Start:
    """The state before the first tick."""

    mean: Floats
    covariance: Floats
    diffuse: Floats  # the infinite part of the covariance
    probabilities: Floats | None = None  # of the regimes; by default, their long-run shares
    conditioned: int = 0


@dataclass(frozen=True)
class Learning:
    scale: ScaleLearning = field(default_factory=ScaleLearning)
    autoregression: Autoregression = field(
        default_factory=lambda: Autoregression(
            np.zeros((0, LAGS)), np.zeros((0, LAGS), np.int64), np.zeros((0, 4)), np.zeros(0)
        )
    )


def _pack(regimes: Regimes) -> tuple[Floats, Floats]:
    terms, count, values, states = regimes.design.shape
    size = states + values
    maps, shocks = np.zeros((terms, count, size, size)), np.zeros((terms, count, size, size + 1))
    maps[..., :states, :states] = regimes.state_transition
    maps[..., states:, :states] = regimes.design
    shocks[..., :states, :states] = regimes.state_covariance
    shocks[..., states:, states:size] = regimes.observation_covariance
    shocks[..., :states, size] = regimes.state_intercept
    shocks[..., states:, size] = regimes.observation_intercept
    return maps, shocks


def _one_step(maps: Floats, shocks: Floats, states: int) -> tuple[Floats, Floats]:
    """Put the states' equation into the values', as `motion` does for a step that varies."""
    size = maps.shape[-1]
    substitution = np.tile(np.eye(size), (len(maps), 1, 1))
    substitution[:, states:, :states] = maps[:, states:, :states]
    joined = substitution @ shocks
    joined[..., :size] = joined[..., :size] @ substitution.mT
    return substitution[..., :states] @ maps[:, :states], joined


def build_system(
    regimes: Regimes,
    chain: Chain,
    start: Start,
    learning: Learning,
    sums: bool,
    continuous: bool,
    spans: Floats,
) -> System:
    maps, shocks = _pack(regimes)
    terms, count, values, states = regimes.design.shape
    step_maps, step_shocks = _one_step(maps[0], shocks[0], states)
    components, autoregression = count**chain.depth, learning.autoregression
    learns_lags = autoregression.slots[:, LAGS:]
    learns = learning.scale.memory > 0 or len(autoregression.start) > 0
    coefficients = np.zeros((0, 1, 1)) if chain.coefficients is None else chain.coefficients
    return System(
        regimes=count,
        components=components,
        states=states,
        size=states + values,
        kept=states + values * sums,
        sums=sums,
        mixes_first=chain.mixes_first,
        shares_map=bool((maps == maps[:, :1]).all() and (learns_lags == learns_lags[:1]).all()),
        continuous=continuous,
        varies=terms > 1 or len(autoregression.start) > 0,
        conditioned=start.conditioned,
        warm_up=(WARM_UP + start.conditioned + autoregression.first_estimate_at) * learns,
        maps=maps,
        shocks=shocks,
        step_maps=step_maps,
        step_shocks=step_shocks,
        regime_of=np.arange(components) // (components // count),
        transition=chain.matrix,
        transition_weight=float(chain.weight),
        transition_coefficients=np.ascontiguousarray(coefficients * np.ones((count, count))),
        starts_in_long_run=start.probabilities is None,
        independent=len(chain.transition) == 1,
        memory=float(chain.memory),
        scale=learning.scale,
        autoregression=autoregression,
        spans=spans,
    )
