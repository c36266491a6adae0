"""JSON files, with an object for each row."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from statecast.cli.tables.cells import HEAD_ROWS, Block, Row, as_text, blocks_of
from statecast.cli.tables.table import TableError


def without_asides(text: str) -> str:
    """The same lines, with comments and Markdown's fences left blank."""
    return re.sub(r"(?m)^[ \t]*(```|//).*", "", text)


class JsonSource:
    """JSON Lines, or one JSON array, of objects. The first objects' keys name the columns."""

    description = "JSON"
    separator: str | None = None
    header_line: int | None = -1

    def __init__(self, texts: Iterator[str]) -> None:
        self._runs = self._parse(texts)
        self._first: list[tuple[int, dict[str, Any]]] = []
        self._names: list[str] = []
        self.head: list[Row] = []
        self.extend_head()

    def extend_head(self) -> bool:
        if len(self.head) >= HEAD_ROWS or (run := next(self._runs, None)) is None:
            return False
        self._first += run
        self._names = list(dict.fromkeys(key for _, record in self._first for key in record))
        self.head = [Row(-1, self._names), *self._rows(self._first[:HEAD_ROWS])]
        return True

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        for run in chain([self._first], self._runs):
            yield from blocks_of(self._rows(run), width)

    def _rows(self, run: list[tuple[int, dict[str, Any]]]) -> list[Row]:
        return [Row(line, [as_text(record.get(n)) for n in self._names]) for line, record in run]

    @staticmethod
    def _parse(texts: Iterator[str]) -> Iterator[list[tuple[int, dict[str, Any]]]]:
        line, texts = 1, map(without_asides, texts)
        for text in texts:
            if line == 1 and text.lstrip().startswith("["):
                records = _load(text + "".join(texts), 1)
                yield [(row, _as_object(item, row)) for row, item in enumerate(records, 1)]
                return
            lines = enumerate(text.split("\n")[:-1], line)
            yield [(n, _as_object(_load(item, n), n)) for n, item in lines if item.strip()]
            line += text.count("\n")


def _load(text: str, line: int) -> Any:
    try:
        return json.loads(text, parse_float=str, parse_int=str)
    except json.JSONDecodeError as error:
        raise TableError(f"line {line + error.lineno - 1} is not JSON: {error.msg}") from None
    except RecursionError:
        raise TableError(f"line {line} is nested too deeply") from None


def _as_object(item: object, line: int) -> dict[str, Any]:
    if not isinstance(item, dict):
        raise TableError(f'line {line} is not a JSON object such as {{"value": 1.5}}')
    return item
