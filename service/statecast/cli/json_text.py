"""Results as JSON."""

import json
import math
from typing import Any

import numpy as np


def json_text(fields: dict[str, Any], indent: int | None = None) -> str:
    """One line, unless it is indented. A figure that is not known is null: JSON has no NaN."""
    return json.dumps(_plain(fields), indent=indent, ensure_ascii=False, allow_nan=False)


def time_text(time: np.datetime64) -> str:
    """ISO 8601 in UTC, with no more digits than it needs."""
    return str(time.astype("datetime64[ns]")).rstrip("0").rstrip(".") + "Z"


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.datetime64):
        return time_text(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
