"""Give the risk of a weighted sum of a file's values, or of a server's stream's.

The first row of CSV is the portfolio's: the mean and volatility of its modelled change, and its
value at risk and expected shortfall at each level. Each value's row then has its contribution to
that volatility. A file's model is `covariance` unless --model gives another.
"""

import argparse
from typing import Any

from statecast.cli.connecting import connect
from statecast.cli.joint import add_source_arguments, filtered_file
from statecast.cli.result_flags import add_weights_argument, levels

EXAMPLE = """
statecast portfolio prices.csv --set transform=log_return --weights AAPL=0.6,XOM=0.4 --steps 10
statecast portfolio --stream book --weights=-0.5,0.2,0.3 --levels 0.01,0.05
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add_weights_argument(parser, required=True)
    add = parser.add_argument
    add("--levels", type=levels, default="0.01", help="of risk (default: %(default)s)")
    add("--steps", type=int, default=1, help="the horizon (default: %(default)s)")
    add("--from-last", action="store_true", help="untransformed values are levels, not changes")


def _risk(arguments: argparse.Namespace) -> Any:
    weights, asked = arguments.weights, (arguments.levels, arguments.steps)
    if (found := filtered_file(arguments)) is None:
        with connect(arguments) as client:
            return client.portfolio(
                arguments.stream, weights, *asked, from_last=arguments.from_last
            )
    from statecast.analysis.portfolios import Portfolio, weights_of

    names = found.table.value_names
    held = Portfolio(names, weights_of(weights, names), arguments.from_last)
    return held.risk(found.stepper, found.state, *asked)


def execute(arguments: argparse.Namespace) -> int:
    import numpy as np

    from statecast.cli.tables.writer import CsvWriter

    risk = _risk(arguments)
    blanks = np.full(len(risk.names), np.nan)
    columns = {
        "value": ["portfolio", *risk.names],
        "mean": np.append(risk.mean, blanks),
        "volatility": np.append(risk.volatility, risk.contributions),
    }
    for place, level in enumerate(risk.levels):
        for figure in ("value_at_risk", "expected_shortfall"):
            columns[f"{figure}{level!r}"] = np.append(getattr(risk, figure)[place], blanks)
    with CsvWriter(arguments.output) as writer:
        writer.write(columns)  # type: ignore[arg-type]
    return 0
