"""Figures as columns: those of a batch, and those of `run` and `send`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from statecast.figures.shapes import MEAN, STDDEV, TICK, VALUE, Cell, Figure

Column: TypeAlias = NDArray[Any]
Parts: TypeAlias = Mapping[Figure, Sequence[Any]]
"""Each figure's parts, as `split` gives them. A named figure's part is a map of columns."""

_ZEROED: dict[Cell, type] = {Cell.INTEGER: np.int64, Cell.FLAG: np.bool_}


def blank(figure: Figure, shape: tuple[int, ...]) -> Column:
    """A column of what stands for a figure that is not known."""
    if dtype := _ZEROED.get(figure.cell):
        return np.zeros(shape, dtype)
    column = np.empty(shape)
    column.fill(np.nan)  # in half the time of np.full
    return column


def split(figure: Figure, table: Column, quantiles: Sequence[int] | slice) -> tuple[Column, ...]:
    """A report's rows of a figure, in the parts that `batch_fields` names."""
    if figure.cell is Cell.NUMBER:
        return (table,)
    if figure.cell is Cell.DISTRIBUTION:
        return table[..., MEAN], table[..., STDDEV], table[..., quantiles]
    if figure.cell is Cell.MOMENTS:
        return table[..., MEAN], table[..., STDDEV]
    return (table == 1 if figure.cell is Cell.FLAG else np.nan_to_num(table).astype(np.int64),)


def value_columns(
    parts: Parts, name: str, position: int, levels: Sequence[float]
) -> dict[str, Column]:
    """The results of one value."""
    columns = {}
    for figure, (numbers, *spread) in parts.items():
        if figure.per == VALUE:
            title = figure.column.format(name)
            columns[title] = numbers[:, position]
            if spread:
                columns[f"{title}_stddev"] = spread[0][:, position]
                stem = name if figure.name == "predicted" else title
                for level, column in zip(levels, spread[1][:, position].T, strict=True):
                    columns[f"{stem}.q{np.format_float_positional(level)}"] = column
    return columns


def shared_columns(parts: Parts) -> dict[str, Column]:
    """The results that belong to no one value."""
    columns = {}
    for figure, (numbers, *spread) in parts.items():
        if figure.per == TICK:
            columns[figure.column] = numbers
        elif figure.is_named:
            for name, column in numbers.items():
                columns[title := figure.column.format(name)] = column
                if spread:
                    columns[f"{title}.stddev"] = spread[0][name]
    return columns
