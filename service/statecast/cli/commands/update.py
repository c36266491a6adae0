"""Change a stream's model, what it keeps or its sequence, or reset it.

A new model starts afresh and runs over the kept ticks, unless --keep-state lets it take over the
state. --set without --model changes the model that the stream has.
"""

import argparse
import sys

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.model_flags import add_model_arguments, model_as_set
from statecast.cli.past_flags import add_keep_argument, standing, whole_number

EXAMPLE = """
statecast update prod/requests --keep 30d
statecast update prod/requests --set late=insert --keep-state
statecast update prod/requests --set transform=log --dry-run
statecast update prod/requests --reset --sequence 0
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("stream", metavar="ID", help="of the stream")
    add_model_arguments(parser)
    add("--keep-state", action="store_true", help="for keys that do not shape the state")
    add_keep_argument(parser, "no change")
    add("--reset", action="store_true", help="forget the state and the kept ticks")
    add(
        "--sequence",
        type=whole_number,
        metavar="N",
        help="with --reset, 0 lets ticks be sent again",
    )
    add("--dry-run", action="store_true", help="change nothing, and say what would be forgotten")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    stream_id, model = arguments.stream, None
    asked = arguments.model or arguments.set or arguments.keep or arguments.reset
    if not asked and arguments.sequence is None:
        raise ValueError("say what to change, with --model, --set, --keep, --reset or --sequence")
    with connect(arguments) as client:
        if arguments.model:
            model = model_as_set(arguments)
        elif arguments.set:
            model = model_as_set(arguments, client.get_stream(stream_id).model)
        stream = client.update_stream(
            stream_id,
            model,
            reset=arguments.reset,
            keep=arguments.keep,
            sequence=arguments.sequence,
            keep_state=arguments.keep_state,
            dry_run=arguments.dry_run,
        )
    for warning in stream.warnings:
        print(f"Warning: {warning.replace('`keep_state`', '--keep-state')}", file=sys.stderr)
    has = "would have" if arguments.dry_run else "has"
    print(f"{stream_id!r} {has} {standing(stream)}; sequence {stream.sequence}", file=sys.stderr)
    return 0
