"""A portfolio's forecasts on rolling origins, as those of one series: the sum of its changes."""

from collections.abc import Mapping

import numpy as np

from statecast.analysis.portfolios import MOST_STEPS, Portfolio, TooFewTicksError
from statecast.analysis.scoring import Forecasts
from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import Query
from statecast.filters.stepper import Stepper, modelled_series
from statecast.filters.ticks import Ticks


def portfolio_changes(stepper: Stepper, ticks: Ticks, portfolio: Portfolio) -> Floats:
    """At each row, or NaN unless every value that it holds has a change of its own there."""
    series, held = modelled_series(stepper.frame, ticks), portfolio.weights != 0
    changes = np.where(series.carried > 0, np.nan, series.values)
    if not portfolio.sums_steps(stepper.frame):
        changes = np.diff(changes, axis=0, prepend=np.nan)
    return np.asarray(changes[:, held] @ portfolio.weights[held])


def portfolio_forecasts(
    portfolio: Portfolio,
    changes: Floats,
    stepper: Stepper,
    ticks: Ticks,
    targets: Mapping[int, Integers],
    query: Query,
) -> dict[int, Forecasts]:
    """A forecast is NaN if a change within its horizon is not known, or it cannot be made yet."""
    levels, totals = query.level_table[0], np.append(0.0, np.nancumsum(changes))
    elapsed = modelled_series(stepper.frame, ticks).elapsed
    if portfolio.sums_steps(stepper.frame) and not stepper.frame.differences:
        elapsed = np.ones(len(elapsed))  # the steps that were skipped are in no value
    made = {h: np.full((len(rows), 1, 1 + len(levels)), np.nan) for h, rows in targets.items()}
    stops = [
        (t - h + 1, h, at) for h, rows in targets.items() for at, t in enumerate(rows.tolist())
    ]
    state, done = stepper.start(), 0
    for origin, horizon, place in sorted(stops):
        stepper.step_all(state, Ticks._make(column[done:origin] for column in ticks))
        done, ahead = origin, slice(origin, origin + horizon)
        steps = max(round(elapsed[ahead].sum()), 1)
        if np.isnan(changes[ahead]).any() or steps > MOST_STEPS:
            continue
        inputs = ticks.inputs[ahead] if steps == horizon else None
        try:
            mean, _, quantiles = portfolio.distribution(stepper, state, steps, levels, inputs)
        except TooFewTicksError:
            continue
        made[horizon][place] = totals[origin] + np.append(mean, quantiles)
    return {
        horizon: Forecasts(table[..., 0], table[..., 1:], np.full(len(table), np.nan))
        for horizon, table in made.items()
    }
