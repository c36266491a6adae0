"""Write the impulse responses of a tvp_var or dsge model as CSV, with bands.

Each row is one variable's response, some steps after a shock of one standard deviation. A dsge
model needs no FILE. With --joint, the rows are random paths of all values after the file's end.
"""

import argparse

from statecast.cli.model_flags import add_model_arguments, chosen_model
from statecast.cli.result_flags import add_output_argument, add_quantiles_argument
from statecast.cli.tables import add_input_arguments

EXAMPLE = """
statecast responses us.csv --model tvp_var --column gdp --column rate --at 1980Q1 --at 2019Q4
statecast responses --model dsge --shock policy --plot policy.png
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, optional=True)
    add_model_arguments(parser)
    add = parser.add_argument
    for flag, name, text in (
        ("--at", "TIME", "take the model as it stood then; repeat it (default: the last row)"),
        ("--shock", "NAME", "only this shock; repeat it for several"),
        ("--variable", "NAME", "only this variable; repeat it for several"),
    ):
        add(flag, action="append", default=[], metavar=name, help=text)
    add("--steps", type=int, default=20, help="how far ahead (default: %(default)s)")
    add("--smooth", action="store_true", help="estimate the model at a date from later rows too")
    add_quantiles_argument(parser)
    add("--joint", type=int, metavar="DRAWS", help="write this many joint forecast paths instead")
    add("--plot", metavar="FILE", help="draw the responses, as PNG, SVG or PDF")
    add_output_argument(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.analysis.plots.canvas import require_matplotlib
    from statecast.cli.responding import joint_columns, response_columns
    from statecast.cli.tables.writer import CsvWriter

    model = chosen_model(arguments)
    if arguments.file is None and (arguments.at or arguments.joint is not None):
        raise ValueError("--at and --joint need a FILE")
    of_responses = arguments.at or arguments.shock or arguments.variable or arguments.plot
    if arguments.joint is not None and of_responses:
        raise ValueError(
            "--joint gives forecasts, and takes no --at, --shock, --variable or --plot"
        )
    if arguments.plot:
        require_matplotlib()
    with CsvWriter(arguments.output) as writer:
        columns = response_columns if arguments.joint is None else joint_columns
        writer.write(columns(model, arguments))
    return 0
