"""Take a stream back to an earlier tick. Its later ticks and changes of model are dropped.

Its sequence stays, so those ticks are duplicates if they are sent again with their sequences.
"""

import argparse

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.past_flags import add_amendment_id_argument, moment, report, whole_number

EXAMPLE = """
statecast rewind prod/requests --time 2026-01-05T22:00Z
statecast rewind fx/USDJPY --tick-count 1000
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="ID", help="of the stream")
    to = parser.add_mutually_exclusive_group(required=True)
    to.add_argument("--time", metavar="TIME", help="the ticks up to then stay (ISO 8601)")
    to.add_argument("--tick-count", type=whole_number, metavar="N", help="this many ticks stay")
    add_amendment_id_argument(parser)
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    with connect(arguments) as client:
        done = client.rewind(
            arguments.stream,
            time=arguments.time and moment(arguments.time),
            tick_count=arguments.tick_count,
            amendment_id=arguments.amendment_id,
        )
    return report(done)
