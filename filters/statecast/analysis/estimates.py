# Generated from statecast/figures/table.py by `make proto`. Do not edit.
"""What a filter says after a tick."""

from statecast.analysis.readings import Distribution, Reading, Spread


class Estimate(Reading):
    """The figures of one tick. A tuple has an entry for each value. What is not known is NaN."""

    @property
    def predicted(self) -> tuple[Distribution, ...]:
        """What was expected of this tick, on the scale sent."""
        figure: tuple[Distribution, ...] = self._distributions("predicted")
        return figure

    @property
    def forecast(self) -> tuple[Distribution, ...]:
        """The next tick, on the scale sent."""
        figure: tuple[Distribution, ...] = self._distributions("forecast")
        return figure

    @property
    def volatility(self) -> tuple[float, ...]:
        """The standard deviation of the next tick, on the modelled scale."""
        figure: tuple[float, ...] = self._numbers("volatility")
        return figure

    @property
    def surprise(self) -> tuple[float, ...]:
        """How many standard deviations each value was from what the other values implied. Empty if
        the model does not give it."""
        figure: tuple[float, ...] = self._numbers("surprise")
        return figure

    @property
    def regime_probabilities(self) -> dict[str, float]:
        """The probability of each regime."""
        figure: dict[str, float] = self._named("regimes")
        return figure

    @property
    def states(self) -> dict[str, Spread]:
        """The model's states."""
        figure: dict[str, Spread] = self._spreads("states")
        return figure

    @property
    def parameters(self) -> dict[str, Spread]:
        """The parameters that are learned online."""
        figure: dict[str, Spread] = self._spreads("parameters")
        return figure

    @property
    def log_likelihood(self) -> float:
        """The log density of this tick under what was predicted."""
        figure: float = self._number("log_likelihood")
        return figure

    @property
    def anomaly_score(self) -> float:
        """-log10 of this tick's two-sided tail probability."""
        figure: float = self._number("anomaly_score")
        return figure

    @property
    def warming_up(self) -> bool:
        """Whether the filter has seen too little to say."""
        figure: bool = self._flag("warming_up")
        return figure

    @property
    def revised_regime_probabilities(self) -> dict[str, float]:
        """The regimes of the tick before, given this one. Empty if the model does not give it."""
        figure: dict[str, float] = self._named("revised_regimes")
        return figure

    @property
    def diagnostics(self) -> dict[str, float]:
        """The filter's own health, such as effective_sample_size."""
        figure: dict[str, float] = self._named("diagnostics")
        return figure

    @property
    def usual(self) -> tuple[float, ...]:
        """What this tick would be if nothing were wrong, on the scale sent. Empty if the model does
        not give it."""
        figure: tuple[float, ...] = self._numbers("usual")
        return figure

    @property
    def usual_lower(self) -> tuple[float, ...]:
        """The lower end of the band in which the stream usually lies. Empty if the model does not
        give it."""
        figure: tuple[float, ...] = self._numbers("usual_lower")
        return figure

    @property
    def usual_upper(self) -> tuple[float, ...]:
        """The upper end of the band in which the stream usually lies. Empty if the model does not
        give it."""
        figure: tuple[float, ...] = self._numbers("usual_upper")
        return figure

    @property
    def incident_score(self) -> float | None:
        """How far from usual the stream is. An incident opens when this reaches 1. None if the
        model does not give it."""
        figure: float | None = self._number("incident_score")
        return figure

    @property
    def incident(self) -> int | None:
        """The number of the stream's open incident, from 1, or else 0. None if the model does not
        give it."""
        figure: int | None = self._integer("incident")
        return figure
