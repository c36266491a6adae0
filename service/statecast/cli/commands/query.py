"""Show the latest figures of many streams. What is broken now comes first.

In a terminal this is a table of the main figures, for the first 20 streams. Otherwise it is CSV,
with every figure of every stream. A stream that cannot be read is named, and the status is then 1.
"""

import argparse
import sys
from typing import Any

from statecast.cli.connecting import add_server_arguments, connect, say_if_no_streams
from statecast.cli.result_flags import levels

EXAMPLE = """
statecast query
statecast query fx/ --order-by volatility --descending --limit 20 --risk 0.01
statecast query --label zone=eu-1 --where 'incident > 0' --where 'age < 5m'
"""
_TABLE_ROWS = 20
_IN_TABLE = (
    "stream_id",
    "time",
    "value",
    "usual",
    "forecast",
    "volatility",
    "severity",
    "incident",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prefix", nargs="?", default="", metavar="PREFIX", help="of the ids")
    many: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--label", metavar="NAME=TEXT", type=_label, help="in the id", **many)
    parser.add_argument("--search", metavar="WORDS", default="", help="that the id must hold")
    parser.add_argument("--where", metavar="CONDITION", help="such as 'volatility > 0.02'", **many)
    parser.add_argument("--order-by", metavar="COLUMN", help="default: severity, highest first")
    parser.add_argument("--descending", action="store_true", help="the highest first")
    parser.add_argument("--limit", metavar="N", type=int, help="the most rows")
    parser.add_argument("--value", metavar="NAME", help="of several values; default: the first")
    asked: dict[str, Any] = {"metavar": "LEVELS", "type": levels, "default": ()}
    parser.add_argument("--quantiles", help="of the next tick, such as 0.05,0.95", **asked)
    parser.add_argument("--risk", help="of value at risk and expected shortfall", **asked)
    add_server_arguments(parser)


def _label(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=TEXT, got {text!r}")
    return name, value[1:-1] if len(value) > 1 and value[0] == value[-1] == '"' else value


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.row_output import print_rows
    from statecast.figures.queried import FIELDS

    default_limit = _TABLE_ROWS if sys.stdout.isatty() else None
    with connect(arguments) as client:
        rows = client.query(
            arguments.prefix,
            labels=dict(arguments.label),
            search=arguments.search,
            where=arguments.where,
            order_by=arguments.order_by,
            descending=arguments.descending,
            limit=default_limit if arguments.limit is None else arguments.limit,
            value=arguments.value,
            quantiles=arguments.quantiles,
            risk=arguments.risk,
        )
        if not rows.total:
            say_if_no_streams(client, arguments.prefix)
    asked = [name for name in rows.columns if name == arguments.order_by or name not in FIELDS]
    return print_rows(rows, [*_IN_TABLE, *asked], "streams")
