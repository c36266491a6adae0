"""`send --amend`: the rows that a stream has had already, compared with what it keeps."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from statecast.cli.json_text import time_text
from statecast.cli.tables.table import Table
from statecast.client import Client, History, Stream, Tick

_ABSENT = -1


class Revision:
    """Follows one series down a file, and gathers the rows that differ for one amendment.

    A row is matched by its time. Where there are no times, its number is taken for a sequence.
    """

    def __init__(self, client: Client, stream: Stream) -> None:
        self._client, self._stream = client, stream
        self._due: list[Tick] = []
        self._rows = 0
        self._tied = (0, 0)  # the last time in the file so far, and how many rows had it
        self._whole: History | None = None
        self.amended = self.too_old = 0

    def compare(self, rows: Table) -> None:
        if rows.time_nanos is None or self._stream.time is None:
            history = self._whole = self._whole or self._client.history(self._stream.stream_id)
            places, reachable = self._by_number(history, len(rows))
            times = None
        else:
            times = rows.time_nanos.astype("datetime64[ns]")
            history = self._client.history(self._stream.stream_id, times.min(), times.max())
            places, reachable = self._by_time(history, rows.time_nanos), self._reachable(times)
        self.too_old += int(np.sum(~reachable))
        wanted = reachable & _differs(rows, history, places)
        for row in np.flatnonzero(wanted).tolist():
            sequence = 0 if places[row] == _ABSENT else int(history.sequences[places[row]])
            time = None if times is None else times[row]
            self._due.append(
                Tick(
                    self._stream.stream_id,
                    rows.values[row],
                    inputs=rows.inputs[row],
                    time=time,
                    sequence=sequence or None,
                )
            )

    def apply(self) -> None:
        if self._due:
            self._client.amend(self._stream.stream_id, put=self._due)
            self.amended, self._due = self.amended + len(self._due), []

    def _by_number(
        self, history: History, count: int
    ) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        held = {sequence: place for place, sequence in enumerate(history.sequences.tolist())}
        numbers, self._rows = range(self._rows + 1, self._rows + count + 1), self._rows + count
        places = np.array([held.get(number, _ABSENT) for number in numbers], np.intp)
        return places, places != _ABSENT

    def _by_time(self, history: History, times: NDArray[np.int64]) -> NDArray[np.intp]:
        """Of several rows at one time, each goes with the tick that has its place among them."""
        held = defaultdict(list)
        for place, time in enumerate(history.times.view(np.int64).tolist()):
            held[time].append(place)
        places = []
        for time in times.tolist():
            earlier = self._tied[1] if time == self._tied[0] else 0
            self._tied = time, earlier + 1
            places.append(held[time][earlier] if earlier < len(held[time]) else _ABSENT)
            if earlier and places[-1] == _ABSENT and self._reachable(np.array([time], "M8[ns]"))[0]:
                raise ValueError(
                    f"the file has more rows at {time_text(np.datetime64(time, 'ns'))} than stream "
                    f"{self._stream.stream_id!r} has ticks, so they cannot be matched"
                )
        return np.array(places, np.intp)

    def _reachable(self, times: NDArray[np.datetime64]) -> NDArray[np.bool_]:
        stream = self._stream
        if stream.kept_tick_count == stream.tick_count or stream.earliest_time is None:
            return np.full(len(times), stream.kept_tick_count == stream.tick_count)
        return times >= stream.earliest_time


def _differs(rows: Table, history: History, places: NDArray[np.intp]) -> NDArray[np.bool_]:
    given, held = np.hstack([rows.values, rows.inputs]), np.hstack([history.values, history.inputs])
    if given.shape[1] != held.shape[1]:
        raise ValueError(
            f"stream {history.stream_id!r} takes {held.shape[1]} values and inputs in a tick, "
            f"but the file has {given.shape[1]}"
        )
    differs: NDArray[np.bool_] = places == _ABSENT
    given, held = given[~differs], held[places[~differs]]
    differs[~differs] = ((given != held) & ~(np.isnan(given) & np.isnan(held))).any(axis=1)
    return differs
