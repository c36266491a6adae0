"""Results as CSV: floats that read back exactly, and text that no spreadsheet will run."""

import os
import secrets
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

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


class CsvWriter:
    """Writes to standard output (None or `-`), or to a file that is replaced only on success."""

    def __init__(self, path: str | Path | None = None) -> None:
        self._names: list[str] | None = None
        self._paths: tuple[Path, Path] | None = None
        self._owned = path is not None and str(path) != "-"
        self._file: IO[bytes] = self._open(Path(path or "")) if self._owned else sys.stdout.buffer

    def _open(self, path: Path) -> IO[bytes]:
        if path.exists() and not path.is_file():  # A device or a pipe cannot be replaced.
            return path.open("wb")
        target = path.resolve()
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        try:
            file = draft.open("xb")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        self._paths = draft, target
        if target.exists():
            shutil.copymode(target, draft)
        return file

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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if self._owned:
                self._file.close()
            # Ctrl-C is how a live pipe is ended, so what it wrote is kept.
            if self._paths and failure in (None, KeyboardInterrupt):
                os.replace(*self._paths)
        finally:
            if self._paths:
                self._paths[0].unlink(missing_ok=True)
