"""Which streams have gauges."""

import re
from collections.abc import Sequence

from statecast.service.rules import id_pattern
from statecast.service.watching.reader import Reader

_IDS_AT_ONCE = 1_000


async def select(reader: Reader, patterns: Sequence[str], count: int) -> list[str]:
    """The first `count` streams that match. Each pattern's come before the next one's."""
    chosen: dict[str, None] = {}
    for pattern in patterns:
        prefix, matches, after = re.split(r"[*?]", pattern)[0], id_pattern(pattern).match, ""
        while len(chosen) < count:
            stream_ids = await reader.ids(prefix, _IDS_AT_ONCE, after)
            chosen |= dict.fromkeys(filter(matches, stream_ids))
            if len(stream_ids) < _IDS_AT_ONCE:
                break
            after = stream_ids[-1]
    return list(chosen)[:count]
