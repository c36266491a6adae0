"""Filter a file, and write a row of CSV for each tick.

Each row has the prediction that earlier rows gave for it, a band, the volatility, the regimes and
the states.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from statecast.cli.model_flags import add_model_arguments, chosen_model, levels, located, ticks_of
from statecast.cli.tables import add_input_arguments

if TYPE_CHECKING:
    from statecast.cli.tables.table import Table
    from statecast.models import Model

EXAMPLE = """
statecast run prices.csv --column close --set transform=log_return --model stochastic_volatility
statecast run sales.csv --model fitted.yaml --smooth --forecast 12 --output result.csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, by=True)
    add_model_arguments(parser)
    add = parser.add_argument
    add("--quantiles", type=levels, default="0.05,0.95", help="levels (default: %(default)s)")
    add("--smooth", action="store_true", help="estimate states and regimes from the whole file")
    add("--lag", type=int, metavar="TICKS", help="smooth with only this many later rows")
    add("--forecast", type=int, default=0, metavar="STEPS", help="add rows for the steps ahead")
    add("--plot", metavar="FILE.png", help="also draw the result, as PNG, SVG or PDF")
    add("--title", help="the title of the chart")
    add("--output", metavar="FILE", help="write here, not to standard output")


def execute(arguments: argparse.Namespace) -> int:
    from statecast.analysis.columns import FARTHEST_FORECAST
    from statecast.cli.tables.writer import CsvWriter

    if not 0 <= arguments.forecast <= FARTHEST_FORECAST:
        raise ValueError(f"--forecast takes 0 to {FARTHEST_FORECAST:,} steps")
    model = chosen_model(arguments)
    if arguments.plot:
        _check_plot(arguments)
    drawn = []
    with CsvWriter(arguments.output) as writer, _progress(arguments) as bar:
        for rows in _results(arguments, model):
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


def _results(arguments: argparse.Namespace, model: "Model") -> Iterator[dict[str, Any]]:
    import numpy as np

    from statecast.analysis.columns import Tabulator
    from statecast.cli.future_rows import future_labels
    from statecast.cli.tables.reader import read_chunks, read_table

    stepper = model.stepper()
    smooths = arguments.smooth or arguments.lag is not None
    # A forecast's labels are worked out from the last rows, so those must come in one piece.
    whole = smooths or arguments.forecast
    series: dict[str | None, Tabulator] = {}
    for table in [read_table(arguments)] if whole else read_chunks(arguments):
        parts = _split(table)
        results = []
        for key, (part, _) in parts.items():
            if key not in series:
                series[key] = Tabulator(stepper, table.value_names, arguments.quantiles)
            ticks = ticks_of(part, model)
            with located(part):
                one = series[key]
                results.append(one.smooth(ticks, arguments.lag) if smooths else one.filter(ticks))
        columns = results[0]
        if len(results) > 1:
            order = np.argsort(np.concatenate([rows for _, rows in parts.values()]))
            columns = {
                name: np.concatenate([one[name] for one in results])[order] for name in columns
            }
        yield _labelled(table, table.time_labels, table.keys, columns)
        for key, (part, _) in parts.items() if arguments.forecast else ():
            labels = future_labels(part, arguments.forecast, model.step)
            future = series[key].forecast(arguments.forecast)
            yield _labelled(table, labels, [key or ""] * len(labels), future)


def _split(table: "Table") -> dict[str | None, tuple["Table", Any]]:
    """Each series of a table, with the positions of its rows."""
    import numpy as np

    if table.keys is None:
        return {None: (table, None)}
    rows: dict[str, list[int]] = {}
    for position, key in enumerate(table.keys):
        rows.setdefault(key, []).append(position)
    return {key: (table.take(np.array(found)), found) for key, found in rows.items()}


def _labelled(
    table: "Table", times: list[str], keys: list[str] | None, columns: dict[str, Any]
) -> dict[str, Any]:
    labels = {"time": times} | ({table.key_name: keys} if table.key_name else {})
    if clash := labels.keys() & columns.keys():
        raise ValueError(f"a result is named {clash.pop()!r} too; rename that column")
    return labels | columns
