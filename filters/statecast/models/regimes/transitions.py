"""The `transition` key: how regimes follow each other, given in numbers or learned."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from statecast.models.grammar import Finite, NameList, Section
from statecast.models.parameters import Real, Unknown

MOST_REGIMES = 16
LARGEST_SIZE = 32  # of the states, of the values and of the inputs

Names = Annotated[NameList, Field(max_length=LARGEST_SIZE)]

Memory = Annotated[Finite, Field(ge=10)]  # in ticks


def _sums_to_one(row: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(row) - 1) > 1e-3:
        raise ValueError(f"the probabilities of a row must sum to 1, got {sum(row):g}")
    return row


def _as_rows(given: Any) -> Any:
    flat = isinstance(given, list | tuple) and not any(isinstance(x, list | tuple) for x in given)
    return [given] if flat else given


Probabilities = Annotated[
    tuple[Annotated[Finite, Field(ge=0, le=1)], ...],
    Field(max_length=MOST_REGIMES),
    AfterValidator(_sums_to_one),
]
# From a row's regime to a column's. A single row holds whatever the regime before.
Rows = Annotated[
    tuple[Probabilities, ...], Field(max_length=MOST_REGIMES), BeforeValidator(_as_rows)
]

# What a unit of an input adds to the log of each chance, before each row is made to sum to 1.
CoefficientRows = Annotated[
    tuple[Annotated[tuple[Real, ...], Field(max_length=MOST_REGIMES)], ...],
    Field(max_length=MOST_REGIMES),
    BeforeValidator(_as_rows),
]


class LearnedTransition(Section):
    """A transition that is learned online, or by `fit`. A 0 in `start` stays 0."""

    start: Rows | None = None  # by default, regimes last for 10 steps
    weight: Annotated[Finite, Field(gt=0)] = 10.0  # the ticks that `start` is worth
    memory: Memory = 1000.0


def _form(given: Any) -> str:
    return "<learned>" if isinstance(given, dict | LearnedTransition) else "<rows>"


Transition = Annotated[
    Annotated[Rows, Tag("<rows>")] | Annotated[LearnedTransition, Tag("<learned>")],
    Discriminator(_form),
]


def transition_rows(transition: Transition, regimes: int) -> list[list[float]]:
    """The rows that a transition gives or starts from, each summing to exactly 1."""
    rows = transition.start if isinstance(transition, LearnedTransition) else transition
    if rows is None:
        leave = 0.1 / max(regimes - 1, 1)
        rows = tuple(
            tuple(0.9 if i == j else leave for j in range(regimes)) for i in range(regimes)
        )
    if len(rows) not in (1, regimes) or any(len(row) != regimes for row in rows):
        raise ValueError(
            f"transition: with {regimes} regimes it is one row of {regimes} probabilities, "
            f"or {regimes} such rows"
        )
    return [[chance / sum(row) for chance in row] for row in rows]


def open_coefficients(rows: list[list[float]]) -> CoefficientRows:
    """An unknown for each chance that is not 0, against staying, or else the row's first such."""
    references = [
        i if len(rows) > 1 and row[i] else row.index(next(filter(None, row)))
        for i, row in enumerate(rows)
    ]
    return tuple(
        tuple(Unknown() if chance and j != reference else 0.0 for j, chance in enumerate(row))
        for row, reference in zip(rows, references, strict=True)
    )
