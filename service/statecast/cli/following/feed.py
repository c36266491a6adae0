"""Sending series to their streams. A tick's sequence is its time, so none can count twice."""

import sys
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from statecast.cli.following.creating import Creator
from statecast.cli.following.prometheus import Series
from statecast.cli.json_text import json_text
from statecast.cli.watched import BAND
from statecast.client import BatchAnswers, Client, Outcome


class Feed:
    def __init__(self, client: Client, creator: Creator, cap: int, *, answers: bool) -> None:
        self._client, self._creator, self._cap, self._answers = client, creator, cap, answers
        self._seen: dict[str, int] = {}  # when each series that is followed last had a sample
        self._reached: dict[str, int] = {}  # its stream's sequence
        self._said: set[str] = set()
        self.applied = 0

    def __len__(self) -> int:
        return len(self._seen)

    def warn(self, message: str, detail: str = "") -> None:
        """Say it once, with the first detail."""
        if message not in self._said:
            self._said.add(message)
            tqdm.write(f"statecast: {message}{detail}", sys.stderr)

    def admit(self, stream_ids: Iterable[str], time: int) -> None:
        for stream_id in sorted(stream_ids):
            if stream_id in self._seen or len(self._seen) < self._cap:
                self._seen[stream_id] = max(time, self._seen.get(stream_id, 0))
            else:
                self.warn(f"there are more than --max-series {self._cap}; the rest are left out")

    def retire(self, before: int) -> None:
        """Free the places of the series that have had no sample since then."""
        self._seen = {name: time for name, time in self._seen.items() if time >= before}
        self._reached = {name: at for name, at in self._reached.items() if name in self._seen}

    def distrust(self) -> None:
        """After a failure, ask the server again where each stream stands."""
        self._reached.clear()

    def send(self, found: Mapping[str, Series]) -> None:
        fresh = {name: self._unsent(name, found[name]) for name in found if name in self._seen}
        stream_ids = [name for name, series in fresh.items() for _ in range(len(series.values))]
        if not stream_ids:
            return
        times = np.concatenate([series.milliseconds for series in fresh.values()])
        values = np.concatenate([series.values for series in fresh.values()])
        values[np.isinf(values)] = np.nan
        answers = self._client.observe_batch(
            stream_ids,
            values,
            times=times.astype("datetime64[ms]"),
            sequences=times,
            quantiles=BAND if self._answers else (),
            include_predicted=self._answers,
        )
        rows = np.flatnonzero(answers.outcomes == Outcome.APPLIED).tolist()
        self.applied += len(rows)
        for row in rows if self._answers else ():
            name = stream_ids[row]
            print(_line(name, fresh[name].labels, times[row], values[row], answers, row))
        sys.stdout.flush()
        self._check(stream_ids, answers)
        self._reached |= {n: int(s.milliseconds[-1]) for n, s in fresh.items() if len(s.values)}

    def _check(self, stream_ids: list[str], answers: BatchAnswers) -> None:
        for row, error in answers.errors.items():
            if error.reason == "SEQUENCE_GAP":
                raise error
            refused = f"samples of {stream_ids[row]} are refused as {error.reason}"
            self.warn(refused, f": {error}")

    def _unsent(self, stream_id: str, series: Series) -> Series:
        if stream_id not in self._reached:
            self._reached[stream_id] = self._creator.prepare(stream_id, self.warn)
        new: NDArray[np.bool_] = series.milliseconds > self._reached[stream_id]
        return Series(series.labels, series.milliseconds[new], series.values[new])


def _line(
    stream_id: str, labels: dict[str, str], time: int, value: float, answers: BatchAnswers, row: int
) -> str:
    lower, upper = answers.predicted_quantiles[row].tolist()
    regimes = {name: column[row] for name, column in answers.regime_probabilities.items()}
    return json_text(
        {
            "stream": stream_id,
            "labels": labels,
            "time": np.datetime64(int(time), "ms"),
            "value": value,
            "predicted": answers.predicted_means[row],
            "predicted_lower": lower,
            "predicted_upper": upper,
            "forecast": answers.forecast_means[row],
            "volatility": answers.volatilities[row],
            "regime_probabilities": {name: p for name, p in regimes.items() if not np.isnan(p)},
            "anomaly_score": answers.anomaly_scores[row],
            "warming_up": bool(answers.warming_up[row]),
        }
    )
