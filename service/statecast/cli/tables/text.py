"""From bytes in an unknown encoding to whole lines of text."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence

from statecast.cli.tables.table import TableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp932", "cp1250", "cp1251", "gb18030", "cp949", "cp950", "euc_jp"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850"),
)
_LONGEST_LINE = 64 << 20


def _decode(head: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return None


def _is_japanese(head: bytes) -> bool:
    """Kana and everyday kanji lead with 81-9F, where Western text has only stray punctuation."""
    text = _decode(head, "cp932") or ""
    wide = re.findall(r"[^\x00-\x7f]", text)
    in_latin_words = re.findall(r"[a-z][^\x00-\x7f]", text)
    everyday = sum(0x81 <= character.encode("cp932")[0] <= 0x9F for character in wide)
    return everyday - len(in_latin_words) > 0.6 * len(wide)


def detect_encoding(head: bytes, names: Sequence[str]) -> str:
    """The encoding of a file that starts so, and may hold columns of these names."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head[:4096]:
        even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
        if abs(even - odd) >= len(head[:4096]) / 8:
            return "utf-16-le" if odd > even else "utf-16-be"
        if re.search(rb"[\x01-\x08\x0e-\x19]", head[:4096]):
            raise TableError("this is not text, a workbook or Parquet")
    if _decode(head, "utf-8") is not None:
        return "utf-8"
    telling = b"\n".join([line for line in head.splitlines() if not line.isascii()][:200]) + b"\n"
    return _detect_code_page(telling, [name.casefold() for name in names if not name.isascii()])


def _detect_code_page(sample: bytes, names: Sequence[str]) -> str:
    for encoding in _CODE_PAGES if names else ():
        if all(name in (_decode(sample, encoding) or "").casefold() for name in names):
            return encoding
    if _is_japanese(sample):
        return "cp932"
    if not re.search(rb"[\x80-\xff]{3}", sample) and _decode(sample, "cp1252"):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    if best is None:
        raise TableError("the text is not UTF-8, and its encoding is unclear; give --encoding")
    return best.encoding


def read_lines(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Runs of whole lines, each line ending in a line feed whatever it ended in before."""
    rest, after_return = "", False
    for text in _decode_pieces(pieces, encoding):
        if after_return:
            text = text.removeprefix("\n")
        after_return = text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\0", " ")  # Exports of fixed width pad their cells with it.
        whole, line_feed, rest = (rest + text).rpartition("\n")
        if len(rest) > _LONGEST_LINE:
            raise TableError(f"a line is longer than {_LONGEST_LINE >> 20} MB")
        if line_feed:
            yield whole + line_feed
    if rest := rest.rstrip("\x1a"):
        yield rest + "\n"


def _decode_pieces(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    try:
        "".encode(encoding)
    except LookupError:
        raise TableError(f"--encoding {encoding} is not a known encoding") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for count, piece in enumerate(pieces):
            text = decoder.decode(piece)
            yield text if count else text.lstrip("\ufeff")
        yield decoder.decode(b"", final=True)
    except UnicodeError:
        raise TableError(f"the text is not all {encoding}; name it with --encoding") from None
