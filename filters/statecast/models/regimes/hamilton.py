"""Hamilton's model in the switching engine's terms.

The states are the last `order` deviations from the regimes' means. Given the last `order` regimes
they are known exactly, so a filter that tells those histories apart loses nothing by collapsing.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import Names
from statecast.filters.switching import layout
from statecast.filters.switching.engine import SwitchingEngine
from statecast.filters.switching.layout import LAGS, LEVEL, VARIANCE, Autoregression, ScaleLearning
from statecast.filters.switching.regimes import Learning, Regimes, Start
from statecast.models.parameters import Unknown
from statecast.models.regimes.online import precision_between, prior_quartiles, scale_learning
from statecast.models.regimes.transitions import LearnedTransition
from statecast.models.unknowns import Free, refuse_unknowns

if TYPE_CHECKING:
    from statecast.models.kinds.markov_ar import MarkovAr


def hamilton_engine(model: "MarkovAr") -> SwitchingEngine:
    free, states = model.free_parameters(), max(model.order, 1)
    variances = [parameter for parameter in free if parameter.paths[0][0] == "variance"]
    coefficients = [parameter for parameter in free if parameter not in variances]
    table = coefficient_table(model)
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
        _regimes(table, model.order),
        model.chain(depth=states),
        Start(np.zeros(states), np.eye(states), np.zeros((states, states)), None, conditioned),
        learning,
        sums=model.takes_differences,
        continuous=False,
        spans=model.spans(),
    )


def coefficient_table(model: "MarkovAr") -> Floats:
    """The model's numbers, with 1 for an unknown variance and 0 for any other unknown."""
    lags, regressors = model.lag_rows(), model.regressor_rows()
    table = np.zeros((model.regimes, LAGS + model.order + len(model.regressor_names)))
    table[:, LEVEL] = [_number(mean, 0.0) for mean in model.mean_row()]
    table[:, VARIANCE] = [_number(variance, 1.0) for variance in model.variance_row()]
    for j in range(model.regimes):
        row = *lags[j % len(lags)], *regressors[j % len(regressors)]
        table[j, LAGS:] = [_number(coefficient, 0.0) for coefficient in row]
    return table


def slot_table(model: "MarkovAr", free: Sequence[Free]) -> Integers:
    """For each cell of that table, the place among `free` of its parameter, or -1."""
    slots = np.full((model.regimes, LAGS + model.order + len(model.regressor_names)), -1)
    firsts = {"ar": LAGS, "coefficients": LAGS + model.order}
    for slot, parameter in enumerate(free):
        key, *indices = parameter.paths[0]
        owner = model.owner(parameter)
        column = LEVEL if key == "means" else VARIANCE
        if key in firsts:
            column = firsts[str(key)] + int(indices[-1])
        slots[slice(None) if owner is None else owner, column] = slot
    return slots


def _number(given: float | Unknown, otherwise: float) -> float:
    return otherwise if isinstance(given, Unknown) else given


def _scale(model: "MarkovAr", variances: list[Free], largest: float) -> ScaleLearning:
    if not variances:
        return ScaleLearning(start=largest)
    each = model.variance_row()
    if len(each) > 1 and any(variance != Unknown() for variance in each):
        raise refuse_unknowns(model.kind, variances)  # they are learned as one scale and its shares
    return scale_learning(variances[0], model.memory)


def _regimes(table: Floats, order: int) -> Regimes:
    count, states = len(table), max(order, 1)
    intercepts = np.vstack([table[:, LEVEL], table[:, LAGS + order :].T])
    transition, covariance = np.zeros((2, len(intercepts), count, states, states))
    transition[0] = np.eye(states, k=-1)
    transition[0, :, 0, :order] = table[:, LAGS : LAGS + order]
    covariance[0, :, 0, 0] = table[:, VARIANCE]
    design = np.zeros((len(intercepts), count, 1, states))
    design[0, :, 0, 0] = 1.0
    return Regimes(
        state_transition=transition,
        state_intercept=np.zeros((len(intercepts), count, states)),
        state_covariance=covariance,
        design=design,
        observation_intercept=intercepts[..., np.newaxis],
        observation_covariance=np.zeros((len(intercepts), count, 1, 1)),
    )


def _are_alike(model: "MarkovAr") -> bool:
    """Whether nothing that is given ties a regime to its name."""
    outlines, chain = model.outlines(), model.chain()
    if model.transition_inputs or any(outline != outlines[0] for outline in outlines):
        return False
    if isinstance(model.transition, LearnedTransition):
        return bool(chain.matrix.all())
    moves = chain.matrix[~np.eye(model.regimes, dtype=bool)]
    return bool(np.ptp(moves) == 0 and np.ptp(chain.matrix.diagonal()) == 0)


def _autoregression(
    model: "MarkovAr", table: Floats, free: list[Free], learns_variances: bool
) -> Autoregression:
    regressors = [one for one in free if one.paths[0][0] == "coefficients"]
    if own := [one for one in regressors if model.owner(one) is not None]:
        raise refuse_unknowns(model.kind, own)
    slots, unknowns = slot_table(model, free), np.zeros((len(free), 4))
    offsets = np.full(model.regimes, np.nan)
    for slot, parameter in enumerate(free):
        table[slots == slot] = min(max(0.0, parameter.lower), parameter.upper)
        unknowns[slot, [layout.LOWER, layout.UPPER]] = parameter.lower, parameter.upper
        unknowns[slot, layout.DRIFT] = parameter.given.drift or 0.0
        if quartiles := prior_quartiles(parameter):
            low, table[slots == slot], high = quartiles
            unknowns[slot, layout.PRECISION] = precision_between(low, high)
        elif parameter.paths[0][0] == "means":
            regime = int(parameter.paths[0][1])
            apart = NormalDist(0, math.sqrt(0.5)).inv_cdf((regime + 0.5) / model.regimes)
            offsets[regime] = 0.0 if model.by_variance and learns_variances else apart
    one_mean = (slots[:, LEVEL] < 0).all() and np.ptp(table[:, LEVEL]) == 0
    if learns_variances and (model.by_variance or one_mean):
        table[:, VARIANCE] = np.geomspace(0.5, 2.0, model.regimes)
    own_lags = (slots[0, LAGS:] != slots[1, LAGS:]).any()
    return Autoregression(
        table,
        slots,
        unknowns,
        offsets,
        learns_variances,
        model.memory,
        order=model.order,
        regressors=len(model.regressor_names),
        first_estimate_at=20 + 2 * len(regressors) if regressors else 0,
        centres_inputs=all(mean == Unknown() for mean in model.mean_row()),
        by_variance=model.by_variance,
        may_cross=bool(
            (learns_variances or own_lags)
            and (slots[:, LEVEL] >= 0).all()
            and not model.by_variance
            and _are_alike(model)
        ),
    )
