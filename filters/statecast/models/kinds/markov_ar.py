"""Hamilton's (1989) autoregression about a mean that switches between regimes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from statecast.models.grammar import Whole
from statecast.models.model import Example
from statecast.models.parameters import Positive, Real, Unknown
from statecast.models.regimes.regime_model import RegimeModel
from statecast.models.regimes.transitions import MOST_REGIMES, Memory, Names
from statecast.models.unknowns import Free, Path, Size, Unknowns

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine
    from statecast.filters.ticks import Series
    from statecast.models.regimes.problem import Problem

MOST_HISTORIES = 256

Row = tuple[float | Unknown, ...]


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple)


def _is_table(given: Any) -> bool:
    return _is_list(given) and any(map(_is_list, given))


def _rises(row: Row) -> bool:
    return all(a <= b for a, b in pairwise(one for one in row if isinstance(one, float)))


def _between_neighbours(row: Row, place: int) -> tuple[float, float]:
    """The bounds that keep an entry in order with the row's numbers."""
    lower = max((one for one in row[:place] if isinstance(one, float)), default=-math.inf)
    return lower, min((one for one in row[place:] if isinstance(one, float)), default=math.inf)


Variances = Annotated[
    Annotated[Positive, Tag("<one>")] | Annotated[tuple[Positive, ...], Tag("<each>")],
    Discriminator(lambda given: "<each>" if _is_list(given) else "<one>"),
]
Coefficients = Annotated[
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
        Example({"inputs": ["x"]}, ignores_scale=True, ignores_offset=True),
        Example(
            {
                "inputs": ["x"],
                "means": [-0.4, 1.2],
                "coefficients": [[0.5], [-0.2]],
                "ar": [0.3],
                "transition": [[0.75, 0.25], [0.1, 0.9]],
                "transition_inputs": ["leading"],
                "transition_coefficients": {"leading": [[0, 1.5], [-1, 0]]},
            },
            follows_level=False,
        ),
        Example({"order": 0, "named_by": "variance"}, ignores_scale=True, ignores_offset=True),
    )

    takes_any_inputs = True
    floors_variances = True

    tuning_keys = ("downweight", "memory")

    kind: str = "markov_ar"
    regimes: Annotated[Whole, Field(ge=2, le=MOST_REGIMES)] = 2
    """How many regimes there are."""
    named_by: Literal["mean", "variance"] | None = None
    """What rises from regime_0 on: the mean, by default, or the variance, which then switches."""
    order: Annotated[Whole, Field(ge=0, le=8)] = 1
    """How many lags the autoregression has."""
    switching_variance: bool = False
    """Whether an unknown variance differs by regime."""
    switching_ar: bool = False
    """Whether unknown lag coefficients differ by regime."""
    means: tuple[Real, ...] | None = None
    """Each regime's mean, where the inputs are 0."""
    inputs: Names | None = None
    """The names of regressors, which add to the mean."""
    coefficients: Coefficients | None = None
    """The regressors' coefficients, or a list of them for each regime."""
    switching_coefficients: bool | None = None
    """Whether the regressors' unknown coefficients differ by regime."""
    ar: Coefficients | None = None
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
    def regressor_names(self) -> Sequence[str]:
        return self.inputs or ()

    @property
    def by_variance(self) -> bool:
        return self.named_by == "variance"

    @property
    def has_whole_lags(self) -> bool:
        return True

    def mean_row(self) -> Row:
        means = (Unknown(),) * self.regimes if self.means is None else self.means
        if len(means) != self.regimes:
            raise ValueError(f"means: expected {self.regimes}, one a regime, got {len(means)}")
        if not (self.by_variance or _rises(means)):
            raise ValueError("means: regimes are named by rising mean, so list the lowest first")
        return means

    def _rows(self, given: Any, count: int, switches: bool | None, wanted: str) -> tuple[Row, ...]:
        """One row of `count` coefficients, or one for each regime."""
        given = (Unknown(),) * count if given is None else given
        copies = self.regimes if switches else 1
        rows: tuple[Row, ...] = given if _is_table(given) else (given,) * copies
        if len(rows) not in (copies, self.regimes) or any(len(row) != count for row in rows):
            raise ValueError(
                f"{wanted}, so expected that many coefficients, "
                f"or such a list for each of the {self.regimes} regimes"
            )
        return rows

    def lag_rows(self) -> tuple[Row, ...]:
        return self._rows(self.ar, self.order, self.switching_ar, f"ar: order is {self.order}")

    def regressor_rows(self) -> tuple[Row, ...]:
        count = len(self.regressor_names)
        wanted = f"coefficients: `inputs` has {count} name{'s' * (count != 1)}"
        return self._rows(self.coefficients, count, self.switching_coefficients, wanted)

    def variance_row(self) -> Row:
        """One variance, or one for each regime."""
        if not isinstance(self.variance, tuple):
            switches = self.switching_variance or self.by_variance
            return (self.variance,) * (self.regimes if switches else 1)
        if len(self.variance) != self.regimes:
            count = len(self.variance)
            raise ValueError(f"variance: expected one, or a list of {self.regimes}, got {count}")
        if self.by_variance and not _rises(self.variance):
            raise ValueError("variance: regimes are named by it, so list the lowest first")
        return self.variance

    def free_parameters(self) -> Sequence[Free]:
        unknowns, lags, variances = Unknowns(), self.lag_rows(), self.variance_row()
        for j, mean in enumerate(means := self.mean_row()):
            lower, upper = _between_neighbours(() if self.by_variance else means, j)
            size = Size(1.0, 1, centred=True)
            unknowns.term(mean, ("means", j), size=size, lower=lower, upper=upper)
        for j, row in enumerate(lags):
            unknowns.polynomial(row, ("ar", j) if len(lags) > 1 else ("ar",), "stationary")
        for j, row in enumerate(regressors := self.regressor_rows()):
            path: Path = ("coefficients", j) if len(regressors) > 1 else ("coefficients",)
            for k, coefficient in enumerate(row):
                unknowns.term(coefficient, (*path, k), size=Size(1.0, 1, per_input=k))
        for j, variance in enumerate(variances):
            lower, upper = _between_neighbours(variances if self.by_variance else (), j)
            path = ("variance", j) if len(variances) > 1 else ("variance",)
            size, lower = Size(0.5, 2), max(lower, 0.0)
            unknowns.term(variance, path, form="variance", size=size, lower=lower, upper=upper)
        return unknowns.free

    def owner(self, parameter: Free) -> int | None:
        key, *indices = parameter.paths[0]
        return int(indices[0]) if len(indices) > (key in ("ar", "coefficients")) else None

    def names_regimes(self, parameter: Free) -> bool:
        return parameter.paths[0][0] == ("variance" if self.by_variance else "means")

    def outlines(self) -> Sequence[object]:
        parts: tuple[Sequence[object], ...] = (
            *(self.mean_row(), self.variance_row()),
            *(self.lag_rows(), self.regressor_rows()),
        )
        return [[part[j % len(part)] for part in parts] for j in range(self.regimes)]

    def spelt_out(self) -> dict[str, Any]:
        parts: dict[str, Sequence[object]] = {
            "ar": self.lag_rows(),
            "variance": self.variance_row(),
        }
        if self.inputs:
            parts["coefficients"] = self.regressor_rows()
        spelt = {key: part if len(part) > 1 else part[0] for key, part in parts.items()}
        return {**super().spelt_out(), "means": self.mean_row(), **spelt}

    def problem(self, series: "Series") -> "Problem":
        from statecast.models.regimes.hamilton_fit import HamiltonProblem

        return HamiltonProblem(self, series)

    def engine(self) -> "SwitchingEngine":
        from statecast.models.regimes.hamilton import hamilton_engine

        return hamilton_engine(self)
