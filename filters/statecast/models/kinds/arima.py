"""Seasonal ARIMA, in Harvey's (1989) state-space form with the differences kept in the state.

With inputs it is a regression whose errors are that process.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from statecast.models.expressions.tree import Term
from statecast.models.grammar import NameList, Whole, listed
from statecast.models.linear.checks import check_length, check_stationary
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.regressors import input_variable
from statecast.models.linear.state_space import INTERCEPT, LARGEST_STATE, StateSpace
from statecast.models.model import Example
from statecast.models.parameters import Real, Unknown, Variance
from statecast.models.unknowns import Size

if TYPE_CHECKING:
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit

Order = Annotated[Whole, Field(ge=0, le=LARGEST_STATE)]

# Where each list of coefficients has its length.
_LENGTHS = {
    "ar": ("order", 0),
    "ma": ("order", 2),
    "seasonal_ar": ("seasonal_order", 0),
    "seasonal_ma": ("seasonal_order", 2),
}


class Arima(KalmanModel):
    """Autoregression and moving average on differences, with a season if wanted."""

    examples = (
        Example({"order": [1, 1, 1], "ar": [0.5], "ma": [-0.3], "variance": 1.0}),
        Example(
            {
                "order": [0, 1, 1],
                "seasonal_order": [0, 1, 1, 4],
                "ma": [-0.4],
                "seasonal_ma": [-0.6],
                "variance": 1.0,
            }
        ),
        Example({"order": [1, 0, 1]}, ignores_scale=True, ignores_offset=True),
        Example(
            {"order": [1, 1, 0], "inputs": ["x"], "coefficients": [2], "ar": [0.5], "variance": 1}
        ),
    )
    takes_any_inputs = True

    kind: str = "arima"
    order: tuple[Order, Order, Order]
    """[p, d, q]: the lags, the differences and the moving-average terms."""
    seasonal_order: tuple[Order, Order, Order, Order] = (0, 0, 0, 0)
    """[P, D, Q, m]: the same for a season of m steps."""
    constant: Real = Field(None, validate_default=True)
    """The intercept: a number, true (open) or false. By default, open if there is no difference."""
    ar: tuple[Real, ...] = Field(None, validate_default=True)
    """The p autoregressive coefficients."""
    ma: tuple[Real, ...] = Field(None, validate_default=True)
    """The q moving-average coefficients, which are added, as in statsmodels and R."""
    seasonal_ar: tuple[Real, ...] = Field(None, validate_default=True)
    """The P seasonal autoregressive coefficients."""
    seasonal_ma: tuple[Real, ...] = Field(None, validate_default=True)
    """The Q seasonal moving-average coefficients."""
    variance: Variance = Unknown()
    """The variance of the shocks."""
    inputs: NameList | None = None
    """The names of regressors. The value less their effect follows the ARIMA process."""
    coefficients: tuple[Real, ...] | None = Field(None, validate_default=True)
    """The coefficient of each input."""

    @field_validator("coefficients", mode="before")
    @classmethod
    def _one_for_each_input(cls, given: Any, info: ValidationInfo) -> Any:
        if given is None or isinstance(given, dict):
            return [given or {}] * len(info.data.get("inputs") or ()) or None
        return listed(given)

    @field_validator("constant", mode="before")
    @classmethod
    def _open_or_zero(cls, given: Any, info: ValidationInfo) -> Any:
        if given is None:
            given = not any(info.data.get(key, (0, 0))[1] for key in ("order", "seasonal_order"))
        return {} if given is True else 0.0 if given is False else given

    @field_validator(*_LENGTHS, mode="before")
    @classmethod
    def _one_for_each_lag(cls, given: Any, info: ValidationInfo) -> Any:
        key, place = _LENGTHS[str(info.field_name)]
        if given is None or isinstance(given, dict):
            return [given or {}] * info.data.get(key, (0, 0, 0))[place]
        return listed(given)

    @property
    def has_whole_lags(self) -> bool:
        return True

    @property
    def input_names(self) -> Sequence[str]:
        return self.inputs or ()

    def state_space(self) -> StateSpace:
        return self._with_regression(online=True)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.linear.estimating import estimate

        return estimate(self, self._with_regression(online=False), series, method, **options)

    def _with_regression(self, online: bool) -> StateSpace:
        """Online, a wholly open coefficient is a diffuse state, which is learned exactly."""
        space = self._errors()
        for place, name in enumerate(self.input_names):
            given, regressor = (self.coefficients or ())[place], input_variable(place)
            if online and given == Unknown():
                [state] = space.add_states(1)
                space.transition[state, state], space.design[0, state] = 1.0, regressor
                space.report(name, {state: 1.0})
            else:
                path, size = ("coefficients", place), Size(power=1, per_input=place)
                weight = space.unknowns.term(given, path, name=f"{name}_coefficient", size=size)
                space.design[0, INTERCEPT] = (
                    space.design.get((0, INTERCEPT), 0.0) + weight * regressor
                )
        return space

    def _errors(self) -> StateSpace:
        self._check()
        space, period = StateSpace(inputs=len(self.input_names)), self.seasonal_order[3]
        ar, ma, seasonal_ar, seasonal_ma = (
            space.unknowns.polynomial(
                getattr(self, key), (key,), "stationary" if key.endswith("ar") else "invertible"
            )
            for key in _LENGTHS
        )
        size = max(len(ar) + period * len(seasonal_ar), len(ma) + period * len(seasonal_ma) + 1)
        arma = space.add_states(size, "stationary")
        past = space.add_states(self.order[1] + period * self.seasonal_order[1])
        for lag, term in enumerate(_product([(ar, 1), (seasonal_ar, period)], -1)):
            space.transition[arma[lag], arma[0]] = term
        for state in arma[1:]:
            space.transition[state - 1, state] = 1.0
        constant = space.unknowns.term(
            self.constant,
            ("constant",),
            size=Size(power=1, centred=not past),
            intercept_of=(ar, seasonal_ar),
        )
        variance = space.unknowns.variance(self.variance, ("variance",), size=Size(0.5, 2))
        loadings = [1.0, *_product([(ma, 1), (seasonal_ma, period)], 1)]
        space.add_shock(variance, dict(zip(arma, loadings, strict=False)))

        differences = [([1.0], 1)] * self.order[1] + [([1.0], period)] * self.seasonal_order[1]
        undone = _product(differences, -1)
        space.design |= {(0, state): term for state, term in zip(past, undone, strict=True)}
        space.design[0, arma[0]] = 1.0
        if past:
            space.add_lags(past, undone)
            space.transition[past[0], arma[0]] = 1.0
        if constant != 0 and not all(isinstance(term, float) for term in (*ar, *seasonal_ar)):
            # The states leave out the mean, so that they still hold when learned lags change.
            mean = constant / ((1 - sum(ar, 0.0)) * (1 - sum(seasonal_ar, 0.0)))
            space.design[0, INTERCEPT] = mean
            space.transition |= {(state, INTERCEPT): mean for state in past[:1]}
            space.report("arma", {arma[0]: 1.0, INTERCEPT: mean})
        else:
            space.transition[arma[0], INTERCEPT] = constant
            space.report("arma", {arma[0]: 1.0})
        return space

    def _check(self) -> None:
        if any(self.seasonal_order[:3]) and self.seasonal_order[3] < 2:
            raise ValueError("seasonal_order: its last number, the period, must be 2 or more")
        for key, (order, place) in _LENGTHS.items():
            check_length(key, getattr(self, key), getattr(self, order)[place], f"as in {order}")
        inputs = len(self.input_names)
        check_length("coefficients", self.coefficients or (), inputs, "one for each of inputs")
        check_stationary("ar", self.ar)
        check_stationary("seasonal_ar", self.seasonal_ar)


def _product(factors: Sequence[tuple[Sequence[Term], int]], sign: int) -> list[Term]:
    """The c of 1 + sign (c1 L + c2 L^2 ...), a product of such polynomials in powers of L."""
    total: list[Term] = [1.0]
    for coefficients, stride in factors:
        before, total = total, total + [0.0] * (len(coefficients) * stride)
        for power, coefficient in enumerate(coefficients, 1):
            for lag, term in enumerate(before, power * stride):
                total[lag] = total[lag] + sign * coefficient * term
    return [sign * term for term in total[1:]]
