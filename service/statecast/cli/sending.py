"""The work of `statecast send`."""

import argparse
import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from statecast.cli.resuming import Resumption
from statecast.cli.table_ticks import times_of
from statecast.cli.tables.reader import read_chunks
from statecast.cli.tables.table import Table
from statecast.cli.tables.writer import Column, CsvWriter, beside
from statecast.client import (
    AlreadyExistsError,
    BatchAnswers,
    Client,
    NotFoundError,
    Outcome,
    Stream,
)
from statecast.figures.columns import Parts, shared_columns, value_columns
from statecast.figures.table import FIGURES
from statecast.models import Model
from statecast.models.table_keys import with_zone

_ROWS_AT_ONCE = 5_000
_RETRY_SECONDS = 30.0
_REFUSALS_SHOWN = 10


def send_file(client: Client, model: Model | None, arguments: argparse.Namespace) -> None:
    sender = _Sender(client, model, arguments)
    progress = tqdm(unit=" rows", delay=1, leave=False, disable=None)
    with CsvWriter(arguments.output) as writer, progress:
        for chunk in read_chunks(arguments):
            for table in chunk.pieces(_ROWS_AT_ONCE):
                sender.send(table, None if arguments.quiet else writer)
                progress.update(len(table))
    print(sender.summary(), file=sys.stderr)


def _parts(answers: BatchAnswers) -> Parts:
    shown = (figure for figure in FIGURES if figure.column and figure.batch)
    parts = {figure: [getattr(answers, name) for name in figure.batch_fields] for figure in shown}
    return {figure: given for figure, given in parts.items() if given[0] is not None}


class _Sender:
    def __init__(self, client: Client, model: Model | None, arguments: argparse.Namespace) -> None:
        self._client, self._model, self._arguments = client, model, arguments
        self._series: dict[str, Resumption] = {}
        self._header: list[str] = []
        self._applied = self._refused = 0

    def send(self, table: Table, writer: CsvWriter | None) -> None:
        arguments = self._arguments
        if self._model:
            table = replace(table, time_nanos=times_of(table, self._model))
        sequences = self._sequences(table)
        if not sequences.all():
            table, sequences = table.take(np.flatnonzero(sequences)), sequences[sequences > 0]
        if not len(table):
            return
        keys = table.keys
        answers = self._client.observe_batch(
            arguments.stream if keys is None else [arguments.stream + key for key in keys],
            table.values,
            inputs=table.inputs,
            times=None if table.time_nanos is None else table.time_nanos.astype("datetime64[ns]"),
            sequences=sequences,
            quantiles=arguments.quantiles if writer else (),
            include_predicted=writer is not None,
            skip_refused=arguments.skip_refused,
        )
        taken = np.flatnonzero(answers.outcomes <= Outcome.DUPLICATE)
        self._applied += len(taken)
        if writer and len(taken):
            writer.write(self._columns(table, answers, taken))
        self._report_refusals(table, answers)

    def _sequences(self, table: Table) -> NDArray[np.uint64]:
        sequences = np.empty(len(table), np.uint64)
        for key, rows in table.rows_by_key().items():
            stream_id = self._arguments.stream + key
            times = None if table.time_nanos is None else table.time_nanos[rows]
            if stream_id not in self._series:
                self._series[stream_id] = self._begin(stream_id, times is not None, table.zone)
            sequences[rows] = self._series[stream_id].sequences(len(rows), times)
        return sequences

    def _begin(self, stream_id: str, timed: bool, zone: str | None) -> Resumption:
        arguments = self._arguments
        stream: Stream | None
        try:
            if self._model is None:
                stream = self._client.get_stream(stream_id)
            else:
                stream = self._create(stream_id, self._model, zone)
        except NotFoundError:
            stream = None
        if stream and stream.time is not None and stream.model.get("step") and not timed:
            raise ValueError(
                f"stream {stream_id!r} counts elapsed time, and these rows have no dates; "
                "give --time, or the stream's --model if the times are plain numbers"
            )
        self._client.retry_for = _RETRY_SECONDS  # The server is there, so it may come back.
        repeats = arguments.resume or (arguments.file != "-" and os.path.isfile(arguments.file))
        by_time = timed and not arguments.append
        return Resumption(stream, by_time, by_count=repeats and not arguments.append)

    def _create(self, stream_id: str, model: Model, zone: str | None) -> Stream:
        """The zone of the file's times goes to a new stream. One that exists keeps its own."""
        try:
            return self._client.create_stream(stream_id, with_zone(model, zone))
        except AlreadyExistsError:
            kept = self._client.get_stream(stream_id).model.get("time_zone")
            return self._client.create_stream(stream_id, with_zone(model, kept))

    def _report_refusals(self, table: Table, answers: BatchAnswers) -> None:
        for row, error in answers.errors.items():
            message = f"line {table.lines[row]}: {error}"
            if not self._arguments.skip_refused or error.reason == "SEQUENCE_GAP":
                raise ValueError(
                    f"{message}. {self._applied:,} rows were applied; mend the fault and send the "
                    "file again, or give --skip-refused"
                )
            self._refused += 1
            if self._refused <= _REFUSALS_SHOWN:
                print(message, file=sys.stderr)

    def _columns(
        self, table: Table, answers: BatchAnswers, rows: NDArray[np.intp]
    ) -> dict[str, Column]:
        labels, parts = table.take(rows).labels(), _parts(answers)
        results: dict[str, NDArray[Any]] = {}
        for value, name in enumerate(table.value_names):
            name = f"{name}.value" if name in labels else name
            results[name] = table.values[:, value]
            results |= value_columns(parts, name, value, self._arguments.quantiles)
        results |= shared_columns(parts)
        self._header = self._header or list(results)  # later rows may be of other models
        absent = np.full(len(answers), np.nan)
        columns = {name: results.get(name, absent)[rows] for name in self._header}
        return beside(labels, columns)

    def summary(self) -> str:
        for stream_id, series in self._series.items():
            if series.is_another_file:
                raise ValueError(
                    f"stream {stream_id!r} is at sequence {series.start:,}, past these "
                    f"{series.rows:,} rows, so none was sent; if they are new, give --append"
                )
        count = len(self._series)
        target = f"{count:,} streams" if count > 1 else repr(next(iter(self._series)))
        parts = [f"sent {self._applied:,} row{'s' * (self._applied != 1)} to {target}"]
        if skipped := sum(series.skipped for series in self._series.values()):
            parts.append(
                f"left out {skipped:,} that are not after the last one sent (see --append)"
            )
        if self._refused:
            parts.append(f"{self._refused:,} refused")
        return "; ".join(parts)
