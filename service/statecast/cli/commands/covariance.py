"""Print the covariance matrix of the values that follow a file, or of a stream's next tick.

It is on the modelled scale, as CSV. A file's model is `covariance` unless --model gives another.
"""

import argparse

from statecast.cli.connecting import connect
from statecast.cli.joint import Filtered, add_source_arguments, filtered_file

EXAMPLE = """
statecast covariance prices.csv --set transform=log_return --plot pairs.png --pair CVX,XOM
statecast covariance --stream book --correlation
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add = parser.add_argument
    add("--correlation", action="store_true", help="print the correlation matrix instead")
    add("--plot", metavar="FILE", help="draw a file's correlations over time, as PNG, SVG or PDF")
    add("--pair", action="append", metavar="NAME,NAME", help="to draw; repeat it for each")


def _plot(found: Filtered, arguments: argparse.Namespace) -> None:
    import pandas as pd

    from statecast.analysis.correlating import correlation_columns
    from statecast.analysis.plots.correlations import plot_correlations

    pairs = arguments.pair and [tuple(pair.split(",")) for pair in arguments.pair]
    table = found.table
    rows, columns = correlation_columns(found.stepper, found.ticks, table.value_names, pairs, None)
    index = rows if table.time_nanos is None else table.time_nanos[rows].view("M8[ns]")
    plot_correlations(pd.DataFrame(columns, pd.Index(index)), arguments.plot)


def execute(arguments: argparse.Namespace) -> int:
    import numpy as np

    from statecast.cli.tables.writer import CsvWriter

    if (arguments.plot and arguments.file is None) or (arguments.pair and not arguments.plot):
        raise ValueError("--plot needs a FILE, and --pair needs --plot")
    if (found := filtered_file(arguments)) is None:
        with connect(arguments) as client:
            matrix = client.covariance(arguments.stream)
            names = client.get_stream(arguments.stream).value_names
    else:
        from statecast.analysis.portfolios import next_covariance

        matrix, names = next_covariance(found.stepper, found.state), list(found.table.value_names)
        if arguments.plot:
            _plot(found, arguments)
    if arguments.correlation:
        with np.errstate(invalid="ignore"):
            matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    with CsvWriter(arguments.output) as writer:
        writer.write({"": names, **dict(zip(names, matrix.T, strict=True))})
    return 0
