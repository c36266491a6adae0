"""From the moments of equations to the extended or unscented filter, and its fit."""

from typing import Any

import numpy as np

from statecast.filters.linearised.engine import LinearisedEngine
from statecast.filters.linearised.system import System
from statecast.filters.ticks import Series
from statecast.models.downweighting import DownweightingModel
from statecast.models.equations.form import ELAPSED
from statecast.models.equations.moments import Step
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.rewriting import differentiate
from statecast.models.expressions.tree import Variable
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.methods import METHODS, choose_method
from statecast.models.fitting.reporting import fit_at
from statecast.models.fitting.results import Fit


def linearised_engine(model: DownweightingModel, step: Step, unscented: bool) -> LinearisedEngine:
    given = [ELAPSED, *step.inputs, *(one.variable for one in step.unknowns.free)]
    arguments = [*step.before, *step.shocks]
    means = [*step.after, *(mean for mean, _ in step.values)]
    results = [*means, *(stddev * stddev for _, stddev in step.values)]
    results += [pair[moment] for moment in range(2) for pair in step.starts]
    for argument in () if unscented else arguments:
        results += differentiate(means, argument)
    assembler = Assembler([*given, *arguments])
    sources = [assembler.register_of(term) for term in results]
    for place, source in enumerate(sources, len(assembler.registers)):
        assembler.copy(source, place)
    form = step.form
    system = System(
        states=len(step.before),
        shocks=len(step.shocks),
        values=len(step.values),
        unscented=unscented,
        accumulates=model.takes_differences,
        single_step=form.uses_elapsed,
        remembers=len(step.inputs) > len(form.inputs),
        program=assembler.program(),
        reported=np.array([step.before.index(Variable(it, -1)) for it in form.states], np.int64),
        spans=model.spans(),
    )
    return LinearisedEngine(system, np.array(assembler.registers), len(given), form.states)


def estimate(
    model: DownweightingModel,
    step: Step,
    unscented: bool,
    series: Series,
    method: str | None,
    **options: Any,
) -> Fit:
    """Goes by the filter's own likelihood, which is approximate as the filter is."""
    method = choose_method(model.kind, method, options)
    engine, free = linearised_engine(model, step, unscented), step.unknowns.free
    optimum = METHODS[method](
        free, lambda rows: engine.log_likelihoods(series, rows), Scales.of(series), **options
    )
    return fit_at(optimum, model, free, method)
