"""Fitting a factor model."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import NO_TIME, Series
from statecast.filters.wide.refusals import months_of, refused_row
from statecast.models.factor.maximisation import LEAST_VARIANCE, Structure
from statecast.models.factor.panel import observations, panel_of
from statecast.models.factor.parameters import Parameters
from statecast.models.factor.search import ascend, first_guess, normalised
from statecast.models.fitting.options import check_options
from statecast.models.fitting.results import Fit
from statecast.models.reading import parse_model

if TYPE_CHECKING:
    from statecast.models.kinds.factor import Factor

_STEPS = {1: "1mo", 3: "1q", 12: "1y"}


def estimate(model: "Factor", series: Series, method: str | None, **options: Any) -> Fit:
    if method not in (None, "em"):
        raise ValueError(
            f"factor is fitted by em, which finds the maximum likelihood; got {method!r}"
        )
    check_options(options, _by_em, "em")
    return _by_em(model, series, **options)


def _by_em(model: "Factor", series: Series, *, iterations: int = 3000) -> Fit:
    names, count = model.observed, len(model.factor_names)
    quarterly = [name in model.quarterly for name in names]
    seen = observations(series, _steps(model, series), names, quarterly, model.takes_differences)
    means, scales = np.array([one.moments() for one in seen]).T
    means, scales = np.array(model.means or means), np.array(model.scales or scales)
    panel, held = panel_of(seen, means, scales, count), model.given_parameters()
    if len(panel.known) < (least := 10 + count * (model.factor_order + 1)):
        raise ValueError(f"{len(series.values)} ticks are too few for this model; it needs {least}")
    structure = _structure(model, held)
    try:
        start = first_guess(panel, structure, held)
        found = ascend(panel, structure, start, iterations if len(held) < len(start) else 1)
        numbers = found.parameters
        if held.keys().isdisjoint(Parameters._fields[:3]):
            numbers = normalised(numbers, structure)
    except np.linalg.LinAlgError:
        raise ValueError(
            "the values do not hold so many factors, or a variance that was given is 0; "
            "try fewer factors, or leave out a value that repeats another"
        ) from None
    keys = {key: table.tolist() for key, table in numbers._asdict().items()}
    keys |= {"means": means.tolist(), "scales": scales.tolist(), **_step_shown(model, series)}
    if not model.has_ar:
        del keys["idiosyncratic_ar"]
    parameters = dict(_named(model, structure, numbers))
    # The factors can be turned and scaled with no change to the model, which fixes some loadings.
    free = len(parameters) + len(names) * (model.means is None)
    free -= sum(len(group) ** 2 for group in structure.groups) * ("loadings" not in held)
    log_likelihood = found.log_likelihood + float(series.log_jacobians.sum())
    converged = found.converged or not parameters
    return Fit(
        model=parse_model(model.to_dict() | keys),
        method="em",
        parameters=parameters,
        standard_errors=dict.fromkeys(parameters, math.nan),
        log_likelihood=log_likelihood,
        aic=2 * (free - log_likelihood),
        converged=converged,
        warnings=tuple(_warnings(model, numbers, converged)),
        diagnostics={"iterations": found.rounds},
    )


def _steps(model: "Factor", series: Series) -> Integers:
    """The steps to each tick, as the engine counts them."""
    if not model.months or (series.times == NO_TIME).all():
        return series.elapsed.astype(np.int64)
    if (series.times == NO_TIME).any():
        raise ValueError("some ticks have a time and some have none; give every one a time")
    if error := refused_row(model.engine_months(), series):
        raise error
    return np.diff(months_of(series) // model.months, prepend=0)


def _step_shown(model: "Factor", series: Series) -> dict[str, Any]:
    """Rows that are evenly spaced months name the step, so that releases can be merged."""
    if model.step is not None or (series.times == NO_TIME).any():
        return {}
    gaps = np.unique(np.diff(months_of(series)))
    return {"step": _STEPS[gaps[0]]} if len(gaps) == 1 and gaps[0] in _STEPS else {}


def _structure(model: "Factor", held: dict[str, Floats]) -> Structure:
    blocks = [[name in members for name in model.observed] for members in model.block_members]
    loads = np.array([*[[True] * len(model.observed)] * model.factors, *blocks]).T
    groups = [np.arange(model.factors), *np.arange(model.factors, loads.shape[1])[:, np.newaxis]]
    return Structure(loads, groups, model.factor_order, held.keys())


def _named(
    model: "Factor", structure: Structure, numbers: Parameters
) -> Iterator[tuple[str, float]]:
    """The parameters that were estimated."""
    values, factors = model.observed, model.factor_names
    cells: list[tuple[str, str, tuple[int, ...]]] = [
        ("loadings", f".{values[value]}.{factors[factor]}", (value, factor))
        for value, factor in np.argwhere(structure.loads).tolist()
    ]
    for group in structure.groups:
        for row in group.tolist():
            lower = group[group <= row]
            for key, columns in (
                ("factor_ar", structure.lags_of(group)),
                ("factor_covariance", lower),
            ):
                cells += [(key, f"[{row}][{column}]", (row, column)) for column in columns]
    for key in Parameters._fields[-2:]:
        cells += [(key, f".{name}", (value,)) for value, name in enumerate(values)]
    for key, label, place in cells:
        if key not in structure.held:
            yield key + label, float(getattr(numbers, key)[place])


def _warnings(model: "Factor", numbers: Parameters, converged: bool) -> Iterator[str]:
    if not converged:
        yield "The fit did not converge. Try more iterations, or fewer factors."
    rows = list(zip(model.observed, *numbers[-2:], strict=True))
    if copied := [name for name, _, variance in rows if variance < 10 * LEAST_VARIANCE]:
        yield (
            f"A factor has become a copy of {', '.join(copied[:5])}. If that repeats or sums other "
            "values, leave it out."
        )
    if wandering := [name for name, ar, _ in rows if ar > 0.99]:
        yield (
            f"These wander like levels: {', '.join(wandering[:5])}. The model is for values that "
            "return to a mean, so give their changes or their growth."
        )
