"""Which filter runs a model's equations, and what each of them needs."""

from typing import TYPE_CHECKING, Any

from statecast.models.equations.limits import check_operations, check_particle_filter
from statecast.models.equations.linear import linear_space
from statecast.models.equations.moments import Step
from statecast.models.expressions.affine import NotLinearError
from statecast.models.linear.downweighting import downweighted
from statecast.models.linear.kalman_model import linear_engine
from statecast.models.linear.regressors import memory_for
from statecast.models.linear.state_space import StateSpace
from statecast.models.unknowns import refuse_unknowns

if TYPE_CHECKING:
    from statecast.filters.engine import Engine
    from statecast.filters.memory import Memory
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit
    from statecast.models.kinds.equations import Equations


def plan(model: "Equations") -> StateSpace | Step | None:
    """The model as its filter sees it, or None for particles. Raises ValueError."""
    if model.method != "particle":
        check_operations(model.form)
    if model.method in ("extended", "unscented"):
        return Step(model.form, model.parameters)
    if model.method != "particle":
        try:
            return downweighted(linear_space(model.form, model.parameters), model.spans())
        except NotLinearError as error:
            if model.method == "kalman":
                raise ValueError(f"method: the Kalman filter cannot run this: {error}") from None
    check_particle_filter(model)
    if any(0 < span.weight < 1 for span in model.downweight or ()):
        raise ValueError("downweight: particles take only a weight of 0, which leaves ticks out")
    return None


def memory(model: "Equations") -> "Memory":
    from statecast.filters.memory import NO_MEMORY

    match plan(model):
        case StateSpace() as space:
            return space.memory()
        case Step() as step:
            terms = [[*step.after, *moments] for moments in step.values]
            gaps = model.has_whole_lags
            return memory_for(step.inputs, len(model.inputs), terms, gaps, step.first_lags)
    return NO_MEMORY


def engine(model: "Equations") -> "Engine":
    match plan(model):
        case StateSpace() as space:
            return linear_engine(space, model.takes_differences, model.particles, model.seed)
        case Step() as step:
            from statecast.models.equations.linearised import linearised_engine

            if step.unknowns.free:
                raise refuse_unknowns(f"method {model.method}", step.unknowns.free)
            return linearised_engine(model, step, model.method == "unscented")
    from statecast.models.equations.particle_system import particle_engine

    return particle_engine(model)


def estimate(model: "Equations", series: "Series", method: str | None, **options: Any) -> "Fit":
    from statecast.models.equations import linearised
    from statecast.models.fitting import simulated, simulated_methods
    from statecast.models.fitting.methods import METHODS
    from statecast.models.linear import estimating

    planned = plan(model)
    if planned is None:
        problem = simulated.Problem(model.beliefs(), model.with_parameters, series)
        return simulated_methods.estimate(problem, method, **options)
    if method not in (None, *METHODS):
        raise ValueError(
            f"these equations are fitted by {' or '.join(METHODS)}, not {method!r}; "
            "the other estimators need the key `method: particle` in the model"
        )
    if isinstance(planned, StateSpace):
        return estimating.estimate(model, planned, series, method, **options)
    return linearised.estimate(
        model, planned, model.method == "unscented", series, method, **options
    )
