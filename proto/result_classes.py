"""The source of the public classes that hold figures, written from the table of figures.

They are generated, rather than built at run time, so that editors and type checkers see each field.
"""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from statecast.figures.shapes import TICK, VALUE, Cell, Figure
from statecast.figures.table import FIGURES

_NOTICE = "# Generated from statecast/figures/table.py by `make proto`. Do not edit.\n"

# These fields can be given by position, so their order is fixed. Any other has a default.
_ESTIMATE_ORDER = (
    *("forecast", "predicted", "volatility", "regime_probabilities", "log_likelihood"),
    *("anomaly_score", "warming_up", "states", "parameters", "revised_regime_probabilities"),
    "diagnostics",
)
_BATCH_ORDER = (
    *("forecast_means", "forecast_stddevs", "forecast_quantiles"),
    *("predicted_means", "predicted_stddevs", "predicted_quantiles"),
    *("volatilities", "log_likelihoods", "anomaly_scores", "warming_up", "regime_probabilities"),
    "errors",
)


class _Form(NamedTuple):
    """A figure's type in each class, and the method of `Reading` that reads it."""

    client: str
    batch: str
    library: str
    reader: str


_NAMED, _FLOATS, _BY_NAME = "named", "Floats", "dict[str, Floats]"
_FORMS = {
    (TICK, Cell.NUMBER): _Form("float", _FLOATS, "float", "_number"),
    (TICK, Cell.INTEGER): _Form("int", "NDArray[np.int64]", "int", "_integer"),
    (TICK, Cell.FLAG): _Form("bool", "NDArray[np.bool_]", "bool", "_flag"),
    (VALUE, Cell.NUMBER): _Form("list[float]", _FLOATS, "tuple[float, ...]", "_numbers"),
    (VALUE, Cell.DISTRIBUTION): _Form(
        "list[Distribution]", _FLOATS, "tuple[Distribution, ...]", "_distributions"
    ),
    (_NAMED, Cell.NUMBER): _Form("dict[str, float]", _BY_NAME, "dict[str, float]", "_named"),
    (_NAMED, Cell.MOMENTS): _Form("dict[str, Moments]", _BY_NAME, "dict[str, Spread]", "_spreads"),
}

_CLIENT = '''"""What the filter says after a tick."""

import dataclasses

from statecast.client.distributions import Distribution, Moments


@dataclasses.dataclass(frozen=True, slots=True)
class Estimate:
    """What the filter says after a tick. The lists have an entry for each of the tick's values."""

    tick_count: int
'''

_BATCH = '''"""The answers to a batch, as columns."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from statecast.client.errors import ClientError

Floats = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, slots=True)
class BatchAnswers:
    """A row per tick, in the order sent. A tick with no estimate has NaN.

    A figure per value has the shape of the values sent, and quantiles one more axis, for the
    levels. Rows of unequal length are padded with NaN. A map has a column for each name, with NaN
    for a tick whose model has no such name.
    """

    def __len__(self) -> int:
        return len(self.outcomes)

    outcomes: NDArray[np.int8]
    """Each equals a member of `Outcome`."""
    sequences: NDArray[np.uint64]
    """The stream's, after each tick."""
    tick_counts: NDArray[np.uint64]
'''

_LIBRARY = '''"""What a filter says after a tick."""

from statecast.analysis.readings import Distribution, Reading, Spread


class Estimate(Reading):
    """The figures of one tick. A tuple has an entry for each value. What is not known is NaN."""
'''


class _Field(NamedTuple):
    name: str
    type: str
    meaning: str


_ERRORS = _Field(
    "errors",
    "dict[int, ClientError]",
    "By row, for each tick that was not applied and is no duplicate.",
)
_INSERTED = _Field(
    "inserted", "NDArray[np.bool_]", "Whether the tick was late, and was applied in the past."
)


def sources() -> dict[str, str]:
    """The text of each file, by its place in the checkout."""
    given = [figure for figure in FIGURES if figure.field]
    columns = [field for figure in FIGURES if figure.batch for field in _batch_fields(figure)]
    texts = {
        "service/statecast/client/estimate.py": _CLIENT
        + _dataclass_body(map(_client_field, given), _ESTIMATE_ORDER),
        "service/statecast/client/batch_answers.py": _BATCH
        + _dataclass_body([*columns, _ERRORS, _INSERTED], _BATCH_ORDER),
        "filters/statecast/analysis/estimates.py": _LIBRARY + "".join(map(_property, given)),
    }
    return {path: _NOTICE + text for path, text in texts.items()}


def _form(figure: Figure) -> _Form:
    if form := _FORMS.get((_NAMED if figure.is_named else figure.per, figure.cell)):
        return form
    raise ValueError(f"{figure.name}: a figure per {figure.per} cannot be {figure.cell.name}")


def _of_one_tick(figure: Figure, type_: str) -> _Field:
    if not figure.optional:
        return _Field(figure.field, type_, figure.meaning)
    type_, absent = (f"{type_} | None", "None") if figure.per == TICK else (type_, "Empty")
    return _Field(figure.field, type_, f"{figure.meaning} {absent} if the model does not give it.")


def _client_field(figure: Figure) -> _Field:
    name, type_, meaning = _of_one_tick(figure, _form(figure).client)
    note = " Empty without `include_state`." if figure.asked_by == "states" else ""
    return _Field(name, type_, meaning + note)


def _batch_fields(figure: Figure) -> list[_Field]:
    type_, meaning = _form(figure).batch, figure.meaning
    if figure.optional and not figure.is_named:
        type_, meaning = f"{type_} | None", f"{meaning} None if no tick's model gives it."
    if figure.batch_option:
        meaning += f" It needs `{figure.batch_option}`."
    return [_Field(name, type_, meaning) for name in figure.batch_fields]


def _dataclass_body(fields: Iterable[_Field], order: Sequence[str]) -> str:
    by_name = {field.name: field for field in fields}
    lines = []
    for name in dict.fromkeys([*order, *by_name]):
        _, type_, meaning = by_name[name]
        lines += [f"    {name}: {type_}{'' if name in order else _default(type_)}\n"]
        lines += [_docstring(meaning, "    ")]
        if name == order[-1] and len(by_name) > len(order):
            lines += ["    _: dataclasses.KW_ONLY\n"]
    return "".join(lines)


def _default(type_: str) -> str:
    if type_.endswith("| None"):
        return " = None"
    factories = {"float": 'lambda: float("nan")', _FLOATS: "lambda: np.empty(0)"}
    factory = factories.get(type_, type_.partition("[")[0])
    if factory == "NDArray":
        factory = f"lambda: np.empty(0, {type_[len('NDArray[') : -1]})"
    return f" = dataclasses.field(default_factory={factory})"


def _property(figure: Figure) -> str:
    form = _form(figure)
    name, type_, meaning = _of_one_tick(figure, form.library)
    return (
        f"\n    @property\n    def {name}(self) -> {type_}:\n{_docstring(meaning, ' ' * 8)}"
        f'        figure: {type_} = self.{form.reader}("{figure.name}")\n        return figure\n'
    )


def _docstring(text: str, indent: str) -> str:
    return textwrap.indent(textwrap.fill(f'"""{text}"""', 100 - len(indent)), indent) + "\n"
