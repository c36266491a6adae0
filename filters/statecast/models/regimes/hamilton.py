"""Hamilton's model in the switching engine's terms.

The states are the last `order` deviations from the regimes' means. Given the last `order` regimes
they are known exactly, so a filter that tells those histories apart loses nothing by collapsing.
"""

import math
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.report import Names
from statecast.filters.switching import layout
from statecast.filters.switching.engine import SwitchingEngine
from statecast.filters.switching.layout import LAGS, LEVEL, VARIANCE, Autoregression, ScaleLearning
from statecast.filters.switching.regimes import Learning, Regimes, Start
from statecast.models.parameters import Unknown
from statecast.models.regimes.online import precision_between, prior_quartiles, scale_learning
from statecast.models.unknowns import Free, refuse_unknowns

if TYPE_CHECKING:
    from statecast.models.kinds.markov_ar import MarkovAr


def hamilton_engine(model: "MarkovAr") -> SwitchingEngine:
    free, states = model.free_parameters(), max(model.order, 1)
    variances = [parameter for parameter in free if parameter.paths[0][0] == "variance"]
    coefficients = [parameter for parameter in free if parameter not in variances]
    table = np.zeros((model.regimes, LAGS + model.order))
    table[:, LEVEL] = [_number(mean, 0.0) for mean in model.mean_row()]
    table[:, VARIANCE] = [_number(variance, 1.0) for variance in model.variance_row()]
    table[:, LAGS:] = [[_number(lag, 0.0) for lag in row] for row in model.lag_rows()]
    scale = _scale(model, variances, float(table[:, VARIANCE].max()))
    table[:, VARIANCE] /= table[:, VARIANCE].max()
    learning, conditioned = Learning(scale), model.order
    if coefficients or len(variances) > 1:
        autoregression = _autoregression(model, table, coefficients, len(variances) > 1)
        learning = Learning(scale, autoregression)
        conditioned = max(conditioned, int(np.isfinite(autoregression.offsets).any()))
    learned = (*(parameter.name for parameter in free), *model.transition_names)
    return SwitchingEngine(
        Names(model.regime_names, (), learned),
        _regimes(table, states),
        model.chain(depth=states),
        Start(np.zeros(states), np.eye(states), np.zeros((states, states)), None, conditioned),
        learning,
        sums=model.takes_differences,
        continuous=False,
    )


def _number(given: float | Unknown, otherwise: float) -> float:
    return otherwise if isinstance(given, Unknown) else given


def _scale(model: "MarkovAr", variances: list[Free], largest: float) -> ScaleLearning:
    if not variances:
        return ScaleLearning(start=largest)
    each = model.variance_row()
    if len(each) > 1 and any(variance != Unknown() for variance in each):
        raise refuse_unknowns(model.kind, variances)  # they are learned as one scale and its shares
    return scale_learning(variances[0], model.memory)


def _regimes(table: Floats, states: int) -> Regimes:
    count = len(table)
    transition = np.tile(np.eye(states, k=-1), (1, count, 1, 1))
    transition[0, :, 0, : table.shape[1] - LAGS] = table[:, LAGS:]
    covariance = np.zeros_like(transition)
    covariance[0, :, 0, 0] = table[:, VARIANCE]
    return Regimes(
        state_transition=transition,
        state_intercept=np.zeros((1, count, states)),
        state_covariance=covariance,
        design=np.tile(np.eye(1, states), (1, count, 1, 1)),
        observation_intercept=table[:, LEVEL].reshape(1, count, 1),
        observation_covariance=np.zeros((1, count, 1, 1)),
    )


def _autoregression(
    model: "MarkovAr", table: Floats, free: list[Free], learns_variances: bool
) -> Autoregression:
    slots, unknowns = np.full(table.shape, -1), np.zeros((len(free), 4))
    offsets = np.full(model.regimes, np.nan)
    for slot, parameter in enumerate(free):
        key, *indices = parameter.paths[0]
        last = int(indices[-1])
        regimes = int(indices[0]) if len(indices) > 1 else slice(None)
        place = (last, LEVEL) if key == "means" else (regimes, LAGS + last)
        slots[place], table[place] = slot, min(max(0.0, parameter.lower), parameter.upper)
        unknowns[slot, [layout.LOWER, layout.UPPER]] = parameter.lower, parameter.upper
        unknowns[slot, layout.DRIFT] = parameter.given.drift or 0.0
        if quartiles := prior_quartiles(parameter):
            low, table[place], high = quartiles
            unknowns[slot, layout.PRECISION] = precision_between(low, high)
        elif key == "means":
            offsets[last] = NormalDist(0, math.sqrt(0.5)).inv_cdf((last + 0.5) / model.regimes)
    return Autoregression(table, slots, unknowns, offsets, learns_variances, model.memory)
