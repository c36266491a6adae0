"""What the reader gives to a command."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from statecast.analysis.tables.series import grouped

KEY_JOINT = "\x1f"


class TableError(ValueError):
    """A file cannot be read as it is. The message names the place, the cause and the remedy."""


@dataclass(frozen=True)
class Table:
    """Some or all rows of a file, oldest first."""

    value_names: tuple[str, ...]
    input_names: tuple[str, ...]
    values: NDArray[np.float64]
    """A row per tick and a column per value. NaN is missing."""
    inputs: NDArray[np.float64]
    time_labels: list[str]
    """ISO 8601, or the file's own index, or row numbers from 1."""
    time_nanos: NDArray[np.int64] | None
    """Since 1970, where the times are dates or instants."""
    lines: NDArray[np.int64]
    """Where each row stands in the file."""
    key_names: tuple[str, ...] = ()
    keys: list[str] | None = None
    """The series that each row belongs to, in a long table: its keys, joined by `KEY_JOINT`."""
    zone: str | None = None
    """That of --time-zone, or one that has the offsets which the times name."""

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: NDArray[np.intp]) -> "Table":
        """The rows at these positions, in this order."""
        positions = rows.tolist()
        return replace(
            self,
            values=self.values[rows],
            inputs=self.inputs[rows],
            time_labels=[self.time_labels[row] for row in positions],
            time_nanos=None if self.time_nanos is None else self.time_nanos[rows],
            lines=self.lines[rows],
            keys=None if self.keys is None else [self.keys[row] for row in positions],
        )

    def pieces(self, size: int) -> Iterator["Table"]:
        """Its rows in order, at most so many at a time."""
        if len(self) <= size:
            yield self
            return
        for start in range(0, len(self), size):
            yield self.take(np.arange(start, min(start + size, len(self))))

    def series(self) -> tuple[list[str], NDArray[np.int64]]:
        """The keys in their order of appearance, and each row's position among them."""
        if self.keys is None:
            return [""], np.zeros(len(self), np.int64)
        encoded = pa.array(self.keys, pa.string()).dictionary_encode()
        return encoded.dictionary.to_pylist(), np.array(encoded.indices, np.int64)

    def rows_by_key(self) -> dict[str, NDArray[np.intp]]:
        """The positions of each series' rows. A table of one series has an empty key."""
        keys, codes = self.series()
        rows, bounds = grouped(codes)
        return dict(zip(keys, np.split(rows, bounds[1:-1]), strict=False))

    def key_columns(self, keys: list[str]) -> dict[str, list[str]]:
        """Some keys, as the columns that they came from."""
        if len(self.key_names) < 2:
            return dict.fromkeys(self.key_names, keys)
        parts = [key.split(KEY_JOINT, len(self.key_names) - 1) for key in keys]
        return {name: [one[n] for one in parts] for n, name in enumerate(self.key_names)}

    def describe(self, key: str) -> str:
        return ", ".join(f"{name}={own[0]!r}" for name, own in self.key_columns([key]).items())

    def labels(self) -> dict[str, list[str]]:
        """The columns that come before the results of these rows."""
        if "time" in self.key_names:
            raise TableError("a result is named 'time' too; rename the column of --by")
        return {"time": self.time_labels, **self.key_columns(self.keys or [])}


def concatenate(chunks: Sequence[Table]) -> Table:
    """One table from the chunks of one file."""
    first = chunks[0]
    nanos = [chunk.time_nanos for chunk in chunks if chunk.time_nanos is not None]
    return replace(
        first,
        values=np.concatenate([chunk.values for chunk in chunks]),
        inputs=np.concatenate([chunk.inputs for chunk in chunks]),
        time_labels=list(chain.from_iterable(chunk.time_labels for chunk in chunks)),
        time_nanos=np.concatenate(nanos) if len(nanos) == len(chunks) else None,
        lines=np.concatenate([chunk.lines for chunk in chunks]),
        keys=None if first.keys is None else [key for c in chunks for key in c.keys or ()],
    )
