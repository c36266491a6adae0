"""What a kind's estimator finds."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from statecast.models.model import Model

# Diagnostics that the summary gives in words, and not in its table of checks.
_IN_WORDS = ("starts", "starts_at_optimum", "log_prior", "diffuse_states")


@dataclass(frozen=True, repr=False)
class Fit:
    model: "Model"  # the same model, with numbers in place of its unknowns
    method: str
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float]  # NaN where there is none, as at a bound
    log_likelihood: float  # on the scale sent
    aic: float
    converged: bool
    warnings: tuple[str, ...] = ()  # plain sentences, each with what to try
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # 95% credible
    diagnostics: Mapping[str, float] = field(default_factory=dict)  # such as tests' p-values
    # MCMC alone gives these: the model at evenly spaced draws, and the states' posterior.
    sampled_models: tuple["Model", ...] = field(default=(), compare=False)
    states: "pd.DataFrame | None" = field(default=None, compare=False)

    def summary(self) -> str:
        """The fit as a table to read."""
        lines = self._heading()
        heads = [
            "parameter",
            "estimate",
            "standard error",
            *["95% interval"] * bool(self.intervals),
        ]
        rows = [
            [name, _number(value), _number(self.standard_errors.get(name, math.nan))]
            + [" to ".join(map(_number, self.intervals.get(name, ())))] * bool(self.intervals)
            for name, value in self.parameters.items()
        ]
        checks = [
            [name, _number(value), _number(self.diagnostics.get(f"{name}.p_value", math.nan), 2)]
            for name, value in self.diagnostics.items()
            if not name.endswith(".p_value") and name not in _IN_WORDS
        ]
        lines += _table(heads, rows) + _table(["check", "statistic", "p-value"], checks)
        for warning in (*self.warnings, *self._notes()):
            lines += ["", textwrap.fill(warning, 100)]
        return "\n".join(lines)

    def _heading(self) -> list[str]:
        figures, how = self.diagnostics, f"by {self.method.replace('_', ' ')}"
        state = "converged" if self.converged else "NOT converged"
        scores = f"log likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}"
        if "log_prior" in figures:
            how, scores = "at the posterior mode", f"{scores}, log prior {figures['log_prior']:.4f}"
        lines = [f"{self.model.kind}, {how}: {state}", scores]
        if starts := figures.get("starts"):
            reached = f"{figures['starts_at_optimum']:.0f} of {starts:.0f} starts reached"
            lines.append(f"{reached} this {'maximum' if self.converged else 'point'}")
        return lines

    def _notes(self) -> list[str]:
        if not (diffuse := int(self.diagnostics.get("diffuse_states", 0))):
            return []
        return [
            "Stata and KFAS leave out a constant of 0.919 for each diffuse state, so their log "
            f"likelihood is higher by {diffuse * math.log(2 * math.pi) / 2:.3f}. AIC cannot "
            "compare orders of differencing, since each order scores different data."
        ]

    def __repr__(self) -> str:
        return self.summary()


def _number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def _table(heads: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in [heads, *rows]
    ]
    return ["", *lines] if rows else []
