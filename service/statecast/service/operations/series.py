"""Which of the series that are written to the server become streams, by its rules."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from statecast.models.grammar import duration_nanos
from statecast.service.errors import quoted
from statecast.service.rules import Rule
from statecast.service.series_ids import series_id

_log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Series:
    stream_id: str
    thin: int  # milliseconds, or 0 for every sample
    on_grid: bool  # its model rounds time to whole steps, so a thinned tick is dated by its step
    # The last step for which this process saw the store hold a tick. It only saves work.
    taken: int = -1

    def step_of(self, milliseconds: int) -> int:
        """When the step starts that this time is in, if the series is thinned."""
        return milliseconds - milliseconds % self.thin


Sample: TypeAlias = tuple[int, int, Series]  # its time in milliseconds, and the bits of its value


class Selector:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self._starts = tuple({re.split(r"[*?]", rule.match)[0] for rule in rules})
        self._names = {
            start[:at] for start in self._starts for at, c in enumerate(start) if c == "{"
        }
        self._has_warned = False

    def may_match(self, name: str) -> bool:
        """A quick test of a metric's name, with its prefix. It passes all that `select` would."""
        return name.startswith(self._starts) or name in self._names

    def select(self, prefix: str, labels: Mapping[str, str]) -> Series | None:
        """To Prometheus, a label that is empty is one that is absent."""
        others = {key: text for key, text in labels.items() if text}
        name = others.pop("__name__", "")
        stream_id = series_id(prefix + name, others)
        if not (rules := [rule for rule in self._rules if rule.pattern.match(stream_id)]):
            return None
        model = next((rule.model for rule in rules if rule.model), None)
        if name.endswith("_total") and (model is None or model.transform == "none"):
            self._warn_of_counter(stream_id)
        thin = next((round(duration_nanos(rule.thin) / 1e6) for rule in rules if rule.thin), 0)
        return Series(stream_id, thin, bool(thin and model and model.has_whole_lags))

    def _warn_of_counter(self, stream_id: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            advice = "give its rule a model with `transform: rate`"
            _log.warning("%s looks like a counter; %s", quoted(stream_id), advice)
