"""Priors, written as text such as `lognormal(-1.2, 0.5)`."""

import math
import re
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator

from statecast.models.grammar import suggestion

# Each family's arguments. Those marked + must be above 0.
FAMILIES = {
    "normal": ("mean", "stddev+"),
    "student_t": ("degrees+", "location", "scale+"),
    "lognormal": ("log_mean", "log_stddev+"),
    "cauchy": ("location", "scale+"),
    "laplace": ("location", "scale+"),
    "uniform": ("lower", "upper"),
    "gamma": ("shape+", "rate+"),
    "inverse_gamma": ("shape+", "scale+"),
    "beta": ("a+", "b+"),
}
_CALL = re.compile(r"\s*(\w+)\s*\(([^()]*)\)\s*")


class Prior(NamedTuple):
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(map(str, self.arguments))})"

    @property
    def support(self) -> tuple[float, float]:
        if self.family == "uniform":
            return self.arguments[0], self.arguments[1]
        if self.family == "beta":
            return 0.0, 1.0
        positive = self.family in ("lognormal", "gamma", "inverse_gamma")
        return 0.0 if positive else -math.inf, math.inf

    def distribution(self) -> Any:
        """The prior as a frozen distribution of scipy's."""
        from scipy import stats

        first, second = self.arguments[:2]
        match self.family:
            case "student_t":
                return stats.t(first, second, self.arguments[2])
            case "lognormal":
                return stats.lognorm(second, scale=math.exp(first))
            case "uniform":
                return stats.uniform(first, second - first)
            case "gamma":
                return stats.gamma(first, scale=1 / second)
            case "inverse_gamma":
                return stats.invgamma(first, scale=second)
            case "normal":
                return stats.norm(first, second)
        return getattr(stats, self.family)(first, second)


def parse_prior(text: str) -> Prior:
    call = _CALL.fullmatch(text[:200])
    if not call:
        raise ValueError(f'a prior is written like "normal(0, 1)", got {text[:100]!r}')
    if (family := call[1]) not in FAMILIES:
        raise ValueError(f"unknown distribution {family!r}; {suggestion(family, FAMILIES)}")
    names = FAMILIES[family]
    usage = f"{family}({', '.join(names).replace('+', '')})"
    try:
        arguments = tuple(map(float, call[2].split(",")))
    except ValueError:
        arguments = ()
    if len(arguments) != len(names) or not all(map(math.isfinite, arguments)):
        raise ValueError(f"{usage} takes {len(names)} finite numbers, got {text!r}")
    for name, argument in zip(names, arguments, strict=True):
        if name.endswith("+") and argument <= 0:
            raise ValueError(f"in {usage}, {name[:-1]} must be above 0, got {argument:g}")
    if family == "uniform" and arguments[0] >= arguments[1]:
        raise ValueError(f"in {usage}, lower must be below upper, got {text!r}")
    if family == "lognormal" and abs(arguments[0]) > 700:
        raise ValueError(f"in {usage}, log_mean must be within ±700, got {arguments[0]:g}")
    return Prior(family, arguments)


def _checked(text: str) -> str:
    parse_prior(text)
    return text


PriorText = Annotated[str, AfterValidator(_checked)]
