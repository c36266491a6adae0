"""What the calls on many streams return: columns."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from statecast.client.errors import ClientError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class _Rows:
    columns: dict[str, NDArray[Any]]
    """Each is an attribute too, and `rows["name"]`. Times are in UTC, and NaT if there is none."""
    total: int
    """How many rows match, in all pages."""
    next_page_token: str
    """Empty if no rows follow."""
    errors: dict[str, ClientError]
    """By id, the first 100 of the streams that could not be read. They have no rows."""
    error_count: int

    def __len__(self) -> int:
        return len(self.columns["stream_id"])

    def __getattr__(self, name: str) -> NDArray[Any]:
        try:
            column: NDArray[Any] = vars(self)["columns"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no column {name!r}") from None
        return column

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.columns]

    def __repr__(self) -> str:
        unread = f", {self.error_count} streams unread" if self.error_count else ""
        names = ", ".join(self.columns)
        return f"<{type(self).__name__}: {len(self)} of {self.total}{unread}; {names}>"

    def _frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns)


class StreamRows(_Rows):
    """The latest figures of some streams, with a row for each."""

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __iter__(self) -> NoReturn:
        raise TypeError("these are columns: loop over one, such as stream_id, or use to_pandas()")

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame, indexed by stream_id."""
        return self._frame().set_index("stream_id")


@dataclass(frozen=True, slots=True)
class Incident:
    """A stretch in which a stream was away from usual."""

    stream_id: str
    number: int
    start: np.datetime64 | None
    """In UTC, or None if the tick had no time."""
    end: np.datetime64 | None
    """The same, and None while it is open."""
    direction: str
    """above or below."""
    peak_score: float
    value: float
    """The value that was furthest from usual."""
    usual: float
    """The usual value at that tick."""
    group: str
    """What the streams share whose incidents opened together with it; empty if it stands alone."""
    open: bool


class IncidentRows(_Rows):
    """Incidents, with a column for each field of `Incident`. A row of them is an `Incident`."""

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, str):
            return self.columns[key]
        return Incident(*(_cell(self.columns[field.name], key) for field in fields(Incident)))

    def __iter__(self) -> Iterator[Incident]:
        return map(self.__getitem__, range(len(self)))

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame, with a row for each incident."""
        return self._frame()


def _cell(column: NDArray[Any], row: int) -> Any:
    if column.dtype.kind != "M":
        return column.item(row)
    return None if np.isnat(column[row]) else column[row]
