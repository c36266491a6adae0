"""The states' posterior after MCMC: the smoother at each of many draws of the parameters, mixed."""

from collections.abc import Sequence

import numpy as np

from statecast.analysis.columns import Columns, Tabulator
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Ticks
from statecast.models.fitting.results import Fit


def posterior_states(found: Fit, ticks: Ticks, names: Sequence[str]) -> Columns:
    """The columns that `smooth` revises, with the parameters' uncertainty in their spreads."""
    tables, refusal = [], None
    for model in found.sampled_models or (found.model,):
        try:
            columns = Tabulator(model.stepper(), names, ()).smooth(ticks, None)
        except TickError as error:  # with other random numbers, a tick can find no particle
            refusal = error
        else:
            tables.append({name: columns[name] for name in _revised(columns, names)})
    if refusal and not tables:
        raise refusal
    draws = {name: np.array([table[name] for table in tables]) for name in tables[0]}
    # Summing about the first draw leaves a value that was seen exact, with no spread.
    mixed = {name: rows[0] + (rows - rows[0]).mean(axis=0) for name, rows in draws.items()}
    for name, rows in draws.items():
        mean = name[: -len(".stddev")]
        if name.endswith((".stddev", ".smoothed_stddev")) and mean in draws:
            mixed[name] = np.sqrt((rows**2 + (draws[mean] - mixed[mean]) ** 2).mean(axis=0))
    return mixed


def _revised(columns: Columns, values: Sequence[str]) -> list[str]:
    cells = {f"{name}.smoothed{end}" for name in values for end in ("", "_stddev")}
    return [name for name in columns if name in cells or name.startswith(("state.", "regime."))]
