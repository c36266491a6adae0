"""Labels for the rows that follow a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from statecast.analysis.future import RECENT_ROWS, future_index


def future_labels(past: list[str], steps: int, step: str | None) -> list[str]:
    """Labels in the form of the past ones, or else +1, +2..."""
    recent = past[-RECENT_ROWS:]
    whole = all(re.fullmatch(r"-?\d{1,18}", label) for label in recent)
    future = future_index(pd.Index(list(map(int, recent)) if whole else recent), steps, step)
    if not isinstance(future, pd.DatetimeIndex):
        return [f"{'+' * (future.name == 'steps_ahead')}{label}" for label in future]
    zone = "Z" * (future.tz is not None)
    instants = (future.tz_convert(None) if zone else future).to_numpy()
    unit: Any = "ns"
    for coarser, length in (("us", 26), ("ms", 23), ("s", 19), ("D", 10)):
        exact = (instants.astype(f"M8[{coarser}]") == instants).all()
        unit = coarser if exact and length + len(zone) >= len(recent[-1]) else unit
    return [text + zone for text in np.datetime_as_string(instants, unit).tolist()]
