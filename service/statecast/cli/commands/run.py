"""Filter a file, and write a row of CSV for each tick.

Each row has the prediction that earlier rows gave for it, a band, the volatility, the regimes and
the states.
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from statecast.cli.model_flags import add_model_arguments, chosen_model
from statecast.cli.result_flags import add_output_argument, add_quantiles_argument
from statecast.cli.tables import add_input_arguments

if TYPE_CHECKING:
    from statecast.models import Model

EXAMPLE = """
statecast run prices.csv --column close --set transform=log_return --model stochastic_volatility
statecast run sales.csv --model fitted.yaml --smooth --forecast 12 --output result.csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, by=True)
    add_model_arguments(parser)
    add_quantiles_argument(parser)
    add = parser.add_argument
    add("--smooth", action="store_true", help="estimate states and regimes from the whole file")
    add("--lag", type=int, metavar="TICKS", help="smooth with only this many later rows")
    add("--forecast", type=int, default=0, metavar="STEPS", help="add rows for the steps ahead")
    add("--given", metavar="FILE", help="hold some values, or inputs, to a path in the steps ahead")
    add("--every", type=int, default=1, metavar="STEPS", help="put those rows this far apart")
    add("--plot", metavar="FILE.png", help="also draw the result, as PNG, SVG or PDF")
    add("--title", help="the title of the chart")
    add_output_argument(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.analysis.columns import FARTHEST_FORECAST, checked_steps
    from statecast.cli.filtering import filter_file
    from statecast.cli.tables.writer import CsvWriter

    if not 0 <= arguments.forecast <= FARTHEST_FORECAST:
        raise ValueError(f"--forecast takes 0 to {FARTHEST_FORECAST:,} steps")
    if arguments.given and arguments.by:
        raise ValueError("--given holds one series to a path, so it cannot be used with --by")
    checked_steps(max(arguments.forecast, 1), arguments.every)
    model = chosen_model(arguments)
    if arguments.plot:
        _check_plot(arguments)
    drawn = []
    with CsvWriter(arguments.output) as writer, _progress(arguments) as bar:
        for rows in filter_file(model, arguments):
            writer.write(rows)
            bar.update(len(rows["time"]))
            drawn += [rows] * bool(arguments.plot)
    if model.footnote:
        print(model.footnote, file=sys.stderr)
    if drawn:
        _plot(arguments, model, drawn)
    return 0


def _progress(arguments: argparse.Namespace) -> Any:
    """A count of rows, once the work has taken a while, unless the rows are on the screen."""
    from tqdm import tqdm

    hidden = not sys.stderr.isatty() or (sys.stdout.isatty() and not arguments.output)
    return tqdm(unit=" rows", unit_scale=True, delay=2, leave=False, disable=hidden)


def _check_plot(arguments: argparse.Namespace) -> None:
    from statecast.analysis.plots.canvas import require_matplotlib

    require_matplotlib()
    if arguments.by:
        raise ValueError("--plot draws one series, so it cannot be used with --by")


def _plot(arguments: argparse.Namespace, model: "Model", parts: list[dict[str, Any]]) -> None:
    import pandas as pd

    from statecast.analysis.plots.results import plot

    table = pd.concat(map(pd.DataFrame, parts)).set_index("time")
    if (numbers := pd.to_numeric(table.index.to_series(), errors="coerce")).notna().all():
        table.index = pd.Index(numbers)
    else:
        table.index = pd.to_datetime(table.index, format="ISO8601", errors="coerce", utc=True)
    title = f"{model.kind}, {'smoothed' if arguments.smooth or arguments.lag else 'filtered'}"
    name = Path(arguments.file).name
    plot(table, arguments.plot, model=model, title=arguments.title or f"{name}: {title}")
