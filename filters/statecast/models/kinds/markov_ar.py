"""Hamilton's (1989) autoregression about a mean that switches between regimes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from statecast.models.grammar import Whole
from statecast.models.model import Example
from statecast.models.parameters import Positive, Real, Unknown
from statecast.models.regimes.regime_model import RegimeModel
from statecast.models.regimes.transitions import MOST_REGIMES, Memory
from statecast.models.unknowns import Free, Path, Size, Unknowns

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine

MOST_HISTORIES = 256

Row = tuple[float | Unknown, ...]


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple)


def _is_table(given: Any) -> bool:
    return _is_list(given) and any(map(_is_list, given))


Variances = Annotated[
    Annotated[Positive, Tag("<one>")] | Annotated[tuple[Positive, ...], Tag("<each>")],
    Discriminator(lambda given: "<each>" if _is_list(given) else "<one>"),
]
Lags = Annotated[
    Annotated[tuple[Real, ...], Tag("<one>")]
    | Annotated[tuple[tuple[Real, ...], ...], Tag("<each>")],
    Discriminator(lambda given: "<each>" if _is_table(given) else "<one>"),
]


class MarkovAr(RegimeModel):
    """An autoregression whose mean, and optionally variance and coefficients, switch by regime."""

    examples = (
        Example({}, ignores_scale=True, ignores_offset=True),
        Example(
            {
                "order": 2,
                "means": [-0.4, 1.2],
                "ar": [0.3, -0.1],
                "transition": [[0.75, 0.25], [0.1, 0.9]],
            },
            follows_level=False,
        ),
    )

    kind: str = "markov_ar"
    regimes: Annotated[Whole, Field(ge=2, le=MOST_REGIMES)] = 2
    """How many regimes there are. They are named by rising mean."""
    order: Annotated[Whole, Field(ge=0, le=8)] = 1
    """How many lags the autoregression has."""
    switching_variance: bool = False
    """Whether an unknown variance differs by regime."""
    switching_ar: bool = False
    """Whether unknown coefficients differ by regime."""
    means: tuple[Real, ...] | None = None
    """Each regime's mean, lowest first."""
    ar: Lags | None = None
    """The lag coefficients, or a list of them for each regime."""
    variance: Variances = Unknown()
    """The shock's variance, or one for each regime."""
    memory: Memory = 1000.0
    """The ticks over which online learning forgets."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.regimes**self.order > MOST_HISTORIES:
            raise ValueError(
                f"regimes to the power of order is at most {MOST_HISTORIES}, "
                f"got {self.regimes}^{self.order}"
            )
        return self

    @property
    def regime_names(self) -> tuple[str, ...]:
        return tuple(f"regime_{number}" for number in range(self.regimes))

    @property
    def has_whole_lags(self) -> bool:
        return True

    def mean_row(self) -> Row:
        means = (Unknown(),) * self.regimes if self.means is None else self.means
        if len(means) != self.regimes:
            raise ValueError(f"means: expected {self.regimes}, one a regime, got {len(means)}")
        if any(a > b for a, b in pairwise(mean for mean in means if isinstance(mean, float))):
            raise ValueError("means: regimes are named by rising mean, so list the lowest first")
        return means

    def lag_rows(self) -> tuple[Row, ...]:
        """One row of coefficients, or one for each regime."""
        given: Any = (Unknown(),) * self.order if self.ar is None else self.ar
        copies = self.regimes if self.switching_ar else 1
        rows: tuple[Row, ...] = given if _is_table(given) else (given,) * copies
        if len(rows) not in (copies, self.regimes) or any(len(row) != self.order for row in rows):
            raise ValueError(
                f"ar: order is {self.order}, so expected that many coefficients, "
                f"or such a list for each of the {self.regimes} regimes"
            )
        return rows

    def variance_row(self) -> Row:
        """One variance, or one for each regime."""
        if not isinstance(self.variance, tuple):
            return (self.variance,) * (self.regimes if self.switching_variance else 1)
        if len(self.variance) != self.regimes:
            count = len(self.variance)
            raise ValueError(f"variance: expected one, or a list of {self.regimes}, got {count}")
        return self.variance

    def free_parameters(self) -> Sequence[Free]:
        unknowns, lags, variances = Unknowns(), self.lag_rows(), self.variance_row()
        for j, mean in enumerate(means := self.mean_row()):
            lower = max((m for m in means[:j] if isinstance(m, float)), default=-math.inf)
            upper = min((m for m in means[j:] if isinstance(m, float)), default=math.inf)
            size = Size(1.0, 1, centred=True)
            unknowns.term(mean, ("means", j), size=size, lower=lower, upper=upper)
        for j, row in enumerate(lags):
            unknowns.polynomial(row, ("ar", j) if len(lags) > 1 else ("ar",), "stationary")
        for j, variance in enumerate(variances):
            path: Path = ("variance", j) if len(variances) > 1 else ("variance",)
            unknowns.variance(variance, path, size=Size(0.5, 2))
        return unknowns.free

    def owner(self, parameter: Free) -> int | None:
        key, *indices = parameter.paths[0]
        return int(indices[0]) if len(indices) > (key == "ar") else None

    def outlines(self) -> Sequence[object]:
        parts: tuple[Sequence[object], ...] = self.mean_row(), self.lag_rows(), self.variance_row()
        return [[part[j % len(part)] for part in parts] for j in range(self.regimes)]

    def open_keys(self) -> dict[str, Any]:
        lags, variances = self.lag_rows(), self.variance_row()
        spelt = {
            "means": self.mean_row(),
            "ar": lags if len(lags) > 1 else lags[0],
            "variance": variances if len(variances) > 1 else variances[0],
        }
        return self.model_copy(update=spelt).to_dict()

    def engine(self) -> "SwitchingEngine":
        from statecast.models.regimes.hamilton import hamilton_engine

        return hamilton_engine(self)
