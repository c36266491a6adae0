"""From a model with expectations to the arrays of its engine."""

from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.dsge.engine import DsgeEngine
from statecast.filters.dsge.layout import NONE, RELIEF, System
from statecast.filters.report import Names
from statecast.models.beliefs import learned_parameters
from statecast.models.dsge.checks import fixed_floors, moves_dynamics
from statecast.models.dsge.solving import Solver, long_run
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.tree import Variable

if TYPE_CHECKING:
    from statecast.models.kinds.dsge import Dsge

_DISCOUNT = 0.9  # of Liu and West's move, which is made only after resampling


def _first_gaussian(solver: Solver, rule: Floats) -> Floats:
    (mean, covariance), relief = long_run(solver, rule), np.zeros(len(rule))
    if (slack := solver.structure.slack) is not None:
        relief = rule[:, RELIEF] / rule[slack, RELIEF]
        relief[slack] = 0.0
    return np.vstack([covariance, mean, relief])


def build(model: "Dsge", averages: bool = False) -> DsgeEngine:
    """With `averages`, one particle takes the place of many, and the likelihood is smooth."""
    structure, beliefs, centre = model.structure, model.beliefs(), model.centre()
    solver, names = Solver(structure), [*beliefs, *sorted(centre.keys() - beliefs.keys())]
    assembler = Assembler([Variable(name) for name in names])
    cells = [(assembler.register_of(term), *place) for place, term in solver.cells.items()]
    registers = np.array(assembler.registers, np.float64)
    registers[: len(names)] = [centre[name] for name in names]
    rule, sums = solver.rule(centre), dict(zip(model.summed, structure.sums, strict=True))
    exact = averages or (structure.slack is None and not beliefs)
    particles = 1 if exact else model.particles
    learned = learned_parameters(list(beliefs.values()), particles, model.seed, _DISCOUNT)
    # The first particle marks the priors' centre, and is sure to have a solution.
    learned.start[:, 0] = [belief.centre_and_spread[0] for belief in beliefs.values()]
    moves = moves_dynamics(solver, set(beliefs))
    units = [100 * model.steps_per_year * (name in model.levels) for name in model.observed]
    system = System(
        program=assembler.program(),
        cells=np.array(cells, np.int64),
        lagged=np.array(solver.lagged, np.int64),
        expected=np.array(solver.expected, np.int64),
        shocks=len(structure.shocks),
        reported=structure.reported,
        slack=NONE if structure.slack is None else structure.slack,
        observed=np.array(model.observed_places, np.int64),
        sums=np.array([sums.get(name, NONE) for name in model.observed], np.int64),
        level_units=np.array(units, np.float64),
        lowest=fixed_floors(model, solver),
        feedback=np.empty((0, 0)) if moves else solver.feedback(solver.table(centre)),
        learned=learned,
        seed=model.seed,
        averages=averages,
        spans=model.spans(),
    )
    regimes = ("steady",) if structure.slack is None else ("above_floor", "at_floor")
    states = structure.variables[: structure.reported]
    return DsgeEngine(
        system,
        registers,
        Names(regimes, states, tuple(beliefs), ("effective_sample_size",)),
        structure.shocks,
        _first_gaussian(solver, rule),
        lambda values: solver.rule(centre | dict(zip(beliefs, values, strict=True))),
    )
