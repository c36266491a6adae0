"""What a text of equations says, whichever filter is to run it.

Terms are made of numbers and of these variables: a parameter; `t` and `dt`; a drawn state or an
input, now or lagged; and a lag of a definition or of an observed value. A definition that is used
without a lag is written out in its place.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from statecast.models.expressions.tree import Term, Variable

TIME, ELAPSED = Variable("t"), Variable("dt")

_ANY, _POSITIVE, _SHARE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)

# Each distribution's arguments, with the range of each.
LAWS: dict[str, dict[str, tuple[float, float]]] = {
    "normal": {"mean": _ANY, "stddev": _POSITIVE},
    "student_t": {"degrees": _POSITIVE, "location": _ANY, "scale": _POSITIVE},
    "cauchy": {"location": _ANY, "scale": _POSITIVE},
    "laplace": {"location": _ANY, "scale": _POSITIVE},
    "lognormal": {"log_mean": _ANY, "log_stddev": _POSITIVE},
    "uniform": {"lower": _ANY, "upper": _ANY},
    "gamma": {"shape": _POSITIVE, "rate": _POSITIVE},
    "beta": {"a": _POSITIVE, "b": _POSITIVE},
    "bernoulli": {"probability": _SHARE},
    "binomial": {"trials": _POSITIVE, "probability": _SHARE},
    "poisson": {"mean": _POSITIVE},
    "negative_binomial": {"mean": _POSITIVE, "dispersion": _POSITIVE},
}


class Law(NamedTuple):
    family: str
    arguments: tuple[Term, ...]


Meaning: TypeAlias = "Law | Term"  # of a right side: drawn, or defined


@dataclass(frozen=True)
class Form:
    draws: Mapping[str, Law]  # the hidden `~` lines, each after the draws that it uses
    definitions: Mapping[str, Term]  # the `=` lines whose past is used, or that are reported
    observations: Mapping[str, Law]  # in the order of a tick's values
    states: tuple[str, ...]  # the draws and those definitions, as they are written
    inputs: tuple[str, ...]
    lags: Mapping[str, int]  # the longest lag of each state, input and observed value that has one
    initial: Mapping[Variable, Meaning]  # by lag, as the first tick sees it; may leave some out
    bounds: Mapping[str, tuple[float, float]]  # of each parameter, from the places that it fills
    uses_elapsed: bool
