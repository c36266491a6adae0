"""Compare models on a file, beside a random walk and a seasonal naive forecast.

Each forecast uses earlier rows only. The result is CSV, or a table on a terminal. A higher log
score is better, and so are a lower pinball loss and RMSE.
"""

import argparse
import sys
from typing import TYPE_CHECKING

from statecast.cli.model_flags import add_set_argument, chosen_model
from statecast.cli.result_flags import add_output_argument, add_weights_argument, levels
from statecast.cli.tables import add_input_arguments

if TYPE_CHECKING:
    import pandas as pd

EXAMPLE = """
statecast backtest sales.csv --model auto --model fitted.yaml --horizons 1,12
statecast backtest prices.csv --model stochastic_volatility --set transform=log_return
"""


def _horizons(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected steps such as 1,12; got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument
    add("--model", action="append", metavar="KIND|FILE", help="one for each (default: auto)")
    add_set_argument(parser)
    add("--horizons", type=_horizons, metavar="STEPS,...", help="(default: 1, and a season or 10)")
    add(
        "--start", type=int, metavar="ROWS", help="rows that only teach (default: 100 or 3 seasons)"
    )
    add("--season", type=int, metavar="ROWS", help="of the seasonal naive (default: by the times)")
    add("--origins", type=int, default=200, help="for a horizon above 1 (default: %(default)s)")
    add("--band", type=float, default=0.9, help="whose coverage is shown (default: %(default)s)")
    add("--value-at-risk", type=levels, default="0.01", metavar="LEVELS", help="(default: 0.01)")
    add_weights_argument(parser, required=False)
    add_output_argument(parser)


def execute(arguments: argparse.Namespace) -> int:
    import pandas as pd
    from tqdm import tqdm

    from statecast.analysis.comparing import Plan, compare, distinct_names
    from statecast.cli.table_ticks import located, ticks_of
    from statecast.cli.tables.reader import read_table
    from statecast.cli.tables.writer import CsvWriter
    from statecast.models.table_keys import with_zone

    options = ("horizons", "start", "season", "origins", "band", "value_at_risk", "weights")
    plan = Plan(*(getattr(arguments, option) for option in options))
    sources = arguments.model or ["auto"]
    flags = [argparse.Namespace(**vars(arguments)) for _ in sources]
    models = [chosen_model(own, source) for own, source in zip(flags, sources, strict=True)]
    arguments.column = flags[0].column
    arguments.input = list(dict.fromkeys(name for own in flags for name in own.input))
    table, entrants = read_table(arguments), {}
    for name, model, own in zip(distinct_names(sources), models, flags, strict=True):
        ticks = ticks_of(table, model)
        inputs = ticks.inputs.take([arguments.input.index(one) for one in own.input], axis=1)
        entrants[name] = with_zone(model, table.zone), ticks._replace(inputs=inputs)
    with located(table), tqdm(total=len(models), unit="model", disable=None, leave=False) as bar:
        scores = pd.DataFrame(compare(entrants, table.value_names, plan, bar.update))
    if arguments.output is None and sys.stdout.isatty():
        _show(scores, arguments.value_at_risk)
        return 0
    with CsvWriter(arguments.output) as writer:
        writer.write({str(name): column.to_numpy() for name, column in scores.items()})
    return 0


def _show(scores: "pd.DataFrame", risk_levels: list[float]) -> None:
    """The tests of each value at risk get a table of their own, to fit a terminal."""
    table = scores.set_index(["value", "horizon", "model"])
    print(table.filter(regex="^(?!var)").to_string(float_format="{:.4g}".format))
    for level in risk_levels:
        tests = table.filter(like=f"var{level}.").rename(
            columns=lambda name: name.rpartition(".")[2]
        )
        print(
            f"\nValue at risk at {level}", tests.to_string(float_format="{:.3g}".format), sep="\n"
        )
