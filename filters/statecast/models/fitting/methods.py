"""The estimators for a likelihood that has no simulation noise."""

from collections.abc import Callable, Mapping
from typing import Any

from statecast.models.fitting.optimising import maximise
from statecast.models.fitting.optimum import Optimum
from statecast.models.fitting.options import check_options
from statecast.models.fitting.posterior import sample_posterior

Methods = Mapping[str, Callable[..., Optimum]]

METHODS: Methods = {"maximum_likelihood": maximise, "mcmc": sample_posterior}


def choose_method(
    kind: str, method: str | None, options: Mapping[str, Any], methods: Methods = METHODS
) -> str:
    """The first of `methods` by default. Raises ValueError for another, or for a wrong option."""
    method = method or next(iter(methods))
    if method not in methods:
        raise ValueError(f"{kind} is fitted by {' or '.join(methods)}, not {method!r}")
    check_options(options, methods[method], method)
    return method
