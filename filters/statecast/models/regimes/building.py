"""From the `switching` kind's terms to the engine's arrays."""

from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.expressions.affine import ONE, NotLinearError, split
from statecast.models.expressions.tree import Term, Variable, variables_in
from statecast.models.grammar import ModelError
from statecast.models.linear.checks import check_covariance
from statecast.models.linear.matrices import Terms
from statecast.models.linear.regressors import input_variable
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Path, path_name, refuse_unknowns

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine
    from statecast.filters.switching.regimes import Regimes, Start
    from statecast.models.kinds.switching import Switching, Written

SCALE_MEMORY = 1000.0  # ticks


def _is_numbers(terms: Terms) -> bool:
    return not variables_in(term for row in terms for term in row)


def _is_input(variable: Variable) -> bool:
    return variable.name.startswith("input ")


def _takes_input(term: Term) -> bool:
    return any(map(_is_input, variables_in([term])))


def check_linear(term: Term, path: Path) -> None:
    if _takes_input(term) and any(str(part).endswith("_covariance") for part in path):
        raise ValueError(f"{path_name(path)}: a regime's covariance cannot take an input")
    try:
        split(term, _is_input)
    except NotLinearError:
        raise ValueError(f"{path_name(path)}: an entry must be linear in the inputs") from None


def _array(terms: Terms, inputs: int) -> Floats:
    """A matrix's constant, and then its coefficient of each input."""
    weights = [[split(term, _is_input) for term in row] for row in terms]
    variables = [ONE, *map(input_variable, range(inputs))]
    return np.array(
        [[[cell.get(one, 0.0) for cell in row] for row in weights] for one in variables]
    )


def is_continuous(written: "Written") -> bool:
    """Whether all regimes have one T, with (T - I)^2 = 0: levels, and slopes that move them."""
    given = [regime.get("state_transition") for regime in written.regimes]
    if not all(terms is None or _is_numbers(terms) for terms in given):
        return False
    drifts = [np.array(terms) - np.eye(len(terms)) for terms in given if terms is not None]
    if len(drifts) < len(given):
        return not any(drift.any() for drift in drifts)
    return all((drift == drifts[0]).all() and not (drift @ drift).any() for drift in drifts)


def check(model: "Switching", written: "Written") -> None:
    """Refuse what is wrong already, whatever the unknowns turn out to be."""
    places = [f"regime {name!r}: " for name in model.regime_names]
    for place, matrices in zip([*places, ""], [*written.regimes, written.initial], strict=True):
        for key, terms in matrices.items():
            if not place and any(_takes_input(term) for row in terms for term in row):
                raise ValueError(f"{key}: it comes before the first tick, so it takes no input")
            if key.endswith("covariance") and _is_numbers(terms):
                check_covariance(place + key, terms)
    keys = ("state_covariance", "observation_covariance")
    if not any(key in regime for regime in written.regimes for key in keys):
        raise ValueError("observation_covariance: this key or state_covariance is needed")
    lacks_design = any("design" not in regime for regime in written.regimes)
    if lacks_design and len(model.observed) > len(model.states) > 1:
        raise ValueError("design: this key is needed, as there are more values than states")


def _regimes(model: "Switching", written: "Written") -> "Regimes":
    from statecast.filters.switching.regimes import Regimes

    states, values = len(model.states), len(model.observed)

    def stack(key: str, default: Floats) -> Floats:
        each = [regime.get(key, default.tolist()) for regime in written.regimes]
        array = np.stack([_array(terms, len(model.inputs)) for terms in each], 1)
        if not np.isfinite(array).all():
            raise ModelError(f"switching: {key} has an entry that is not a finite number")
        return array

    return Regimes(
        stack("state_transition", np.eye(states)),
        stack("state_intercept", np.zeros((1, states)))[:, :, 0],
        stack("state_covariance", np.zeros((states, states))),
        stack("design", np.eye(values, states) if states > 1 else np.ones((values, 1))),
        stack("observation_intercept", np.zeros((1, values)))[:, :, 0],
        stack("observation_covariance", np.zeros((values, values))),
    )


def _start(model: "Switching", written: "Written", regimes: "Regimes", shares: Floats) -> "Start":
    """As given; or stationary, under the regimes' average; or else diffuse."""
    from scipy.linalg import solve_discrete_lyapunov

    from statecast.filters.switching.regimes import Start

    count = len(model.states)
    mean, covariance, diffuse = np.zeros(count), np.zeros((count, count)), np.zeros((count, count))
    transitions, intercepts = regimes.state_transition, regimes.state_intercept[0]
    average = np.tensordot(shares, transitions[0], 1)
    if "initial_covariance" in written.initial:
        covariance = np.array(written.initial["initial_covariance"])
    elif not transitions[1:].any() and np.abs(np.linalg.eigvals(average)).max() < 1 - 1e-9:
        mean = np.linalg.solve(np.eye(count) - average, shares @ intercepts)
        gaps = intercepts - shares @ intercepts
        shock = np.tensordot(shares, regimes.state_covariance[0], 1) + gaps.T * shares @ gaps
        covariance = solve_discrete_lyapunov(average, shock)
    elif all((matrix == matrix[:, :1]).all() for matrix in (transitions, regimes.design)):
        diffuse = np.eye(count)
    else:
        raise ModelError(
            "switching: initial_covariance is needed, because the state is not stationary and "
            "the regimes differ in state_transition or design"
        )
    if "initial_mean" in written.initial:
        mean = np.array(written.initial["initial_mean"][0])
    given = model.initial_probabilities
    return Start(mean, covariance, diffuse, np.divide(given, sum(given)) if given else None)


def switching_engine(model: "Switching", written: "Written") -> "SwitchingEngine":
    from statecast.filters.report import Names
    from statecast.filters.switching.engine import SwitchingEngine
    from statecast.filters.switching.layout import ScaleLearning
    from statecast.filters.switching.regimes import Learning
    from statecast.models.regimes.online import scale_learning

    if others := [free for free in written.free if free.paths[0] != ("variance_scale",)]:
        raise refuse_unknowns(model.kind, others)
    if isinstance(model.variance_scale, Unknown):
        scale = scale_learning(written.free[0], SCALE_MEMORY)
    else:
        scale = ScaleLearning(start=model.variance_scale)
    regimes, chain = _regimes(model, written), model.chain(model.collapse)
    learned = (*(free.name for free in written.free), *model.transition_names)
    return SwitchingEngine(
        Names(model.regime_names, model.states, learned),
        regimes,
        chain,
        _start(model, written, regimes, chain.long_run()),
        Learning(scale),
        sums=model.takes_differences,
        continuous=is_continuous(written),
        spans=model.spans(),
    )
