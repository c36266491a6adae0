"""The posterior mode of a model's open parameters, each taken to be constant."""

from typing import TYPE_CHECKING, Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.dsge.building import build
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.optimising import maximise
from statecast.models.fitting.options import check_options
from statecast.models.fitting.results import Fit
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Free, Size

if TYPE_CHECKING:
    from statecast.models.kinds.dsge import Dsge

_METHOD = "maximum_likelihood"


def estimate(model: "Dsge", series: Series, method: str | None, **options: Any) -> Fit:
    if method not in (None, _METHOD):
        raise ValueError(f"dsge is fitted by {_METHOD}, got {method!r}")
    check_options(options, maximise, _METHOD)
    if not (beliefs := model.beliefs()):
        raise ValueError("every parameter is a number; give one a prior, or `{}`, to fit it")
    centre, free = model.centre(), []
    for name, belief in beliefs.items():
        given = model.parameters[name]
        assert isinstance(given, Unknown)
        middle, spread = belief.centre_and_spread
        size = Size(float(abs(belief.value(middle + spread) - belief.value(middle - spread))) / 2)
        free.append(Free(name, (), given, "number", belief.lower, belief.upper, size, centre[name]))

    def fixed_at(values: Floats) -> "Dsge":
        numbers = dict(zip(beliefs, values.tolist(), strict=True))
        return model.model_copy(update={"parameters": model.parameters | numbers})

    def log_likelihood(values: Floats) -> float:
        try:
            return build(fixed_at(values), averages=True).log_likelihood(series)
        except ValueError:  # There is no unique stable solution.
            return -np.inf

    found = maximise(
        free, lambda rows: np.array(list(map(log_likelihood, rows))), Scales.of(series), **options
    )
    return Fit(
        model=fixed_at(found.parameters),
        method=_METHOD,
        parameters=dict(zip(beliefs, found.parameters.tolist(), strict=True)),
        standard_errors=dict(zip(beliefs, found.standard_errors.tolist(), strict=True)),
        log_likelihood=found.log_likelihood,
        aic=2 * (len(free) - found.log_likelihood),
        converged=found.converged,
        warnings=found.warnings,
    )
