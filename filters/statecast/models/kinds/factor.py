"""A dynamic factor model, for nowcasts from many monthly and quarterly series."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, WrapSerializer, model_validator

from statecast.filters.arrays import Floats
from statecast.models.downweighting import DownweightingModel
from statecast.models.factor.parameters import Parameters, is_stationary
from statecast.models.factor.space import Series as Described
from statecast.models.factor.space import count_states, factor_space
from statecast.models.grammar import (
    MOST_VALUES,
    Finite,
    ModelError,
    Name,
    NameList,
    ValueNames,
    Whole,
    duration_nanos,
    is_calendar_unit,
    listed,
    suggestion,
)
from statecast.models.linear.checks import check_covariance, check_length, check_shape
from statecast.models.linear.state_space import LARGEST_STATE
from statecast.models.model import Example
from statecast.models.parameters import Unknown
from statecast.models.zones import offset_table

if TYPE_CHECKING:
    from statecast.filters.engine import Engine
    from statecast.filters.frame import Frame
    from statecast.filters.stepper import Stepper
    from statecast.filters.ticks import Series
    from statecast.filters.wide.layout import Months
    from statecast.models.fitting.results import Fit

_MOST_FACTORS, _LONGEST_ORDER = 20, 12
_MOST_SUMMED_AR = 64  # values, by default: under differences each term is a state
_KEPT_PERIODS = 1_200

Numbers = Annotated[tuple[Finite, ...], Field(max_length=MOST_VALUES), BeforeValidator(listed)]
Table = Annotated[tuple[Numbers, ...], Field(max_length=MOST_VALUES), BeforeValidator(listed)]


def _none_if_open(given: Any) -> Any:
    if isinstance(given, dict) and given:
        raise ValueError("give numbers, or leave it out to be fitted; it takes no prior or bounds")
    return None if isinstance(given, dict) else given


# A key that is left out, or written as {}, is open as a whole.
_READ = BeforeValidator(_none_if_open)
_WRITE = WrapSerializer(lambda given, write: {} if isinstance(given, Unknown) else write(given))
OpenNumbers = Annotated[Numbers | None, _READ, _WRITE]
OpenTable = Annotated[Table | None, _READ, _WRITE]
_FITTED = ("means", "scales", *Parameters._fields)

_EXAMPLE = {"observed": ["a", "b", "c"], "loadings": [1, 0.9, 1.1], "factor_ar": 0.98}
_EXAMPLE |= {"factor_covariance": 0.3, "idiosyncratic_variance": [1, 1.2, 0.9]}


class Factor(DownweightingModel):
    """A few factors move many series, monthly or quarterly. It gives nowcasts, after a fit."""

    examples = (
        Example(_EXAMPLE | {"idiosyncratic_ar": [0.5, 0.3, 0.6]}, follows_level=False),
        Example(_EXAMPLE | {"idiosyncratic": "white"}, follows_level=False),
    )
    tuning_keys = ("downweight", *_FITTED)

    kind: str = "factor"
    observed: Annotated[ValueNames, Field(min_length=1)]
    """The names of the values. Offline, a table's columns by default."""
    quarterly: NameList = ()
    """Those that are given only in each quarter's last month. `step` is then 1mo."""
    factors: Annotated[Whole, Field(ge=1, le=_MOST_FACTORS)] = 1
    """How many factors move all the values."""
    blocks: Annotated[dict[Name, ValueNames], Field(max_length=_MOST_FACTORS)] | None = None
    """Further factors, each independent of the others: its name, and the values that it moves."""
    factor_order: Annotated[Whole, Field(ge=1, le=_LONGEST_ORDER)] = 1
    """The lags in the factors' autoregression."""
    idiosyncratic: Literal["ar1", "white"] | None = None
    """What each value has of its own: ar1, the usual default, or white noise."""
    means: OpenNumbers = None
    """Of the values. A fit takes the data's; without one they are 0."""
    scales: OpenNumbers = None
    """The values' standard deviations, which are the units of the keys below; without a fit, 1."""
    loadings: OpenTable = None
    """Values by factors, with the blocks last, in the order of their names."""
    factor_ar: OpenTable = None
    """Factors by factors at the first lag, then at the second, and so on."""
    factor_covariance: OpenTable = None
    """Of the factors' shocks."""
    idiosyncratic_ar: OpenNumbers = None
    """The coefficient of each value's own term, under ar1."""
    idiosyncratic_variance: OpenNumbers = None
    """The variance of that term's shocks."""

    @model_validator(mode="after")
    def _fill_and_check(self) -> Self:
        too_many = self.takes_differences and len(self.observed) > _MOST_SUMMED_AR
        is_white = too_many and self.idiosyncratic_ar is None
        vars(self)["idiosyncratic"] = self.idiosyncratic or ("white" if is_white else "ar1")
        vars(self)["step"] = self.step or ("1mo" if self.quarterly else None)
        self._check_structure()
        self._check_numbers()
        return self

    def _check_structure(self) -> None:
        blocks = {f"blocks.{name}": members for name, members in (self.blocks or {}).items()}
        for key, names in {"quarterly": self.quarterly, **blocks}.items():
            for name in (name for name in names if name not in self.observed):
                hint = suggestion(name, self.observed)
                raise ValueError(f"{key}: {name!r} is not among the values; {hint}")
            if key in blocks and not names:
                raise ValueError(f"{key}: name the values that this factor moves")
        if self.quarterly and self.months != 1:
            raise ValueError(f"step: with quarterly values the rows are months, got {self.step}")
        if len(set(self.factor_names)) < (count := len(self.factor_names)):
            raise ValueError("blocks: one has the name of a common factor; give it another")
        if count > len(self.observed):
            raise ValueError(f"factors: {count} need as many values, got {len(self.observed)}")
        if any(0 < span.weight < 1 for span in self.downweight or ()):
            raise ValueError("downweight: factor takes only a weight of 0, which leaves ticks out")
        own = (len(self.observed) - len(self.quarterly)) * (self.takes_differences and self.has_ar)
        if (
            size := count_states(count, self.factor_order, len(self.quarterly), own)
        ) > LARGEST_STATE:
            remedy = "`idiosyncratic: white`, or " * bool(own)
            raise ValueError(
                f"this needs {size} states, and the limit is {LARGEST_STATE}; use {remedy}fewer "
                "factors, lags or quarterly values"
            )

    def _check_numbers(self) -> None:
        values, count = len(self.observed), len(self.factor_names)
        for key in ("means", "scales", "idiosyncratic_ar", "idiosyncratic_variance"):
            if (numbers := getattr(self, key)) is not None:
                check_length(key, numbers, values, "one for each value")
        for key, shape, of in (
            ("loadings", (values, count), "values by factors"),
            ("factor_ar", (count, count * self.factor_order), "factors by factors times lags"),
            ("factor_covariance", (count, count), "factors by factors"),
        ):
            if (rows := getattr(self, key)) is not None:
                check_shape(key, rows, shape, of)
        check_covariance("factor_covariance", self.factor_covariance or ())
        if self.factor_ar and not is_stationary(np.array(self.factor_ar)):
            raise ValueError("factor_ar: it has a root of 1 or more, so it is not stationary")
        if self.idiosyncratic_ar and not self.has_ar:
            raise ValueError("idiosyncratic_ar: white noise has none; use `idiosyncratic: ar1`")
        if any(abs(one) >= 1 for one in self.idiosyncratic_ar or ()):
            raise ValueError("idiosyncratic_ar: each lies between -1 and 1")
        if not all(0 < one < 1e100 for one in self.scales or ()):
            raise ValueError("scales: each is above 0, and below 1e100")
        if any(one < 0 for one in self.idiosyncratic_variance or ()):
            raise ValueError("idiosyncratic_variance: each is at least 0")

    @property
    def value_names(self) -> Sequence[str]:
        return self.observed

    @property
    def factor_names(self) -> list[str]:
        common = [f"factor{number}" for number in range(1, self.factors + 1)]
        return [*(common if self.factors > 1 else ["factor"]), *sorted(self.blocks or ())]

    @property
    def block_members(self) -> list[tuple[str, ...]]:
        return [members for _, members in sorted((self.blocks or {}).items())]

    @property
    def has_ar(self) -> bool:
        return self.idiosyncratic == "ar1"

    @property
    def has_whole_lags(self) -> bool:
        return True

    @property
    def months(self) -> int:
        """The months in a step, or 0 if it is not a whole number of them."""
        if self.step is None or not is_calendar_unit(self.step):
            return 0
        months = duration_nanos(self.step) / duration_nanos("1mo")
        return round(months) if abs(months - round(months)) < 1e-9 and months <= 1200 else 0

    @property
    def least_kept_ticks(self) -> int:
        return _KEPT_PERIODS if self.months else 0

    def period_of(self, time: int) -> int | None:
        if not (months := self.months):
            return None
        second = int(time) // 10**9
        if time % (86_400 * 10**9):  # A midnight in UTC is a date.
            changes, offsets = offset_table(self.time_zone or "UTC")
            second += int(offsets[bisect_right(changes, second)])
        month = int(np.datetime64(second, "s").astype("M8[M]").astype(int)) // months * months
        first = np.datetime64(month, "M").astype("M8[s]").astype(int)
        return max(int(first) * 10**9, 1 - 2**63)

    def spelt_out(self) -> dict[str, Any]:
        keys = (key for key in _FITTED if self.has_ar or key != "idiosyncratic_ar")
        return {key: Unknown() for key in keys if getattr(self, key) is None}

    def given_parameters(self) -> dict[str, Floats]:
        given = {key: getattr(self, key) for key in Parameters._fields}
        if not self.has_ar:
            given["idiosyncratic_ar"] = [0.0] * len(self.observed)
        return {key: np.array(table) for key, table in given.items() if table is not None}

    def engine_months(self) -> "Months":
        from statecast.filters.wide.layout import Months

        return Months(self.months, np.flatnonzero([it in self.quarterly for it in self.observed]))

    def engine(self) -> "Engine":
        from statecast.models.linear.building import wide_engine

        given, count = self.given_parameters(), len(self.observed)
        if missing := [key for key in Parameters._fields if key not in given]:
            raise ModelError(
                f"factor: no numbers are given for {', '.join(missing)}; fit the model first, "
                "with `fit` or `statecast fit`, and use the model that this gives"
            )
        quarterly = [name in self.quarterly for name in self.observed]
        means, scales = self.means or [0.0] * count, self.scales or [1.0] * count
        series = list(map(Described, self.observed, means, scales, quarterly))
        sums = self.takes_differences
        made = factor_space(Parameters(**given), series, self.factor_names, sums)
        months = self.engine_months()._replace(readouts=made.readouts)
        return wide_engine(made.space, sums, made.persistence, months)

    def frame(self) -> "Frame":
        frame = super().frame()
        return frame._replace(schedule=frame.schedule._replace(tells_engine=True))

    def stepper(self) -> "Stepper":
        from statecast.filters.wide.stepper import PeriodStepper

        return PeriodStepper(self.frame(), self.engine(), self.kind)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.factor.estimating import estimate

        return estimate(self, series, method, **options)
