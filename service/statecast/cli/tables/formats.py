"""Tell a file's format from its first bytes, whatever its name."""

import argparse
import os
import re
import zlib
from collections.abc import Iterator
from itertools import chain

from statecast.cli.tables.cells import Source
from statecast.cli.tables.delimited import DelimitedSource
from statecast.cli.tables.json_records import JsonSource, without_asides
from statecast.cli.tables.parquet import ParquetSource
from statecast.cli.tables.pieces import PIECE_BYTES, read_pieces
from statecast.cli.tables.table import TableError
from statecast.cli.tables.text import detect_encoding, read_lines
from statecast.cli.tables.workbook import WorkbookSource

_NEAR_THE_TOP = 300
_GZIP = 16 + zlib.MAX_WBITS


def open_source(arguments: argparse.Namespace) -> Source:
    path = str(arguments.file)
    pieces = read_pieces(path)
    head = next(pieces, b"")
    if compressed := head.startswith(b"\x1f\x8b"):
        pieces = _inflate(chain([head], pieces))
        head = next(pieces, b"")
    pieces = chain([head], pieces)
    # The lines above a header may name its columns too, unless they are another table.
    first_line = arguments.header_line if (arguments.header_line or 0) > _NEAR_THE_TOP else 1
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return WorkbookSource(b"".join(pieces), arguments.sheet, first_line, arguments.last_line)
    if head.startswith(b"PAR1\x15"):
        on_disk = path != "-" and os.path.isfile(path) and not compressed
        return ParquetSource(os.path.abspath(path) if on_disk else b"".join(pieces))
    names = [*arguments.column, *arguments.input, *arguments.time]
    encoding = arguments.encoding or detect_encoding(head, names)
    texts = _between(read_lines(pieces, encoding), first_line, arguments.last_line)
    first = ""
    while not without_asides(first).strip() and (text := next(texts, "")):
        first += text
    if not first.strip():
        raise TableError("the file is empty")
    if re.match(r"\s*<(!doctype|html|\?xml)", first, re.IGNORECASE):
        raise TableError("this is a web page or XML, not a table; did a download fail?")
    if re.match(r"\s*(\{|\[\s*(\{|\Z))", without_asides(first)):
        return JsonSource(chain([first], texts))
    return DelimitedSource(chain([first], texts), encoding, arguments.separator)


def _between(texts: Iterator[str], first: int, last: int | None) -> Iterator[str]:
    """Whole lines, with those before `first` left blank, and none after `last`."""
    line = 1
    for text in texts:
        if line < first or last is not None:
            lines = list(enumerate(text.split("\n")[:-1], line))
            line += len(lines)
            kept = (one * (n >= first) + "\n" for n, one in lines if last is None or n <= last)
            text = "".join(kept)
        if text:
            yield text
        if last is not None and line > last:
            return


def _inflate(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Undo gzip, of one member or several, in pieces of bounded size."""
    inflater = zlib.decompressobj(_GZIP)
    try:
        for data in pieces:
            while data:
                if inflater.eof:
                    inflater = zlib.decompressobj(_GZIP)
                if piece := inflater.decompress(data, PIECE_BYTES):
                    yield piece
                data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
    except zlib.error as error:
        raise TableError(f"this gzip file is damaged ({error})") from None
    if not inflater.eof:
        raise TableError("this gzip file is cut short")
