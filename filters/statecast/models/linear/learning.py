"""From a kind's matrices, with open parameters, to the Rao-Blackwellised engine's arrays."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.lanes import padded
from statecast.filters.learning.engine import LearningEngine
from statecast.filters.learning.layout import PRIOR_GRID, Population
from statecast.filters.linear.gaussian import gaussian_size
from statecast.filters.linear.system import Shapes
from statecast.models.beliefs import Belief, learned_parameters
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable, variables_in
from statecast.models.grammar import ModelError
from statecast.models.linear.block_plan import block_plan
from statecast.models.linear.building import narrow_engine
from statecast.models.linear.state_space import INTERCEPT, StateSpace
from statecast.models.linear.unbounded import (
    Carried,
    UsualBelief,
    carry,
    mean_variable,
    scale_variable,
)
from statecast.models.unknowns import Unknowns

MOST_PARAMETERS = 128
MOST_STATE_BYTES = 256 << 20

# The share of its distance from the mean that a fixed parameter keeps when it is resampled.
_SHRINKAGE = 0.8

# The opening: the ticks on which the parameters take Metropolis moves, and how many at a time.
_SHORTEST_OPENING, _LONGEST_OPENING, _METROPOLIS_STEPS = 24, 128, 4
_OPENING_WORK = 131_072  # particles x ticks; so many particles that it is short need no moves
_OPENING_DRIFT = 0.2  # the moves take a parameter as constant, so it may drift only this far


def build_learning(
    space: StateSpace, accumulates: bool, particles: int, seed: int
) -> LearningEngine:
    free = space.unknowns.free
    if len(free) > MOST_PARAMETERS:
        raise ModelError(
            f"a stream learns at most {MOST_PARAMETERS} parameters, and this model leaves "
            f"{len(free)} open; give numbers, or run `statecast fit`"
        )
    carried, values = carry(free, space.values)
    order = sorted(range(len(free)), key=lambda place: carried[place].belief.drift > 0)
    carried = [carried[place] for place in order]
    unbounded = _on_unbounded_scale(space, values, order)
    linear = narrow_engine(unbounded, accumulates)
    size = padded(gaussian_size(len(space.starts) + space.values, linear.system.capacity))
    if particles > (most := MOST_STATE_BYTES // (8 * (size + len(free)))):
        raise ModelError(f"particles: a model of this size takes at most {most}, got {particles}")
    learned = learned_parameters([one.belief for one in carried], particles, seed, 1.0)
    inputs = len(space.all_inputs())
    placing, registers = _placing(carried, space.values + inputs)
    followed = variables_in(term for one in carried for term in (one.origin, one.unit))
    opening = int(min(_OPENING_WORK / particles, *(_constant_for(one.belief) for one in carried)))
    system = Population(
        linear=linear.system,
        plan=block_plan(unbounded, linear.system.capacity),
        learned=learned._replace(
            lower=np.array([one.lower for one in carried]),
            upper=np.array([one.upper for one in carried]),
            shrinkage=_SHRINKAGE,
        ),
        fixed=int((learned.drift == 0).sum()),
        inputs=inputs,
        gaussian_size=size,
        seed=seed,
        opening_ticks=max(opening, _SHORTEST_OPENING),
        metropolis_steps=_METROPOLIS_STEPS * (opening >= _SHORTEST_OPENING),
        log_priors=np.array([_tabulated(one.belief) for one in carried]),
        placing=placing,
        scaled=np.array([scale_variable(i) in followed for i in range(space.values)], np.int64),
        stretches=np.array([one.stretch for one in carried]),
    )
    return LearningEngine(system, linear, registers)


def _on_unbounded_scale(
    space: StateSpace, values: Mapping[Variable, Term], order: Sequence[int]
) -> StateSpace:
    """The same model with unbounded parameters, in `order`, and their values as last readouts."""
    free, changed = space.unknowns.free, copy.copy(space)
    for name in Shapes._fields:
        cells = getattr(space, name)
        setattr(changed, name, dict(zip(cells, substitute(cells.values(), values), strict=True)))
    for row, one in enumerate(free, len(space.names)):
        changed.readout[row, INTERCEPT] = values[one.variable]
    changed.names = [*space.names, *(one.name for one in free)]
    changed.unknowns = Unknowns()
    changed.unknowns.free = [free[place] for place in order]
    return changed


def _constant_for(belief: Belief) -> float:
    """For how many ticks of the opening a parameter can be taken as constant."""
    steps = _OPENING_DRIFT / max(belief.drift, 1e-9)
    return min(steps if belief.drift_tails == "cauchy" else steps**2, _LONGEST_OPENING)


def _tabulated(belief: Belief) -> Floats:
    """A row of `Population.log_priors`."""
    centre, spread = belief.centre_and_spread
    spread = max(spread, 1e-12)
    points = centre + spread * np.sinh(np.linspace(*PRIOR_GRID))
    if isinstance(belief, UsualBelief):
        return np.array([centre, spread, *belief.log_densities(points)])
    ends = np.isfinite([belief.lower, belief.upper]).sum()
    with np.errstate(all="ignore"):
        logs = belief.prior.distribution().logpdf(belief.value(points))
    logs += (0.0, points, -np.logaddexp(0, points) - np.logaddexp(0, -points))[ends]
    return np.array([centre, spread, *np.where(np.isfinite(logs), logs, -1e300)])


def _placing(carried: Sequence[Carried], tallies: int) -> tuple[Integers, Floats]:
    assembler = Assembler(
        [name(row) for row in range(tallies) for name in (scale_variable, mean_variable)]
    )
    sources = [assembler.register_of(term) for one in carried for term in (one.origin, one.unit)]
    for place, source in enumerate(sources, len(assembler.registers)):
        assembler.copy(source, place)
    return assembler.program(), np.concatenate([assembler.registers, np.zeros(len(sources))])
