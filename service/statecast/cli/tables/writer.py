"""Results as CSV: floats that read back exactly, and text that no spreadsheet will run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.cli.output_file import output_file

Column = NDArray[Any] | Sequence[str]
_ROWS_AT_ONCE = 16_384


def _safe(texts: pa.Array) -> pa.Array:
    """An apostrophe keeps a spreadsheet from taking text for a formula. Numbers need none."""
    if not pc.any(pc.match_substring_regex(texts, r'^[=+\-@\s]|[",;\t\r\n]')).as_py():
        return texts
    formula = pc.and_not(
        pc.match_substring_regex(texts, r"^(\s*[=+\-@]|[\t\r])"),
        pc.match_substring_regex(texts, r"^[-+]\d+(\.\d*)?([eE][-+]?\d+)?$"),
    )
    texts = pc.if_else(formula, pc.binary_join_element_wise("'", texts, ""), texts)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, r'[",;\t\r\n]'), quoted, texts)


def _cells(column: Column) -> pa.Array:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return pa.array(column, from_pandas=True).cast(pa.string()).fill_null("")
    return _safe(pa.array(column, pa.string()).fill_null(""))


def _lines(columns: list[pa.Array]) -> memoryview:
    rows = pc.binary_join_element_wise(*columns, ",")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
    return memoryview(whole[0].as_buffer())


def beside(labels: Mapping[str, Column], results: Mapping[str, Column]) -> dict[str, Column]:
    """The columns that label some rows, and then their results."""
    if clash := labels.keys() & results.keys():
        raise ValueError(f"a result is named {clash.pop()!r} too; rename that column")
    return {**labels, **results}


class CsvWriter:
    """Writes to standard output (None or `-`), or to a file that is replaced only on success."""

    def __init__(self, path: str | Path | None = None) -> None:
        self._names: list[str] | None = None
        self._output = output_file(path)

    def __enter__(self) -> Self:
        self._file = self._output.__enter__()
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: Any) -> None:
        if failure is KeyboardInterrupt:  # That is how a live pipe is ended, so its rows are kept.
            failure, details = None, (None, None)
        self._output.__exit__(failure, *details)

    def write(self, columns: Mapping[str, Column]) -> None:
        """Write some rows, and flush. The first call's names are the header. NaN is left empty."""
        if self._names is None:
            self._names = list(columns)
            self._file.write(",".join(_cells(self._names).to_pylist()).encode() + b"\n")
        for start in range(0, len(columns[self._names[0]]), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            self._file.write(_lines([_cells(columns[name][rows]) for name in self._names]))
            self._file.write(b"\n")
        self._file.flush()
