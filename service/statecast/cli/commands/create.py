"""Create a stream on a server. With no model, it gets the one that the server's rules give it."""

import argparse

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.model_flags import add_model_arguments, model_as_set
from statecast.cli.past_flags import add_keep_argument

EXAMPLE = """
statecast create fx/USDJPY --model stochastic_volatility --set transform=log_return --keep 30d
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="ID", help="of the stream")
    add_model_arguments(parser)
    add_keep_argument(parser, "as the server's rules say")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    model = model_as_set(arguments) if arguments.model or arguments.set else None
    with connect(arguments) as client:
        client.create_stream(arguments.stream, model, keep=arguments.keep)
    return 0
