"""The kind that needs no choices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from statecast.models.grammar import Finite, NameList, WhenNotStored, duration_nanos, listed
from statecast.models.incidents import Incidents, IncidentsKey
from statecast.models.model import ENOUGH_TO_LEARN, Example, Model
from statecast.models.zones import TimeZone

if TYPE_CHECKING:
    from statecast.filters.engine import Engine

_LONGEST_PERIOD = 1e12
_DAY, _CYCLES = 86_400.0, 4  # a season takes so many cycles to learn well


def _period(given: Any) -> float | str:
    if isinstance(given, str):
        try:
            given = float(given)
        except ValueError:
            duration_nanos(given)
            return str(given).replace(" ", "")
    if not isinstance(given, int | float) or not 2 <= given <= _LONGEST_PERIOD:
        raise ValueError(f"a period is 2 steps or more, or a duration such as 1d; got {given!r}")
    return float(given)


Period = Annotated[float | str, BeforeValidator(_period)]


class Auto(Model):
    """Any series, with no tuning: it learns the level, trend, seasons, volatility and tails."""

    examples = (
        Example({}, ignores_scale=True),
        Example({"periods": [5, "1h"], "time_zone": "Europe/Berlin"}, ignores_scale=True),
        Example({"transform": "log_return"}, takes="positives", ignores_scale=True),
        Example({"inputs": ["x"]}, ignores_scale=True),
        Example({"incidents": {"adopt_after": 30}}, ignores_scale=True),
    )

    keeps_time = "inferred"
    takes_any_inputs = True
    tuning_keys = ("min_band_width",)

    kind: str = "auto"
    periods: Annotated[tuple[Period, ...], Field(max_length=3), BeforeValidator(listed)] = ()
    """Up to three seasons to try beside the calendar's, in steps or as durations such as 1h."""
    time_zone: TimeZone = "UTC"
    """The zone whose clocks the seasons follow, such as Europe/Berlin."""
    incidents: Annotated[IncidentsKey, WhenNotStored(False)] = Incidents()
    """Whether to keep a usual value and open incidents: true, false, or a map of settings."""
    min_band_width: Annotated[Finite, Field(ge=0, le=1e100)] = 0.0
    """The least width of the central 90% band, on the modelled scale."""
    inputs: Annotated[NameList, Field(max_length=8)] | None = None
    """Up to eight inputs, such as a price or a promotion, whose effects are learned."""

    @property
    def input_names(self) -> Sequence[str]:
        return self.inputs or ()

    def lost_beyond(self, ticks: int, seconds: float | None) -> str | None:
        steps = [period for period in self.periods if not isinstance(period, str)]
        spans = [duration_nanos(period) / 1e9 for period in self.periods if isinstance(period, str)]
        if seconds:  # and the longest of the calendar's seasons that such ticks show
            spans.append(_DAY * (365 if seconds / ticks > _DAY / 2 else 7))
        if ticks < _CYCLES * max(steps, default=0) or (
            seconds and seconds < 0.95 * _CYCLES * max(spans)
        ):
            return "its seasons"
        return "its spreads and tails" if ticks < ENOUGH_TO_LEARN // 2 else None

    def engine(self) -> "Engine":
        from statecast.filters.ensemble.engine import EnsembleEngine

        periods = [
            (duration_nanos(period) / 1e9, 0.0) if isinstance(period, str) else (0.0, period)
            for period in self.periods
        ]
        return EnsembleEngine(
            periods,
            sums=self.takes_differences,
            least_width=self.min_band_width,
            signed=self.transform in ("log", "log_return"),
        )
