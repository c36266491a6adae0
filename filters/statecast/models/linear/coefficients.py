"""The block of regression coefficients, which may stay, wander, or return to a mean."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Tag

from statecast.models.expressions.tree import Term
from statecast.models.linear.checks import (
    check_covariance,
    check_length,
    check_shape,
    check_stationary,
)
from statecast.models.linear.regressors import input_variable
from statecast.models.linear.state_space import StateSpace
from statecast.models.parameters import Real, Unknown, Variance
from statecast.models.unknowns import Path, Size, path_name


def _form(given: Any) -> str:
    if not isinstance(given, list | tuple):
        return "<one>"
    return "<matrix>" if given and isinstance(given[0], list | tuple) else "<list>"


CoefficientVariance = Annotated[
    Annotated[Variance, Tag("<one>")]
    | Annotated[tuple[Variance, ...], Tag("<list>")]
    | Annotated[tuple[tuple[Real, ...], ...], Tag("<matrix>")],
    Discriminator(_form),
]


def spelled_out(given: Any | Literal["full"], count: int) -> Any:
    """Give each coefficient an open variance of its own, since their units differ."""
    if given == "full":
        return [[{}] * count] * count
    return [given] * count if isinstance(given, dict | Unknown) else given


def add_coefficients(
    space: StateSpace,
    regressors: Sequence[tuple[str, int | None]],
    variance: Any,
    path: Path,
    autoregression: Sequence[float | Unknown] = (),
) -> None:
    """Add a coefficient for each name and input; the input None is the constant 1."""
    check_stationary("coefficient_ar", autoregression)
    lags = space.unknowns.polynomial(autoregression, ("coefficient_ar",), "stationary")
    moved = []
    for name, position in regressors:
        [state] = space.add_states(1)
        space.transition[state, state] = 1.0
        parts = [state]
        if lags:
            deviations = space.add_states(len(lags), "stationary")
            space.add_lags(deviations, lags)
            parts.append(deviations[0])
        for part in parts:
            space.design[0, part] = 1.0 if position is None else input_variable(position)
        space.report(name, dict.fromkeys(parts, 1.0))
        moved.append({parts[-1]: 1.0})
    if variance != 0:
        space.add_shocks(_covariance(space, regressors, variance, path), moved)


def _covariance(
    space: StateSpace, regressors: Sequence[tuple[str, int | None]], given: Any, path: Path
) -> list[list[Term]]:
    count, key = len(regressors), path_name(path)
    sizes = [Size(0.01, 2, per_input=position) for _, position in regressors]
    of = ", ".join(name for name, _ in regressors)
    if _form(given) == "<matrix>":
        check_shape(key, given, (count, count), of)
        check_covariance(key, given)
        return space.unknowns.covariance(given, path, sizes)
    given = given if _form(given) == "<list>" else [given] * count
    check_length(key, given, count, of)
    diagonal = [
        space.unknowns.variance(one, (*path, place), name=f"{name}_variance", size=size)
        for place, (one, size, (name, _)) in enumerate(zip(given, sizes, regressors, strict=True))
    ]
    return [
        [cell * (row == column) for column in range(count)] for row, cell in enumerate(diagonal)
    ]
