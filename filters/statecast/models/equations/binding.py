"""The names in equations, in the terms of the engines that carry a Gaussian."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from statecast.models.equations.form import TIME, Form, Law, Meaning
from statecast.models.expressions.affine import ONE, NotLinearError, split
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Call, Expression, Term, Variable
from statecast.models.linear.regressors import CLOCK, input_variable, value_variable
from statecast.models.parameters import Unknown
from statecast.models.priors import parse_prior
from statecast.models.unknowns import Size, Unknowns

_UNBOUNDED = (-math.inf, math.inf)


def bind(
    form: Form, parameters: Mapping[str, float | Unknown], unknowns: Unknowns, regressors: bool
) -> Form:
    """Replace the parameters, the inputs and `t`; with `regressors`, the values' lags too."""
    new: dict[Variable, Term] = {TIME: CLOCK}
    details = _roles(form, parameters)
    for name, (lower, upper) in form.bounds.items():
        new[Variable(name)] = unknowns.term(
            parameters[name],
            ("parameters", name),
            name=name,
            lower=lower,
            upper=upper,
            **details[name],
        )
    for place, one in enumerate(unknowns.free):
        lags = tuple(substitute(lags, new) for lags in one.intercept_of)
        unknowns.free[place] = replace(one, intercept_of=lags)
    for names, variable in ((form.inputs, input_variable), (form.observations, value_variable)):
        for place, name in enumerate(names if regressors or names is form.inputs else ()):
            for lag in range(form.lags.get(name, 0) + 1):
                new[Variable(name, -lag)] = variable(place, lag)

    def bound(meanings: Mapping[Any, Meaning]) -> dict[Any, Any]:
        return {
            key: Law(one.family, tuple(substitute(one.arguments, new)))
            if isinstance(one, Law)
            else substitute([one], new)[0]
            for key, one in meanings.items()
        }

    keys = ("draws", "definitions", "observations", "initial")
    changes: dict[str, Any] = {key: bound(getattr(form, key)) for key in keys}
    return replace(form, **changes)


def first_lags(form: Form) -> dict[Variable, float]:
    """What `initial` says of the values before the first tick, where those are regressors."""
    found, names = {}, list(form.observations)
    for lagged, start in form.initial.items():
        if lagged.name in names:
            if not isinstance(start, float):
                raise NotLinearError(f"the start of {lagged.name} is not a number")
            found[value_variable(names.index(lagged.name), -lagged.shift)] = start
    return found


def _roles(form: Form, parameters: Mapping[str, float | Unknown]) -> dict[str, dict[str, Any]]:
    """Each parameter's likely size, where its place in a normal distribution shows that."""
    roles: dict[str, dict[str, Any]] = {}
    for name, law in {**form.observations, **form.draws}.items():
        if law.family == "normal":
            unit = _unit(form, name)
            roles = _in_mean(form, name, law.arguments[0], unit) | roles
            roles |= _in_spread(law.arguments[1], unit, form.bounds)
    for name, bounds in form.bounds.items():
        # Not 0, at which a weight would hide a state and so change which ticks are scored.
        anywhere = bounds == _UNBOUNDED and _is_unbounded(parameters[name])
        roles.setdefault(name, {"start": 0.3, "size": Size(0.5)} if anywhere else {})
    return roles


def _unit(form: Form, name: str) -> Size:
    """The size of a change in a value, or in a state by the way in which the values see it."""
    if name in form.observations:
        return Size(1.0, 1, list(form.observations).index(name))
    for value, law in enumerate(form.observations.values()):
        try:
            weights = split(law.arguments[0], lambda one: one.name in form.states)
        except NotLinearError:
            return Size()
        match weights.get(Variable(name), 0.0):
            case Variable() as weight if weight.name in form.inputs:
                return Size(1.0, 1, value, form.inputs.index(weight.name))
            case Variable() as weight if weight.name in form.bounds:
                return Size(1.0, 1, value)
            case float() as weight if 1e-100 < abs(weight) < 1e100:
                return Size(1 / abs(weight), 1, value)
            case Expression():
                return Size(0.1)
    return Size(0.1, 1)  # it is seen only through other states, as a slope is


def _is_unbounded(given: float | Unknown) -> bool:
    if not isinstance(given, Unknown) or (given.lower, given.upper) != (None, None):
        return False
    return not given.prior or parse_prior(given.prior).support == _UNBOUNDED


def _in_spread(
    spread: Term, unit: Size, bounds: Mapping[str, tuple[float, float]]
) -> dict[str, dict[str, Any]]:
    if isinstance(spread, Variable) and spread.name in bounds:
        return {spread.name: {"form": "stddev", "size": replace(unit, share=0.55 * unit.share)}}
    if isinstance(spread, Call) and spread.operation == "sqrt":
        variance = spread.operands[0]
        if isinstance(variance, Variable) and variance.name in bounds:
            size = replace(unit, share=0.3 * unit.share**2, power=2 * unit.power)
            return {variance.name: {"form": "variance", "size": size}}
    return {}


def _in_mean(form: Form, name: str, mean: Term, unit: Size) -> dict[str, dict[str, Any]]:
    try:
        weights = split(mean, lambda one: one.name not in form.bounds)
    except NotLinearError:
        return {}
    own = [weight for one, weight in weights.items() if one.name == name]
    roles: dict[str, dict[str, Any]] = {}
    for one, weight in weights.items():
        if not isinstance(weight, Variable):
            continue
        if one.name in form.inputs:
            roles[weight.name] = {"size": replace(unit, per_input=form.inputs.index(one.name))}
        elif one == ONE:
            simple = not any(isinstance(lag, Call) for lag in own)
            settles = simple and sum(own, 0.0) != 1 and (bool(own) or name in form.observations)
            size = replace(unit, centred=settles and unit == Size(1.0, 1, unit.value))
            roles[weight.name] = {"size": size, "intercept_of": (own,) if settles else ()}
    return roles
