"""A query, and the ids of the streams that its series become."""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from statecast.service.series_ids import series_id

_NAMED = re.compile(r"([A-Za-z_][\w:./-]*)=(?![=~])(.+)", re.DOTALL)
_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_SELECTOR = re.compile(rf"""([A-Za-z_:][\w:]*)?\s*(\{{(?:[^"'`{{}}]|{_QUOTED})*\}})?""")


class Source(NamedTuple):
    name: str  # empty: each series goes by its metric's name
    query: str

    @classmethod
    def parse(cls, text: str) -> Self:
        if named := _NAMED.fullmatch(text):
            return cls(named[1], named[2].strip())
        query = text.strip()
        return cls("" if _SELECTOR.fullmatch(query) else " ".join(query.split()), query)

    @property
    def is_raw_counter(self) -> bool:
        selector = _SELECTOR.fullmatch(self.query)
        return bool(selector and (selector[1] or "").endswith("_total"))

    def expression(self, step: int) -> str:
        """A bare selector repeats its last sample for five minutes, so look back one step only.

        A millisecond less, because before Prometheus 3 a range holds both of its ends.
        """
        if self.query and _SELECTOR.fullmatch(self.query):
            return f"last_over_time({self.query}[{step - 1}ms])"
        return self.query

    def stream_id(self, prefix: str, labels: Mapping[str, str]) -> str:
        name = self.name or labels.get("__name__", "")
        selector = _SELECTOR.fullmatch(self.query)
        # A name of the user's must not merge the several metrics that a selector can match.
        keeps_metric = self.name and selector and not selector[1]
        kept = {key: text for key, text in labels.items() if key != "__name__" or keeps_metric}
        return series_id(prefix + name, kept)
