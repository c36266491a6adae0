"""The columns of a query, which the server and the client both know by these names."""

from collections.abc import Sequence

import numpy as np

# Each one's field in QueryResponse, in the order of a table's columns.
FIELDS = {
    "stream_id": "stream_ids",
    "time": "time_unix_nanos",
    "value": "values",
    "forecast": "forecasts",
    "volatility": "volatilities",
    "anomaly_score": "anomaly_scores",
    "incident_score": "incident_scores",
    "incident": "incidents",
    "age": "ages",
    "severity": "severities",
    "forecast_lower": "forecast_lower",
    "forecast_upper": "forecast_upper",
    "usual": "usual",
    "usual_lower": "usual_lower",
    "usual_upper": "usual_upper",
    "incident_start": "incident_start_unix_nanos",
    "incident_end": "incident_end_unix_nanos",
    "warming_up": "warming_up",
    "tick_count": "tick_counts",
    "value_count": "value_counts",
}
TIMES = ("time", "incident_start", "incident_end")
COUNTS = ("incident", "tick_count", "value_count")


def level_columns(quantiles: Sequence[float], risk: Sequence[float]) -> dict[str, list[str]]:
    """For each field that has an entry per level, the names of its columns."""

    def names(stem: str, levels: Sequence[float]) -> list[str]:
        return [stem + np.format_float_positional(level) for level in levels]

    risks = {field: names(field, risk) for field in ("value_at_risk", "expected_shortfall")}
    return {"quantiles": names("q", quantiles), **risks}
