"""Write the impulse responses of a tvp_var or dsge model as CSV, with bands.

Each row is one variable's response, some steps after a shock of one standard deviation. A dsge
model needs no FILE. With --joint, the rows are random paths of all values after the file's end.
"""

import argparse
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from statecast.cli.model_flags import add_model_arguments, chosen_model, levels, located, ticks_of
from statecast.cli.tables import add_input_arguments

if TYPE_CHECKING:
    from statecast.cli.tables.table import Table
    from statecast.models import Model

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
    add("--quantiles", type=levels, default="0.05,0.95", help="levels (default: %(default)s)")
    add("--joint", type=int, metavar="DRAWS", help="write this many joint forecast paths instead")
    add("--plot", metavar="FILE", help="draw the responses, as PNG, SVG or PDF")
    add("--output", metavar="FILE", help="write here, not to standard output")


def execute(arguments: argparse.Namespace) -> int:
    from statecast.analysis.plots.canvas import require_matplotlib
    from statecast.cli.tables.reader import read_table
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
        if arguments.file is None:
            writer.write(_responses(arguments, model, None))
        else:
            with located(table := read_table(arguments)):
                result = _responses if arguments.joint is None else _joint
                writer.write(result(arguments, model, table))
    return 0


def _responses(
    arguments: argparse.Namespace, model: "Model", table: "Table | None"
) -> dict[str, Any]:
    import numpy as np

    from statecast.analysis.plots.responses import plot_responses
    from statecast.analysis.responses import response_table
    from statecast.filters.ticks import Ticks

    dates: dict[Hashable, int] = {"steady state": -1}
    ticks = Ticks.of_one_stream(np.empty((0, len(model.value_names))))
    if table is not None:
        rows = [_row_at(table, text) for text in arguments.at] or [len(table.values) - 1]
        dates, ticks = {table.time_labels[row]: row for row in rows}, ticks_of(table, model)
    chosen = arguments.shock, arguments.variable, arguments.smooth, arguments.quantiles
    found = response_table(model, ticks, dates, arguments.steps, *chosen)
    if arguments.plot:
        plot_responses(found, arguments.plot)
    columns = found.reset_index()
    return {
        name: columns[name].tolist() if place < 3 else columns[name].to_numpy()
        for place, name in enumerate(columns.columns)
    }


def _row_at(table: "Table", text: str) -> int:
    """The row with this label, or else the last within the period that it names."""
    import numpy as np
    import pandas as pd

    if text in table.time_labels:
        return len(table.time_labels) - 1 - table.time_labels[::-1].index(text)
    try:
        period = pd.Period(text)
        if table.time_nanos is not None:
            inside = (period.start_time.value <= table.time_nanos) & (
                table.time_nanos <= period.end_time.value
            )
            return int(np.flatnonzero(inside).max())
    except (ValueError, AttributeError, OverflowError):
        pass
    first, last = table.time_labels[0], table.time_labels[-1]
    raise ValueError(f"--at {text}: no row has that time; the file runs from {first} to {last}")


def _joint(arguments: argparse.Namespace, model: "Model", table: "Table") -> dict[str, Any]:
    import numpy as np

    from statecast.analysis.responses import joint_paths
    from statecast.cli.future_rows import future_labels

    paths = joint_paths(model, ticks_of(table, model), arguments.steps, arguments.joint)
    steps, draws, _ = paths.shape
    labels = {
        "draw": np.repeat(np.arange(draws), steps),
        "time": future_labels(table, steps, model.step) * draws,
    }
    if clash := labels.keys() & set(table.value_names):
        raise ValueError(f"a result is named {clash.pop()!r} too; rename that column")
    return labels | dict(zip(table.value_names, paths.T.reshape(-1, draws * steps), strict=True))
