"""The figures that a step gives for its ticks, laid out in one buffer as their table says."""

import math
from collections import namedtuple
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from statecast.figures.shapes import MEAN as MEAN
from statecast.figures.shapes import QUANTILES as QUANTILES
from statecast.figures.shapes import STDDEV as STDDEV
from statecast.figures.shapes import TICK, VALUE, Cell, Figure
from statecast.figures.table import FIGURES
from statecast.figures.table import Names as Names
from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.view_tuples import ViewWriter, compiled_as
from statecast.filters.views import floats_at

_ANSWERED = tuple(figure for figure in FIGURES if not figure.from_driver)
_LEVELS = ("levels", "normal_scores")

if TYPE_CHECKING:

    class _Views(tuple[Floats, ...]):
        _fields: tuple[str, ...]

        def __new__(cls, *views: Floats) -> Self: ...
        def __getattr__(self, name: str) -> Floats: ...
        @classmethod
        def _make(cls, views: Iterable[Floats]) -> Self: ...
        def _asdict(self) -> dict[str, Floats]: ...
        def _replace(self, **views: Floats) -> Self: ...

    class Figures(_Views): ...

    class Answer(_Views): ...

else:
    Figures = namedtuple("Figures", [figure.name for figure in FIGURES])
    """Views of a report's buffer, each with a row per tick. What is not known is NaN."""

    Answer = namedtuple("Answer", [*_LEVELS, *(figure.name for figure in _ANSWERED)])
    """One tick's rows of `Figures`, for an engine to fill on the modelled scale.

    They start as NaN. What the caller does not want has no rows: skip the work for it. A figure
    per tick is a row of one cell, or of none in a replay. `normal_scores` are the standard normal
    quantiles of `levels`.
    """


@dataclass(frozen=True)
class Query:
    """The optional figures that a caller wants. No figure depends on which others are asked for."""

    levels: tuple[float, ...] = ()
    predicted: bool = True
    forecast: bool = True
    states: bool = False  # and learned parameters

    def __post_init__(self) -> None:
        for level in self.levels:
            if not 0 < level < 1:
                raise ValueError(f"a quantile level lies between 0 and 1, got {level}")

    @cached_property
    def level_table(self) -> Floats:
        """The levels, above their standard normal quantiles."""
        scores: Iterable[float] = map(NormalDist().inv_cdf, self.levels)
        return np.array([self.levels, tuple(scores)], np.float64)

    def wants(self, figure: Figure) -> bool:
        return not figure.asked_by or bool(getattr(self, figure.asked_by))


class Layout(NamedTuple):
    shapes: tuple[tuple[int, ...], ...]  # of each figure, for one tick
    width: int  # the numbers of one tick


def layout_of(names: Names, values: int, query: Query) -> Layout:
    """A figure per value or per name has no rows unless the model gives it and it is wanted."""
    shapes: list[tuple[int, ...]] = []
    for figure in FIGURES:
        if figure.per == TICK:
            shapes.append(())
        else:
            rows = values * names.gives(figure) if figure.per == VALUE else len(names.of(figure))
            shapes.append((rows * query.wants(figure), *_cell_shape(figure, len(query.levels))))
    return Layout(tuple(shapes), sum(map(math.prod, shapes)))


def _cell_shape(figure: Figure, levels: int) -> tuple[int, ...]:
    widths = {Cell.MOMENTS: (QUANTILES,), Cell.DISTRIBUTION: (QUANTILES + levels,)}
    return widths.get(figure.cell, ())


def _carving(views: ViewWriter, buffer: Any, ticks: Any, shapes: Any) -> Iterator[Any]:
    start = 0
    for figure, shape in zip(FIGURES, views.members(shapes), strict=True):
        sizes = [ticks.value, *(size.value for size in views.members(shape))]
        if figure.cell is Cell.MOMENTS:
            sizes[-1] = QUANTILES  # as a constant, for the compiler's sake
        yield views.floats_at(buffer, start, sizes)
        start = views.add(start, views.product(sizes))


@compiled_as(Figures, [1 + (f.per != TICK) + len(_cell_shape(f, 0)) for f in FIGURES], _carving)
def _carve(buffer: Floats, ticks: int, shapes: tuple[tuple[int, ...], ...]) -> Figures:
    views, start = [], 0
    for shape in shapes:
        views.append(view := floats_at(buffer, start, (ticks, *shape)))
        start += view.size
    return Figures._make(views)


@inlined
def carve(buffer: Floats, ticks: int, layout: Layout) -> Figures:
    return _carve(buffer, ticks, layout.shapes)


_ANSWER_AXES = [1, 1, *(1 + len(_cell_shape(figure, 0)) for figure in _ANSWERED)]


def _answering(views: ViewWriter, figures: Any, row: Any, level_table: Any) -> Iterator[Any]:
    yield from (views.row(level_table, place) for place in range(len(_LEVELS)))
    for figure, table in zip(FIGURES, views.members(figures), strict=True):
        if not figure.from_driver:
            yield views.row(table, row.value)


@compiled_as(Answer, _ANSWER_AXES, _answering)
def answer_at(figures: Figures, row: int, level_table: Floats) -> Answer:
    tables = (getattr(figures, figure.name) for figure in _ANSWERED)
    rows = (table[row] if table.ndim > 1 else table[row : row + 1] for table in tables)
    return Answer(*level_table, *rows)


_NO_ROWS = [(0, QUANTILES)[:axes] for axes in _ANSWER_AXES]


def _not_answering(views: ViewWriter, buffer: Any) -> Iterator[Any]:
    return (views.floats_at(buffer, 0, shape) for shape in _NO_ROWS)


@compiled_as(Answer, _ANSWER_AXES, _not_answering)
def empty_answer(buffer: Floats) -> Answer:
    """An answer with no rows at all. Any buffer will do."""
    return Answer._make(floats_at(buffer, 0, shape) for shape in _NO_ROWS)


class Report(NamedTuple):
    """What became of each tick of a step. A tick that was not applied has NaN figures."""

    statuses: Integers  # of `Status`
    tick_counts: Integers  # its stream's, after the tick
    sequences: np.ndarray[tuple[int], np.dtype[np.uint64]]  # its stream's, after the tick
    buffer: Floats
    layout: Layout

    def figures(self) -> Figures:
        return _carve(self.buffer, len(self.statuses), self.layout.shapes)
