"""Estimate every parameter of a model that is not a number, and write the model with numbers.

The model goes to standard output or to --output, and a summary to standard error. `run`, the
server's config and CreateStream all take that model.
"""

import argparse
import sys
from dataclasses import fields

from statecast.cli.model_flags import add_model_arguments, chosen_model
from statecast.cli.tables import add_input_arguments

EXAMPLE = """
statecast fit flow.csv --model local_level --output fitted.yaml
statecast fit sales.csv --model arima --set order=[0,1,1] --set transform=log --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add_model_arguments(parser)
    add = parser.add_argument
    add(
        "--method", help="maximum_likelihood, mcmc or em; for particle filters, nelder_mead or mcmc"
    )
    add("--starts", type=int, help="the least number of points to search from")
    add("--iterations", type=int, help="the most rounds of a search, or the draws of MCMC")
    add("--seed", type=int, help="for the random starts of a search, or the draws of MCMC")
    add("--output", metavar="MODEL.yaml", help="write the fitted model here")
    add("--states", metavar="FILE.csv", help="with mcmc, write the states' posterior here")
    add("--json", action="store_true", help="print the whole result as JSON")


def execute(arguments: argparse.Namespace) -> int:
    from statecast.analysis.fitting import fit_ticks
    from statecast.analysis.posterior_states import posterior_states
    from statecast.cli.json_text import json_text
    from statecast.cli.table_ticks import located, ticks_of
    from statecast.cli.tables.reader import read_table
    from statecast.cli.tables.writer import CsvWriter, beside
    from statecast.models.reading import model_yaml, save_model
    from statecast.models.table_keys import with_zone

    if not arguments.model and not any(one.startswith("kind=") for one in arguments.set):
        raise ValueError("fit needs --model, such as local_level; `statecast models` lists them")
    if arguments.states and arguments.method != "mcmc":
        raise ValueError("--states needs --method mcmc; otherwise use `statecast run --smooth`")
    if arguments.states == "-" and (arguments.json or arguments.output in (None, "-")):
        raise ValueError("standard output takes the model or the states: name a file for one")
    model = chosen_model(arguments)
    table = read_table(arguments)
    model = with_zone(model, table.zone)
    given = {"starts": arguments.starts, "iterations": arguments.iterations, "seed": arguments.seed}
    options = {name: number for name, number in given.items() if number is not None}
    with located(table):
        ticks = ticks_of(table, model)
        found = fit_ticks(model, ticks, arguments.method, **options)
    print(found.summary(), file=sys.stderr)
    to_file = arguments.output not in (None, "-")
    if to_file:
        save_model(found.model, arguments.output)
    if arguments.json:
        figures = {it.name: getattr(found, it.name) for it in fields(found) if it.compare}
        print(json_text({**figures, "model": found.model.to_dict()}, indent=2))
    elif not to_file:
        print(model_yaml(found.model), end="")
    if arguments.states:
        with located(table), CsvWriter(arguments.states) as writer:
            writer.write(beside(table.labels(), posterior_states(found, ticks, table.value_names)))
    return 0
