"""A stream's kept ticks, with the figures that were issued for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from statecast.client import encoding
from statecast.client.session import Session, Steps, request
from statecast.v1 import stream_service_pb2 as pb

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

# Each figure's field, and its column as `run` names it.
_PER_VALUE = {
    "predicted_means": "{}.predicted",
    "predicted_stddevs": "{}.predicted_stddev",
    "predicted_lower": "{}.q0.05",
    "predicted_upper": "{}.q0.95",
    "volatilities": "{}.volatility",
    "usual": "{}.usual",
    "usual_lower": "{}.usual_lower",
    "usual_upper": "{}.usual_upper",
}
_PER_TICK = {
    "anomaly_scores": "anomaly_score",
    "incident_scores": "incident_score",
    "incidents": "incident",
}
_OF_INCIDENTS = ("usual", "usual_lower", "usual_upper", "incident_scores", "incidents")


@dataclass(frozen=True, slots=True)
class History:
    """A row per tick, oldest first. The values, and the figures per value, have a column for each.

    The ticks are as they stand now, with their corrections. The figures are as they were issued,
    in single precision, and NaN for a tick that was inserted.
    """

    stream_id: str
    value_names: list[str]
    input_names: list[str]
    times: NDArray[np.datetime64]
    """In UTC, and NaT for a tick that had none."""
    sequences: NDArray[np.uint64]
    """0 for a tick that had none."""
    values: Floats
    inputs: Floats
    ignored: NDArray[np.bool_]
    """Whether it lies in an ignored span, so that its values count as missing."""
    predicted_means: Floats
    predicted_stddevs: Floats
    predicted_lower: Floats
    """With `predicted_upper`, the 90% band."""
    predicted_upper: Floats
    volatilities: Floats
    anomaly_scores: Floats
    usual: Floats | None
    """This and the rest are None if the stream has incidents off."""
    usual_lower: Floats | None
    usual_upper: Floats | None
    incident_scores: Floats | None
    incidents: NDArray[np.int64] | None

    def __len__(self) -> int:
        return len(self.times)

    def to_pandas(self) -> "pd.DataFrame":
        """With the columns that `run` has, indexed by time in UTC, if any tick has a time."""
        import pandas as pd

        untimed = len(self) and np.isnat(self.times).all()
        index = None if untimed else pd.DatetimeIndex(self.times, name="time")
        return pd.DataFrame(columns_of(self), index)


def columns_of(history: History) -> dict[str, NDArray[Any]]:
    """All but the times, by the names that `run` gives them."""
    columns: dict[str, NDArray[Any]] = {"sequence": history.sequences}
    taken = {"time", "sequence", "ignored", *_PER_TICK.values()}
    for place, name in enumerate(history.value_names):
        name = f"{name}.value" if name in taken else name
        columns[name] = history.values[:, place]
        for field, title in _PER_VALUE.items():
            if (figures := getattr(history, field)) is not None:
                columns[title.format(name)] = figures[:, place]
    for place, name in enumerate(history.input_names):
        columns[f"{name}.input" if name in {*taken, *columns} else name] = history.inputs[:, place]
    for field, title in _PER_TICK.items():
        if (figures := getattr(history, field)) is not None:
            columns[title] = figures
    if history.ignored.any():
        columns["ignored"] = history.ignored
    return columns


def history(
    session: Session,
    stream_id: str,
    since: encoding.TimeLike | None = None,
    until: encoding.TimeLike | None = None,
    *,
    last: int | None = None,
) -> Steps[History]:
    """The kept ticks from `since` to `until`, both included, or only the `last` so many of them."""
    if last is not None and not (isinstance(last, int | np.integer) and 1 <= last < 2**32):
        raise encoding.refusal(f"last must be at least 1, and within reason, not {last!r}")
    message = pb.HistoryRequest(
        stream_id=stream_id,
        since=encoding.timestamp(since),
        until=encoding.timestamp(until),
        last=last or 0,
    )
    pages = [(yield from request(session, "History", message))]
    while pages[-1].next_page_token:
        message.page_token = pages[-1].next_page_token
        pages.append((yield from request(session, "History", message)))
    return _joined(pages)


def _joined(pages: Sequence[pb.HistoryResponse]) -> History:
    first = pages[0]
    width = len(first.value_names)

    def column(field: str, *shape: int, dtype: type = np.float64) -> NDArray[Any]:
        parts: list[NDArray[Any]] = []
        for page in pages:
            whole = len(page.sequences), *shape
            if given := getattr(page, field):
                parts.append(np.asarray(given, dtype).reshape(whole))
            else:  # as on a page from before incidents were turned on
                parts.append(np.full(whole, np.nan if dtype is np.float64 else 0, dtype))
        return np.concatenate(parts)

    figures: dict[str, Any] = {field: column(field, width) for field in _PER_VALUE}
    figures |= {field: column(field) for field in ("anomaly_scores", "incident_scores")}
    figures["incidents"] = column("incidents", dtype=np.int64)
    if not any(page.incident_scores for page in pages):
        figures |= dict.fromkeys(_OF_INCIDENTS)
    return History(
        stream_id=first.stream_id,
        value_names=list(first.value_names),
        input_names=list(first.input_names),
        times=column("time_unix_nanos", dtype=np.int64).view("datetime64[ns]"),
        sequences=column("sequences", dtype=np.uint64),
        values=column("values", width),
        inputs=column("inputs", len(first.input_names)),
        ignored=column("ignored", dtype=np.bool_),
        **figures,
    )
