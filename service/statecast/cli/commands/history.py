"""Print a stream's kept ticks as CSV, with the figures that were issued for them.

The ticks are as they stand now, with their corrections. The figures are what their sender was told.
"""

import argparse
from typing import Any

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.past_flags import moment_or_ago, whole_number
from statecast.cli.result_flags import add_output_argument

EXAMPLE = """
statecast history fx/USDJPY --last 20
statecast history prod/requests --since 12h
statecast history prod/requests --since 2026-01-05T22:00Z --until 2026-01-06T06:00Z
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="ID", help="of the stream")
    parser.add_argument(
        "--since", metavar="TIME", help="only the ticks from then; ISO 8601, or 12h for so long ago"
    )
    parser.add_argument("--until", metavar="TIME", help="only those up to then, included")
    parser.add_argument("--last", type=whole_number, metavar="N", help="only the latest N of them")
    add_output_argument(parser)
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    import numpy as np

    from statecast.cli.json_text import time_text
    from statecast.cli.tables.writer import CsvWriter
    from statecast.client.history import columns_of

    since, until = moment_or_ago(arguments.since), moment_or_ago(arguments.until)
    with connect(arguments) as client:
        history = client.history(arguments.stream, since, until, last=arguments.last)
    columns: dict[str, Any] = {"time": ["" if np.isnat(t) else time_text(t) for t in history.times]}
    with CsvWriter(arguments.output) as writer:
        writer.write(columns | columns_of(history))
    return 0
