"""The id of the stream that a Prometheus series becomes, whether it is followed or written."""

import hashlib
import json
from collections.abc import Mapping

from statecast.service.limits import STREAM_ID_BYTES


def series_id(name: str, labels: Mapping[str, str]) -> str:
    """As in `up{job="api"}`. One that would be too long is cut, and ends in a hash."""
    pairs = ",".join(
        f"{key if key.isascii() and key.isidentifier() else _quoted(key)}={_quoted(text)}"
        for key, text in sorted(labels.items())
    )
    whole = (name + (f"{{{pairs}}}" if pairs else "")).encode()
    if len(whole) <= STREAM_ID_BYTES:
        return whole.decode()
    digest = hashlib.sha256(whole).hexdigest()[:16]
    return f"{whole[: STREAM_ID_BYTES - len(digest) - 1].decode(errors='ignore')}#{digest}"


def _quoted(text: str) -> str:
    if not text.isprintable():
        return json.dumps(text)
    return json.dumps(text, ensure_ascii=False) if '"' in text or "\\" in text else f'"{text}"'
