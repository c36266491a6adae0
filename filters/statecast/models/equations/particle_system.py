"""From the form of equations to the arrays of their particle filter."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.particle.equations.engine import EquationsEngine
from statecast.filters.particle.equations.layout import PROPOSALS, SAMPLERS, Sampling, System
from statecast.filters.particle.resampling import SCHEMES
from statecast.filters.report import Names
from statecast.models.beliefs import Belief, learned_parameters
from statecast.models.equations.columns import ColumnAssembler
from statecast.models.equations.conjugacy import Conjugates, find_conjugates
from statecast.models.equations.form import ELAPSED, TIME, Law, Meaning
from statecast.models.expressions.tree import Term, Variable, apply

if TYPE_CHECKING:
    from statecast.models.kinds.equations import Equations

_UNBOUNDED = (-math.inf, math.inf)
_LONGEST_SPLICE = 4  # the smoother's cost grows with the lags that it follows


def _unbounded(name: str) -> Variable:
    return Variable(f"unbounded {name}")


def _sum(name: str) -> Variable:
    return Variable(f"sum of {name}", -1)


def _carries(name: str) -> Variable:
    return Variable(f"carries {name}")


def _value(belief: Belief) -> Term:
    column = _unbounded(belief.name)
    if math.isfinite(belief.lower) and math.isfinite(belief.upper):
        return belief.lower + (belief.upper - belief.lower) / (1 + apply("exp", -column))
    if math.isfinite(belief.lower):
        return belief.lower + apply("exp", column)
    return belief.upper - apply("exp", column) if math.isfinite(belief.upper) else column


class _Builder:
    def __init__(self, model: "Equations") -> None:
        self.model, self.form, self.beliefs = model, model.form, model.beliefs()
        form, uses_sums = self.form, model.sufficient_statistics and not model.merging
        self.added = find_conjugates(form, self.beliefs) if uses_sums else Conjugates()
        self.shrunk = [it for name, it in self.beliefs.items() if name not in self.added.parameters]
        depths = {name: form.lags.get(name, 1) for name in form.states}
        depths |= {name: form.lags.get(name, 0) for name in form.observations}
        depths |= {name: 1 for name in self.beliefs if name in self.added.parameters}
        depths |= dict.fromkeys(self.added.sums, 1)
        self.columns = [Variable(it, -lag - 1) for it in depths for lag in range(depths[it])]
        self.columns += [_sum(name) for name in form.observations if model.takes_differences]
        self.columns += [_unbounded(belief.name) for belief in self.shrunk]
        longest = max((form.lags.get(name, 0) for name in form.inputs), default=0)
        self.history = [Variable(it, -lag) for lag in range(longest + 1) for it in form.inputs]
        given = sorted(model.parameters.items())
        fixed = {Variable(name): value for name, value in given if isinstance(value, float)}
        changing = [TIME, ELAPSED, *map(_carries, form.observations), *self.history]
        self.scalars = dict.fromkeys(changing, 0.0) | fixed

    def assembler(self) -> ColumnAssembler:
        assembler = ColumnAssembler(self.columns, list(self.scalars))
        for belief in self.shrunk:
            assembler.bind(Variable(belief.name), assembler.row_of(_value(belief)))
        return assembler

    def begin(self, assembler: ColumnAssembler) -> list[int]:
        """Add the lines that make the columns before the first tick. Returns their rows."""
        starts: dict[Variable, Meaning] = dict(self.form.initial)
        for name in self.added.parameters.keys() & self.beliefs.keys():
            belief = self.beliefs[name]
            starts[Variable(name, -1)] = float(belief.value(belief.centre_and_spread[0]))
        return [_row(assembler, starts.get(column, column)) for column in self.columns]

    def predict(self, assembler: ColumnAssembler) -> list[tuple[int, ...]]:
        """Add the step's lines as far as the values' distributions. Returns `System.observed`."""
        for name, meaning in {**self.added.parameters, **self.form.draws}.items():
            assembler.bind(Variable(name), _row(assembler, meaning))
        sums = self.model.takes_differences
        return [
            (*assembler.law(law), assembler.row_of(_carries(name) * _sum(name)) if sums else -1)
            for name, law in self.form.observations.items()
        ]

    def finish(self, assembler: ColumnAssembler) -> list[int]:
        """Add the rest of the step. Returns the rows of the next columns."""
        now: dict[str, Term] = {**self.form.definitions, **self.added.sums}
        for place, name in enumerate(self.form.observations):
            if name in self.form.lags or self.added.sums or self.model.takes_differences:
                assembler.bind(Variable(name), assembler.record(place))
            now[_sum(name).name] = _carries(name) * _sum(name) + Variable(name)
        following = [
            now.get(it.name, Variable(it.name))
            if it.shift >= -1
            else Variable(it.name, it.shift + 1)
            for it in self.columns
        ]
        return [assembler.row_of(term) for term in following]

    def waits(self) -> list[tuple[int, int, int]]:
        form = self.form
        return [
            (place, self.columns.index(Variable(name, -1)), lags)
            for place, name in enumerate(form.observations)
            if (lags := form.lags.get(name, 0))
            and any(Variable(name, -lag - 1) not in form.initial for lag in range(lags))
        ]

    def reported(self) -> Mapping[int, tuple[float, float]]:
        """The column of each state and each learned parameter, with its bounds."""
        found = {Variable(name, -1): _UNBOUNDED for name in self.form.states}
        for name, belief in self.beliefs.items():
            if name in self.added.parameters:
                found[Variable(name, -1)] = _UNBOUNDED
            else:
                found[_unbounded(name)] = (belief.lower, belief.upper)
        return {self.columns.index(column): bounds for column, bounds in found.items()}

    def memory(self) -> int:
        """Paths can be spliced where all that a particle remembers is drawn, and soon forgotten."""
        longest = max((self.form.lags.get(name, 1) for name in self.form.states), default=1)
        spliceable = not (self.form.definitions or self.added.sums) and longest <= _LONGEST_SPLICE
        return longest if spliceable else 0


def _row(assembler: ColumnAssembler, meaning: Meaning) -> int:
    return assembler.draw(meaning) if isinstance(meaning, Law) else assembler.row_of(meaning)


def _sampling(model: "Equations") -> Sampling:
    return Sampling(
        sampler=SAMPLERS.index(model.sampler),
        tries=model.tries,
        proposal=PROPOSALS.index(model.proposal),
        auxiliary=model.auxiliary,
        resampling=SCHEMES.index(model.resampling),
        threshold=model.resample_below,
        moves=model.moves,
        merging=model.merging,
    )


def particle_engine(model: "Equations") -> EquationsEngine:
    builder, form = _Builder(model), model.form
    begin, step, numbers = builder.assembler(), builder.assembler(), list(builder.scalars.values())
    observed, reported = builder.predict(step), builder.reported()
    predictive_lines = len(step.lines)
    programs = (
        begin.program(builder.begin(begin), numbers),
        step.program(builder.finish(step), numbers),
    )
    system = System(
        particles=model.particles,
        seed=model.seed,
        rows=max(begin.rows, step.rows),
        begin=programs[0],
        step=programs[1],
        predictive_lines=predictive_lines,
        observed=np.array(observed, np.int64),
        steerable=np.array(step.steerable, np.int64),
        first_draws=len(begin.steerable),
        history=len(builder.history),
        waits=np.array(builder.waits(), np.int64).reshape(-1, 3),
        reported=np.array(list(reported), np.int64),
        reported_bounds=np.array(list(reported.values()), np.float64).reshape(-1, 2),
        learned=learned_parameters(builder.shrunk, model.particles, model.seed, model.discount),
        learns=bool(builder.beliefs),
        whole_steps=model.has_whole_lags,
        sums=model.takes_differences,
        sampling=_sampling(model),
    )
    names = Names(("steady",), form.states, tuple(builder.beliefs), ("effective_sample_size",))
    draw_columns = np.array(
        [builder.columns.index(Variable(it, -1)) for it in form.draws], np.int64
    )
    return EquationsEngine(
        system, names, draw_columns, builder.memory(), model.smoother or "metropolis"
    )
