"""The matrices of Takabe's model of unemployment u and inflation p.

    u = nairu + season + gap + noise
    p = alpha p[-1] + (1 - alpha) trend + beta gap / u + shock

The NAIRU and the trend are second-order random walks, and the gap is an AR(2) with complex roots.
Inflation is carried as a state, so the quarter after a blank is still scored exactly.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from statecast.models.expressions.tree import Term, apply
from statecast.models.linear.downweighting import excess_at
from statecast.models.linear.regressors import input_variable, value_variable
from statecast.models.linear.state_space import StateSpace
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Size

if TYPE_CHECKING:
    from statecast.models.kinds.nairu import Nairu

UNEMPLOYMENT, INFLATION = range(2)

# Each parameter's limits, and its likely size or value.
_VARIANCE = {"form": "variance", "lower": 0.0}
_DETAILS: dict[str, dict[str, Any]] = {
    "signal_to_noise": {"lower": 0.0, "size": Size(0.002)},
    "gap_variance": {**_VARIANCE, "size": Size(0.3, 2)},
    "damping": {"lower": 0.0, "upper": 1.0},
    "cycle_years": {"lower": 1.5, "upper": 10.0},
    "seasonal_variance": {**_VARIANCE, "size": Size(0.002, 2)},
    "noise_variance": {**_VARIANCE, "size": Size(0.03, 2)},
    "alpha": {"lower": 0.0, "upper": 1.0},
    "beta": {"upper": 0.0, "size": Size(2.0, 1, INFLATION)},
    "trend_variance": {**_VARIANCE, "size": Size(0.002, 2, INFLATION)},
    "inflation_variance": {**_VARIANCE, "size": Size(0.5, 2, INFLATION)},
}

# A change of unemployment by this share of the lower rate is a disruption. Of it, so much is left
# after a quarter, and the next three quarters get shocks of so much of its size.
_JUMP, _FADING, _AFTERSHOCK = 0.3, 0.6, 0.1

_LEAST_RATE = 1e-4  # that the gap is divided by
_LEAST_WEIGHT = 1e-8


def phillips_system(model: "Nairu") -> StateSpace:
    space = StateSpace(values=2, inputs=len(model.inputs))
    seasonal = model.seasonal and model.steps_per_year > 1
    terms = {
        name: _parameter(space, model, name)
        for name in _DETAILS
        if seasonal or name != "seasonal_variance"
    }
    nairu = _add_smooth_trend(space, "nairu")
    space.add_shock(terms["signal_to_noise"] * terms["gap_variance"], {nairu: 1.0})
    gap = _add_gap(space, terms, model.steps_per_year)
    passing = [_add_disruption(space, model.steps_per_year)] if model.disruptions else []
    space.report("gap", dict.fromkeys([gap, *passing], 1.0))
    season = [_add_season(space, terms, model.steps_per_year)] if seasonal else []
    space.design |= {(UNEMPLOYMENT, state): 1.0 for state in (nairu, gap, *passing, *season)}
    _add_curve(space, terms, gap, model.curve == "convex")
    for state in passing:
        space.report("disruption", {state: 1.0})
    for position, name in enumerate(model.inputs):
        [state] = space.add_states(1)
        space.transition[state, state] = 1.0
        space.design[INFLATION, state] = input_variable(position)
        space.report(name, {state: 1.0})
    _add_noise(space, terms, model)
    space.predicts_blind = True
    space.needs = [[], [value_variable(UNEMPLOYMENT)] * (model.curve == "convex")]
    return space


def _parameter(space: StateSpace, model: "Nairu", name: str) -> Term:
    given = getattr(model, name)
    if isinstance(given, Unknown) and given.drift is None and model.drift:
        given = given.model_copy(update={"drift": model.drift})
    return space.unknowns.term(given, (name,), **_DETAILS[name])


def _add_smooth_trend(space: StateSpace, name: str) -> int:
    states = space.add_states(2)
    space.add_lags(states, [2.0, -1.0])
    space.report(name, {states[0]: 1.0})
    return states[0]


def _add_gap(space: StateSpace, terms: dict[str, Term], per_year: int) -> int:
    radius = apply("power", terms["damping"], 4 / per_year)
    cosine = apply("cos", 2 * math.pi / per_year / terms["cycle_years"])
    states = space.add_states(2, "stationary")
    space.add_lags(states, [2 * radius * cosine, -radius * radius])
    return states[0]


def _add_season(space: StateSpace, terms: dict[str, Term], per_year: int) -> int:
    states = space.add_states(per_year - 1)
    space.add_lags(states, [-1.0] * len(states))
    space.add_shock(terms["seasonal_variance"], {states[0]: 1.0})
    space.report("seasonal", {states[0]: 1.0})
    return states[0]


def _add_curve(space: StateSpace, terms: dict[str, Term], gap: int, convex: bool) -> None:
    """Inflation answers to this tick's trend and gap, so it shares their dynamics and shocks."""
    trend = _add_smooth_trend(space, "trend_inflation")
    [inflation] = space.add_states(1)
    rate = apply("max", apply("abs", value_variable(UNEMPLOYMENT)), _LEAST_RATE) if convex else 1.0
    space.transition[inflation, inflation] = terms["alpha"]
    for cause, effect, variance in (
        (trend, 1 - terms["alpha"], terms["trend_variance"]),
        (gap, terms["beta"] / rate, terms["gap_variance"]),
    ):
        for state in (cause, cause + 1):
            space.transition[inflation, state] = effect * space.transition[cause, state]
        space.add_shock(variance, {cause: 1.0, inflation: effect})
    space.add_shock(terms["inflation_variance"], {inflation: 1.0})
    space.design[INFLATION, inflation] = 1.0


def _add_disruption(space: StateSpace, per_year: int) -> int:
    """A state that is 0 until unemployment jumps. It then takes the jump, and fades."""
    [state] = space.add_states(1, "given")
    space.transition[state, state] = _FADING ** (4 / per_year)
    rates = [value_variable(UNEMPLOYMENT, lag) for lag in range(2 * per_year + 2)]
    variance: Term = 0.0
    for lag in range(3 * per_year // 4 + 1):
        change = rates[lag] - rates[lag + 1]
        unseasonal = change - (rates[lag + per_year] - rates[lag + per_year + 1])
        size = apply("min", apply("abs", change), apply("abs", unseasonal))
        jumps = apply("less", _JUMP * apply("min", rates[lag], rates[lag + 1]), size)
        variance += jumps * size * size * (_AFTERSHOCK**2 if lag else 1.0)
    space.add_shock(variance, {state: 1.0})
    return state


def _add_noise(space: StateSpace, terms: dict[str, Term], model: "Nairu") -> None:
    """A tick of weight w gets the noise that makes its own shocks 1 / w times as large in all."""
    spans = [(*span.seconds, max(span.weight, _LEAST_WEIGHT)) for span in model.downweight]
    excess = excess_at(np.array(spans))
    noise = terms["noise_variance"]
    space.noise_covariance[0, 0] = noise + excess * (noise + terms["gap_variance"])
    space.noise_covariance[1, 1] = excess * terms["inflation_variance"]
    space.dated = bool(model.downweight)
