"""Send a file's rows to a stream on a server, and print the answers as CSV.

Rows that the stream already has are left out, so run it again to finish an interrupted file or to
add the new rows of a longer one. With --amend, earlier rows that have changed correct the stream.
"""

import argparse

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.model_flags import add_model_arguments, chosen_model
from statecast.cli.past_flags import add_keep_argument
from statecast.cli.result_flags import add_output_argument, add_quantiles_argument
from statecast.cli.tables import add_input_arguments

EXAMPLE = """
statecast send yen.csv --stream fx/USDJPY --model stochastic_volatility --set transform=log_return
statecast send prices.csv --by symbol --stream stocks/ --quiet
statecast send gdp-revised.csv --stream us/gdp --amend
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, by=True)
    add = parser.add_argument
    add("--stream", required=True, metavar="ID", help="with --by, the start of each stream's id")
    add_model_arguments(parser)
    add_keep_argument(parser, "as it is, or as the server's rules say")
    add_quantiles_argument(parser)
    add("--skip-refused", action="store_true", help="go on past a row that the server refuses")
    results = parser.add_mutually_exclusive_group()
    add_output_argument(results)
    results.add_argument("--quiet", action="store_true", help="print no answers")
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--append", action="store_true", help="all rows are new (default for a pipe with no times)"
    )
    start.add_argument("--resume", action="store_true", help="a pipe repeats what was sent before")
    add("--amend", action="store_true", help="correct the stream where earlier rows have changed")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.sending import send_file

    if arguments.amend and arguments.append:
        raise ValueError("--append says that all rows are new, so --amend has none to compare")
    model = chosen_model(arguments) if arguments.model or arguments.set else None
    with connect(arguments) as client:
        return send_file(client, model, arguments)
