"""Every figure that a tick reports, and its name on each way out.

docs/architecture.md says how to add one. Run `make proto` after any change here.
"""

from typing import NamedTuple

from statecast.figures.shapes import TICK, VALUE, Cell, Figure, Gauge, Shows


class Names(NamedTuple):
    """The names of what an engine reports, in its order."""

    regimes: tuple[str, ...] = ("steady",)
    states: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()  # those that are learned online
    diagnostics: tuple[str, ...] = ()  # such as effective_sample_size
    optional: tuple[str, ...] = ()  # the optional figures that it gives

    def gives(self, figure: Figure) -> bool:
        return not figure.optional or figure.name in self.optional

    def of(self, figure: Figure) -> tuple[str, ...]:
        """The names of a named figure's cells."""
        return getattr(self, figure.per) if self.gives(figure) else ()


# In the order of the columns of `run`.
FIGURES = (
    Figure(
        "predicted",
        VALUE,
        "What was expected of this tick, on the scale sent.",
        cell=Cell.DISTRIBUTION,
        field="predicted",
        batch="predicted",
        column="{}.predicted",
        gauges=(
            Gauge(
                "predicted", "The mean that was predicted for the last tick, before it was seen."
            ),
            Gauge(
                "predicted_lower",
                "The lower end of the 90% band that was issued for the last tick.",
                Shows.LOWER,
            ),
            Gauge(
                "predicted_upper",
                "The upper end of the 90% band that was issued for the last tick.",
                Shows.UPPER,
            ),
        ),
        asked_by="predicted",
        batch_option="include_predicted",
    ),
    Figure(
        "forecast",
        VALUE,
        "The next tick, on the scale sent.",
        cell=Cell.DISTRIBUTION,
        field="forecast",
        batch="forecast",
        gauges=(
            Gauge("forecast", "The mean of the next tick."),
            Gauge("forecast_lower", "The lower end of the next tick's 90% band.", Shows.LOWER),
            Gauge("forecast_upper", "The upper end of the next tick's 90% band.", Shows.UPPER),
        ),
        asked_by="forecast",
    ),
    Figure(
        "volatility",
        VALUE,
        "The standard deviation of the next tick, on the modelled scale.",
        field="volatility",
        batch="volatilities",
        column="{}.volatility",
        gauges=(
            Gauge("volatility", "The standard deviation of the next tick, on the modelled scale."),
        ),
    ),
    Figure("log_tails", VALUE, "The natural log of the value's two-sided tail probability."),
    Figure(
        "surprise",
        VALUE,
        "How many standard deviations each value was from what the other values implied.",
        field="surprise",
        batch="surprises",
        column="{}.surprise",
        optional=True,
    ),
    Figure(
        "regimes",
        "regimes",
        "The probability of each regime.",
        field="regime_probabilities",
        batch="regime_probabilities",
        column="regime.{}",
        gauges=(Gauge("regime_probability", "The probability of each regime at the last tick."),),
        label="regime",
    ),
    Figure(
        "states",
        "states",
        "The model's states.",
        cell=Cell.MOMENTS,
        field="states",
        batch="state",
        column="state.{}",
        label="state",
        asked_by="states",
        batch_option="include_state",
    ),
    Figure(
        "parameters",
        "parameters",
        "The parameters that are learned online.",
        cell=Cell.MOMENTS,
        field="parameters",
        batch="parameter",
        column="parameter.{}",
        label="parameter",
        asked_by="states",
        batch_option="include_state",
    ),
    Figure(
        "log_likelihood",
        TICK,
        "The log density of this tick under what was predicted.",
        field="log_likelihood",
        batch="log_likelihoods",
        column="log_likelihood",
        from_driver=True,
    ),
    Figure(
        "anomaly_score",
        TICK,
        "-log10 of this tick's two-sided tail probability.",
        field="anomaly_score",
        batch="anomaly_scores",
        column="anomaly_score",
        gauges=(Gauge("anomaly_score", "-log10 of the last tick's two-sided tail probability."),),
        from_driver=True,
    ),
    Figure(
        "warming_up",
        TICK,
        "Whether the filter has seen too little to say.",
        cell=Cell.FLAG,
        field="warming_up",
        batch="warming_up",
        gauges=(Gauge("warming_up", "1 while the filter has seen too little to say."),),
        from_driver=True,
    ),
    Figure(
        "revised_regimes",
        "regimes",
        "The regimes of the tick before, given this one.",
        field="revised_regime_probabilities",
        batch="revised_regime_probabilities",
        column="revised_regime.{}",
        label="revised_regime",
        optional=True,
        batch_option="include_state",
    ),
    Figure(
        "diagnostics",
        "diagnostics",
        "The filter's own health, such as effective_sample_size.",
        field="diagnostics",
        batch="diagnostics",
        column="{}",
        label="diagnostic",
        batch_option="include_state",
    ),
    Figure(
        "usual",
        VALUE,
        "What this tick would be if nothing were wrong, on the scale sent.",
        field="usual",
        batch="usual",
        column="{}.usual",
        gauges=(Gauge("usual", "What the last tick would have been if nothing were wrong."),),
        optional=True,
        from_driver=True,
    ),
    Figure(
        "usual_lower",
        VALUE,
        "The lower end of the band in which the stream usually lies.",
        field="usual_lower",
        batch="usual_lower",
        column="{}.usual_lower",
        gauges=(Gauge("usual_lower", "The lower end of the usual band at the last tick."),),
        optional=True,
        from_driver=True,
    ),
    Figure(
        "usual_upper",
        VALUE,
        "The upper end of the band in which the stream usually lies.",
        field="usual_upper",
        batch="usual_upper",
        column="{}.usual_upper",
        gauges=(Gauge("usual_upper", "The upper end of the usual band at the last tick."),),
        optional=True,
        from_driver=True,
    ),
    Figure(
        "season",
        VALUE,
        "What the engine's seasons say of this tick, for the incident layer.",
        optional=True,
    ),
    Figure(
        "incident_score",
        TICK,
        "How far from usual the stream is. An incident opens when this reaches 1.",
        field="incident_score",
        batch="incident_scores",
        column="incident_score",
        gauges=(Gauge("incident_score", "How far from usual the stream is; 1 opens an incident."),),
        optional=True,
        from_driver=True,
    ),
    Figure(
        "incident",
        TICK,
        "The number of the stream's open incident, from 1, or else 0.",
        cell=Cell.INTEGER,
        field="incident",
        batch="incidents",
        column="incident",
        gauges=(Gauge("incident_open", "1 while an incident is open.", Shows.NONZERO),),
        optional=True,
        from_driver=True,
    ),
)

# Those that a model gives if it has incidents on.
INCIDENT_FIGURES = ("usual", "usual_lower", "usual_upper", "season", "incident_score", "incident")
