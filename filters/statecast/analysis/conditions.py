"""Forecasts that hold some future values to a path."""

from collections.abc import Sequence

import numpy as np

from statecast.analysis.cells import cell_distributions
from statecast.filters.arrays import Floats
from statecast.filters.frame import LOGS
from statecast.filters.gaps import last_present
from statecast.filters.refusals import TickError
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import Pace, Stepper
from statecast.filters.ticks import Series, Ticks


def conditional_figures(
    stepper: Stepper,
    state: Floats,
    names: Sequence[str],
    given: Floats,
    inputs: Floats | None,
    query: Query,
    pace: Pace,
) -> Figures:
    """As `Stepper.forecast`, with every step estimated from all of `given`, where NaN is free."""
    from statecast.filters.learning.engine import LearningEngine
    from statecast.filters.linear.engine import LinearEngine
    from statecast.filters.linearised.engine import LinearisedEngine
    from statecast.filters.var.engine import VarEngine
    from statecast.filters.wide.engine import WideEngine

    engine, header = stepper.engine, stepper.header(state)
    gaussian = LinearEngine | WideEngine | LearningEngine | LinearisedEngine
    if not isinstance(engine, gaussian | VarEngine):
        raise ValueError("`given` needs a linear Gaussian model, or tvp_var")
    held = held_inputs(stepper, state, len(given), inputs)
    ticks = Ticks.of_one_stream(
        given, held, stepper.ticks_ahead(state, len(given), held, pace.times).times
    )
    try:
        series = stepper.series(state, ticks)
        _check_all_used(series, given, names)
        if isinstance(engine, VarEngine):
            figures = stepper.forecast(state, len(given), inputs, query, pace).figures()
            values = engine.values_given(header.rest, series)
        else:
            figures = stepper.step_all(state.copy(), ticks, query).figures()
            states, _, parameters, values = engine.smooth(header.rest.copy(), series, None)
            figures = figures._replace(states=states, parameters=parameters)
    except TickError as error:
        raise TickError(
            error.reason, f"given, step {error.index + 1}: {error}", error.index
        ) from None
    predicted = cell_distributions(stepper.frame, header.anchors, given, values, query.levels)
    return figures._replace(predicted=predicted)


def held_inputs(stepper: Stepper, state: Floats, steps: int, inputs: Floats | None) -> Floats:
    """A tick with values must have its inputs, so the last ones are written out where they hold."""
    frame, header = stepper.frame, stepper.header(state)
    last = header.inputs[: frame.inputs]
    if len(frame.input_transforms):
        last, logs = header.input_anchors.copy(), frame.input_transforms[:, LOGS] > 0
        last[logs] = np.exp(last[logs])
    if inputs is None or inputs.shape[1] != frame.inputs:  # a wrong width is refused later
        return np.tile(last, (steps, 1)) if inputs is None else inputs
    return np.where(np.isnan(inputs), last_present(inputs, last), inputs)


def _check_all_used(series: Series, given: Floats, names: Sequence[str]) -> None:
    for step, value in np.argwhere(np.isnan(series.values) & ~np.isnan(given))[:1].tolist():
        raise ValueError(
            f"given, step {step + 1}: the model cannot hold {names[value]!r} there, because it "
            "rests on a value that is not known; give the values and lags that it needs as well"
        )
