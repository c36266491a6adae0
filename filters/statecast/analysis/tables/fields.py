"""A frame's columns and the levels of its index, seen as the head of a file is."""

import datetime
from collections.abc import Hashable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from statecast.analysis.tables import dates
from statecast.analysis.tables.frame_times import texts_of
from statecast.analysis.tables.time_columns import PLAIN_NUMBER, Kind

Labelled: TypeAlias = "pd.Series[Any] | pd.DataFrame"

_HEAD_ROWS = 400


def as_pandas(data: Any) -> Any:
    """A table that offers Arrow's C interface as a DataFrame, and anything else as it is."""
    if data is None or isinstance(data, pd.Series | pd.DataFrame | np.ndarray | list):
        return data
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # a lazy frame
        data = data.collect()
    if not hasattr(data, "__arrow_c_stream__"):
        return data
    import pyarrow as pa

    stream = pa.chunked_array(data)
    if not pa.types.is_struct(stream.type):  # one column, which is taken as an array is
        return stream.to_pandas().array if pa.types.is_timestamp(stream.type) else data
    table = data if isinstance(data, pa.Table) else pa.Table.from_struct_array(stream)
    return table.to_pandas(date_as_object=False)


class Fields:
    """The columns of a frame, and then the levels of its index if it has several or a name."""

    def __init__(self, data: Labelled) -> None:
        self._data, index = data, data.index
        own = data.columns.tolist() if isinstance(data, pd.DataFrame) else [data.name]
        self.width = len(own)
        self._cells: dict[int, pd.Index] = {}
        is_field = index.nlevels > 1 or index.name is not None
        levels = [level if name is None else name for level, name in enumerate(index.names)]
        self.labels: list[Hashable] = own + levels * is_field
        self.names = [f"{label}" for label in self.labels]

    def __getitem__(self, field: int) -> pd.Index:
        if field not in self._cells:
            if field < self.width:
                self._cells[field] = pd.Index(
                    self._column(field).array, name=self.labels[field], copy=False
                )
            else:
                self._cells[field] = self._data.index.get_level_values(field - self.width)
        return self._cells[field]

    def without(self, fields: list[int]) -> Labelled:
        """The data without these columns. One that is left alone is a Series."""
        kept = [field for field in range(self.width) if field not in fields]
        if len(kept) == self.width > 1 or isinstance(self._data, pd.Series):
            return self._data
        return self._data.take(kept, axis=1) if len(kept) != 1 else self._column(kept[0])

    def _column(self, field: int) -> "pd.Series[Any]":
        data = self._data
        if isinstance(data, pd.Series):
            return data
        return data[self.labels[field]] if data.columns.is_unique else data.iloc[:, field]

    def sample(self, column: int) -> list[str]:
        return texts_of(self[column][:_HEAD_ROWS].dropna())

    @cached_property
    def kinds(self) -> list[Kind]:
        data = self._data
        types = data.dtypes.tolist() if isinstance(data, pd.DataFrame) else [data.dtype]
        types += [self[level].dtype for level in range(self.width, len(self.names))]
        return [self._kind(field, dtype) for field, dtype in enumerate(types)]

    def _kind(self, field: int, dtype: Any) -> Kind:
        if dtype.kind in "fiubcm":
            return Kind.NUMBER
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
            return Kind.DATE
        cells = self[field][:_HEAD_ROWS].dropna()
        if not len(cells):
            return Kind.EMPTY
        if isinstance(cells[0], datetime.date | pd.Period):
            return Kind.DATE
        texts = texts_of(cells[[0, len(cells) // 2, -1]])
        if sum(map(dates.looks_like_date, texts)) > 1:
            return Kind.DATE
        if all(map(dates.is_clock, texts)):
            return Kind.CLOCK
        is_number = any(PLAIN_NUMBER.fullmatch(text) or text in ("True", "False") for text in texts)
        return Kind.NUMBER if is_number else Kind.TEXT

    def find(self, name: Hashable, argument: str) -> int:
        if name not in self.labels:
            known = ", ".join(map(repr, self.labels))
            raise ValueError(f"`{argument}` names no column: got {name!r}, and there are {known}")
        return self.labels.index(name)
