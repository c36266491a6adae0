"""The work of `statecast send`."""

import argparse
import os
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from statecast.cli.model_flags import take_columns
from statecast.cli.past_flags import counted
from statecast.cli.resuming import Resumption
from statecast.cli.revising import Revision
from statecast.cli.table_ticks import times_of
from statecast.cli.tables.reader import read_chunks
from statecast.cli.tables.table import KEY_JOINT, Table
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


def send_file(client: Client, model: Model | None, arguments: argparse.Namespace) -> int:
    """Returns the exit status."""
    if model is None and not arguments.by:
        with suppress(NotFoundError):
            stream = client.get_stream(arguments.stream)
            take_columns(arguments, stream.value_names, stream.input_names)
    sender = _Sender(client, model, arguments)
    progress = tqdm(unit=" rows", delay=1, leave=False, disable=None)
    with CsvWriter(arguments.output) as writer, progress:
        for chunk in read_chunks(arguments):
            for table in chunk.pieces(_ROWS_AT_ONCE):
                sender.send(table, None if arguments.quiet else writer)
                progress.update(len(table))
    return sender.finish()


def _parts(answers: BatchAnswers) -> Parts:
    shown = (figure for figure in FIGURES if figure.column and figure.batch)
    parts = {figure: [getattr(answers, name) for name in figure.batch_fields] for figure in shown}
    return {figure: given for figure, given in parts.items() if given[0] is not None}


class _Sender:
    def __init__(self, client: Client, model: Model | None, arguments: argparse.Namespace) -> None:
        self._client, self._model, self._arguments = client, model, arguments
        self._series: dict[str, Resumption] = {}
        self._revisions: dict[str, Revision] = {}
        self._ids: dict[str, str] = {}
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
            arguments.stream if keys is None else [self._ids[key] for key in keys],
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
            stream_id = self._ids.get(key) or self._name(key, table)
            times = None if table.time_nanos is None else table.time_nanos[rows]
            if stream_id not in self._series:
                self._series[stream_id] = self._begin(stream_id, times is not None, table.zone)
            sequences[rows] = self._series[stream_id].sequences(len(rows), times)
            if revision := self._revisions.get(stream_id):
                if len(old := rows[sequences[rows] == 0]):
                    revision.compare(table.take(old))
                if len(old) < len(rows):  # the new rows are answered from the corrected state
                    revision.apply()
        return sequences

    def _name(self, key: str, table: Table) -> str:
        """The id of a new series' stream."""
        own = key.replace(KEY_JOINT, "/", max(len(table.key_names) - 1, 0))
        stream_id: str = self._arguments.stream + own
        if stream_id in self._series:
            raise ValueError(
                f"the series {table.describe(key)} and another would both be {stream_id!r}; "
                "send each with --where and a --stream of its own"
            )
        self._ids[key] = stream_id
        return stream_id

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
        if arguments.keep and stream is None:
            stream = self._client.create_stream(stream_id, keep=arguments.keep)
        elif arguments.keep and stream and stream.keep != arguments.keep:
            stream = self._client.update_stream(stream_id, keep=arguments.keep)
        if arguments.amend and stream and stream.tick_count:
            self._revisions[stream_id] = Revision(self._client, stream)
        if stream and stream.time is not None and stream.model.get("step") and not timed:
            raise ValueError(
                f"stream {stream_id!r} counts elapsed time, and these rows have no dates; "
                "give --time, or the stream's --model if the times are plain numbers"
            )
        self._client.retry_for = _RETRY_SECONDS  # The server is there, so it may come back.
        repeats = arguments.resume or arguments.amend
        repeats |= arguments.file != "-" and os.path.isfile(arguments.file)
        by_time = timed and not arguments.append
        return Resumption(stream, by_time, by_count=repeats and not arguments.append)

    def _create(self, stream_id: str, model: Model, zone: str | None) -> Stream:
        """The zone of the file's times goes to a new stream. One that exists keeps its own."""
        keep = self._arguments.keep
        try:
            return self._client.create_stream(stream_id, with_zone(model, zone), keep=keep)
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

    def finish(self) -> int:
        """Apply the amendments that are left, say what was done, and return the exit status."""
        for revision in self._revisions.values():
            revision.apply()
        obstacles, blocked = [], False
        for stream_id, series in self._series.items():
            obstacle = series.obstacle()
            if series.is_another_file and stream_id not in self._revisions:
                raise ValueError(
                    f"{obstacle}. None was sent; if these rows are new, give --append"
                    if obstacle
                    else f"stream {stream_id!r} is at sequence {series.start:,}, past these "
                    f"{series.rows:,} rows, so none was sent; if they are new, give --append"
                )
            if obstacle:
                obstacles.append(obstacle)
                blocked |= series.skipped == series.rows
        print(self._summary(explain=not obstacles), file=sys.stderr)
        for obstacle in obstacles[:_REFUSALS_SHOWN]:
            print(f"statecast: {obstacle}", file=sys.stderr)
        if (more := len(obstacles) - _REFUSALS_SHOWN) > 0:
            print(f"statecast: and so for {counted(more, 'more stream')}", file=sys.stderr)
        return int(blocked)

    def _summary(self, explain: bool) -> str:
        count, series = len(self._series), self._series.values()
        target = f"{count:,} streams" if count > 1 else repr(next(iter(self._series)))
        parts = [f"sent {counted(self._applied, 'row')} to {target}"]
        skipped = sum(one.skipped for one in series)
        if self._revisions:
            amended = sum(revision.amended for revision in self._revisions.values())
            too_old = sum(revision.too_old for revision in self._revisions.values())
            parts.append(f"amended {amended:,} of the {skipped - too_old:,} that were compared")
            if too_old:
                parts.append(f"{too_old:,} are no longer kept, and were not compared (see --keep)")
        elif skipped:
            parts.append(
                f"left out {skipped:,} that are not after the last one sent (see --append)"
            )
            if explain and not self._applied:
                early = all(one.ends_early for one in series)
                cause = "every row is before the last tick" if early else "no row is new"
                parts.append(f"nothing was sent, as {cause}: --amend applies late and changed rows")
        if self._refused:
            parts.append(f"{self._refused:,} refused")
        return "; ".join(parts)
