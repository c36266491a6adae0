"""Say when a file's series, or a server's stream, will reach a limit.

The row of CSV has the probability of reaching it within the span, and the 5%, 50% and 95% points of
the time at which that first happens. A time that lies beyond the span is blank.
"""

import argparse
from collections.abc import Iterator
from typing import Any

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.json_text import time_text
from statecast.cli.model_flags import add_model_arguments, chosen_model
from statecast.cli.result_flags import add_output_argument
from statecast.cli.tables import add_input_arguments

EXAMPLE = """
statecast crossing disk.csv --above 90 --within 60d
statecast crossing --stream disk/db1 --above 90 --within 60d
"""
_POINTS = ("earliest", "time", "latest")


def _span(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, by=True, optional=True)
    add_model_arguments(parser)
    side = parser.add_mutually_exclusive_group(required=True)
    side.add_argument(
        "--above", type=float, metavar="LIMIT", help="the limit, if values rise to it"
    )
    side.add_argument("--below", type=float, metavar="LIMIT", help="the limit, if they fall to it")
    add = parser.add_argument
    add("--within", type=_span, required=True, metavar="SPAN", help="such as 60d, or some steps")
    add("--value", metavar="NAME", help="the value that has the limit, if the model has several")
    add("--stream", metavar="ID", help="ask a server about this stream, in place of a FILE")
    add_output_argument(parser)
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.tables.writer import CsvWriter

    if (arguments.file is None) == (arguments.stream is None):
        raise ValueError("give either a FILE or --stream")
    if arguments.stream is not None and (arguments.model or arguments.set):
        raise ValueError("a stream has its own model, so --stream takes no --model or --set")
    rows = list(_of_stream(arguments) if arguments.file is None else _of_file(arguments))
    with CsvWriter(arguments.output) as writer:
        writer.write({name: [row[name] for row in rows] for name in rows[0]})
    return 0


def _row(probability: float, points: list[str]) -> dict[str, str]:
    return {"probability": f"{probability:g}", **dict(zip(_POINTS, points, strict=True))}


def _of_stream(arguments: argparse.Namespace) -> Iterator[dict[str, str]]:
    def text(point: Any) -> str:
        return "" if point is None else f"+{point}" if isinstance(point, int) else time_text(point)

    asked = {name: getattr(arguments, name) for name in ("above", "below", "within", "value")}
    with connect(arguments) as client:
        found = client.crossing(arguments.stream, **asked)
    yield _row(found.probability, [text(getattr(found, name)) for name in _POINTS])


def _of_file(arguments: argparse.Namespace) -> Iterator[dict[str, str]]:
    import numpy as np

    from statecast.analysis.future import RECENT_ROWS
    from statecast.analysis.reaching import limit_of, reach
    from statecast.cli.future_rows import future_labels
    from statecast.cli.table_ticks import located, ticks_of
    from statecast.cli.tables.reader import read_table
    from statecast.models.table_keys import with_zone

    model = chosen_model(arguments)
    limit = limit_of(model, arguments.above, arguments.below, arguments.within, arguments.value)
    whole = read_table(arguments)
    stepper = with_zone(model, whole.zone).stepper()
    for key, rows in whole.rows_by_key().items():
        with located(table := whole.take(rows)):
            stepper.step_all(state := stepper.start(), ticks_of(table, model))
        found, recent = reach(stepper, state, limit), table.time_labels[-RECENT_ROWS:]
        points = [f"+{step}" for step in found.steps if step]
        if found.times and points and not recent[-1].isdecimal():
            times = np.array(found.times[: len(points)], np.int64)
            points = future_labels(recent, len(points), None, times, table.zone)
        keys = {name: own[0] for name, own in table.key_columns([key]).items()}
        yield keys | _row(found.probability, [*points, "", "", ""][:3])
