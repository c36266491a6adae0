"""Labels for the rows that follow a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from statecast.analysis.future import future_index
from statecast.filters.arrays import Integers


def future_labels(
    recent: list[str], steps: int, step: str | None, times: Integers | None, zone: str | None
) -> list[str]:
    """Labels in the form of the recent ones, or else +1, +2... The rest is as `future_index`."""
    whole = all(re.fullmatch(r"-?\d{1,18}", label) for label in recent)
    past = pd.Index(list(map(int, recent)) if whole else recent)
    future = future_index(past, steps, step, times, zone)
    if not isinstance(future, pd.DatetimeIndex):
        return [f"{'+' * (future.name == 'steps_ahead')}{label}" for label in future]
    mark = "Z" * (future.tz is not None)
    instants = (future.tz_convert(None) if mark else future).to_numpy()
    unit: Any = "ns"
    for coarser, length in (("us", 26), ("ms", 23), ("s", 19), ("D", 10)):
        exact = (instants.astype(f"M8[{coarser}]") == instants).all()
        unit = coarser if exact and length + len(mark) >= len(recent[-1]) else unit
    return [text + mark for text in np.datetime_as_string(instants, unit).tolist()]
