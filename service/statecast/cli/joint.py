"""What the commands about all values together share: they ask a file, or a server's stream."""

import argparse
from typing import TYPE_CHECKING, NamedTuple

from statecast.cli.connecting import add_server_arguments
from statecast.cli.model_flags import add_model_arguments, chosen_model
from statecast.cli.result_flags import add_output_argument
from statecast.cli.tables import add_input_arguments

if TYPE_CHECKING:
    from statecast.cli.tables.table import Table
    from statecast.filters.arrays import Floats
    from statecast.filters.stepper import Stepper
    from statecast.filters.ticks import Ticks


class Filtered(NamedTuple):
    table: "Table"
    stepper: "Stepper"
    ticks: "Ticks"
    state: "Floats"


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, optional=True)
    add_model_arguments(parser)
    parser.add_argument(
        "--stream", metavar="ID", help="ask a server about this stream, in place of a FILE"
    )
    add_output_argument(parser)
    add_server_arguments(parser)


def filtered_file(arguments: argparse.Namespace) -> Filtered | None:
    """None if a stream is asked about. The model is `covariance` unless another is given."""
    if (arguments.file is None) == (arguments.stream is None):
        raise ValueError("give either a FILE or --stream")
    if arguments.file is None:
        if arguments.model or arguments.set:
            raise ValueError("a stream has its own model, so --stream takes no --model or --set")
        return None
    from statecast.cli.table_ticks import located, ticks_of
    from statecast.cli.tables.reader import read_table
    from statecast.models.table_keys import with_zone

    model = chosen_model(arguments, arguments.model or "covariance")
    with located(table := read_table(arguments)):
        stepper, ticks = with_zone(model, table.zone).stepper(), ticks_of(table, model)
        stepper.step_all(state := stepper.start(), ticks)
    return Filtered(table, stepper, ticks, state)
