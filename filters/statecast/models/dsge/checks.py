"""What the filter needs of a model, checked before anything is built."""

from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.dsge.solving import Solver, long_run, lowest_values
from statecast.models.expressions.tree import variables_in

if TYPE_CHECKING:
    from statecast.models.kinds.dsge import Dsge

LARGEST_STATE = 2_000_000
MOST_LEARNED = 50


def moves_dynamics(solver: Solver, learned: set[str]) -> bool:
    """Whether learned parameters reach beyond the constants and the sizes of the shocks."""
    terms = [term for (_, column), term in solver.cells.items() if column < solver.first_shock]
    return any(one.name in learned for one in variables_in(terms))


def fixed_floors(model: "Dsge", solver: Solver) -> Floats:
    """The lowest values that are the same whatever the learned parameters are."""
    centre = model.centre()
    nudged = {
        name: float(belief.value(belief.centre_and_spread[0] + 1e-5 * place))
        for place, (name, belief) in enumerate(model.beliefs().items(), 1)
    }
    lowest, other = (lowest_values(solver, solver.rule(it)) for it in (centre, centre | nudged))
    moving = ~np.isclose(lowest, other, rtol=0, atol=1e-9)
    if moving[model.observed_places].any():
        raise ValueError(
            "parameters: the floor of a rate that is observed with no error must be a number"
        )
    return np.where(moving, -np.inf, lowest)


def check_model(model: "Dsge") -> None:
    solver, centre, learned = Solver(model.structure), model.centre(), set(model.beliefs())
    size, observed = solver.shape[0], model.observed_places
    if len(learned) > MOST_LEARNED:
        raise ValueError(f"parameters: at most {MOST_LEARNED} can be unknown, got {len(learned)}")
    if model.particles > (most := LARGEST_STATE // (size * (size + 2))):
        raise ValueError(
            f"particles: at most {most:,} with {size} variables, got {model.particles:,}"
        )
    rule = solver.rule(centre)
    fixed_floors(model, solver)
    if np.linalg.matrix_rank(rule[observed, len(solver.lagged) : -2]) < len(observed):
        raise ValueError(
            f"observed: fewer than {len(observed)} independent shocks move these values, so data "
            "would contradict the model; add a measurement error, or observe fewer"
        )
    if not np.isfinite(long_run(solver, rule)[1]).all():
        raise ValueError("equations: the variables' long-run variance is not finite")
    now = solver.blocks(solver.table(centre))[0]
    if moves_dynamics(solver, learned) and np.linalg.matrix_rank(now) < size:
        raise ValueError(
            "equations: to learn their coefficients, they must determine this period's variables "
            "from lags and expectations; write `k[+1] = ...` as `k = ...` with lags on the right"
        )
