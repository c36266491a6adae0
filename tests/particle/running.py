"""Running models, and the grid filter that particle filters are checked against."""

from typing import NamedTuple

import numpy as np

from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models.reading import load_model

STATES = Query(forecast=False, states=True)


def ticks_of(values, inputs=None, times=None):
    values = np.asarray(values, float)
    return Ticks.of_one_stream(values.reshape(len(values), -1), inputs, times)


def run(model, values, query=STATES, inputs=None, times=None, **options):
    stepper = load_model(model, **options).stepper()
    return stepper.step_all(stepper.start(), ticks_of(values, inputs, times), query).figures()


def smooth(model, values, lag=None, **options):
    stepper = load_model(model, **options).stepper()
    return stepper.smooth(stepper.start(), ticks_of(values), lag)


def assert_within_monte_carlo_error(runs, expected):
    """The mean of independent runs is within 4.5 of its standard errors, averaged over entries."""
    runs = np.asarray(runs)
    error = np.sqrt(np.mean((runs.mean(axis=0) - expected) ** 2))
    standard_error = np.sqrt(np.mean(runs.var(axis=0, ddof=1)) / len(runs))
    # A mean square over many entries varies far less than one entry does.
    assert error < (4.5 if runs.ndim == 1 else 2) * standard_error


class OnGrid(NamedTuple):
    log_likelihood: float
    filtered: np.ndarray
    smoothed: np.ndarray


def grid_filter(grid, start, transition, densities):
    """Exact but for the grid. `transition(t)` has a row per old point, `densities` one per tick."""
    belief, log_likelihood, history = start / start.sum(), 0.0, []
    for t, density in enumerate(densities):
        ahead = belief @ transition(t)
        log_likelihood += np.log(ahead @ density)
        belief = ahead * density / (ahead @ density)
        history.append((ahead, belief))
    smoothed = [belief]
    for t in range(len(history) - 1, 0, -1):
        ratio = smoothed[-1] / np.maximum(history[t][0], 1e-300)
        smoothed.append(history[t - 1][1] * (transition(t) @ ratio))
    filtered = np.array([belief for _, belief in history])
    return OnGrid(log_likelihood, filtered @ grid, np.array(smoothed[::-1]) @ grid)


def normal_transition(grid, means, stddev):
    kernel = np.exp(-0.5 * ((grid - means[:, None]) / stddev) ** 2) + 1e-300
    return kernel / kernel.sum(axis=1, keepdims=True)


def equations(text, **keys):
    return {"kind": "equations", "method": "particle", "equations": text, **keys}


# Kitagawa's (1996) nonlinear growth model.
GROWTH = equations(
    """
    x ~ normal(0.5 * x[-1] + 25 * x[-1] / (1 + x[-1] ** 2) + 8 * cos(1.2 * t), sqrt(10))
    y ~ normal(x ** 2 / 20, 1)
    """,
    initial={"x": "normal(0, 2)"},
)


def simulate_growth(count, seed):
    """Its values and its states."""
    generator, states = np.random.default_rng(seed), [0.0]
    for t in range(1, count + 1):
        x = states[-1]
        states.append(
            generator.normal(0.5 * x + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * t), 10**0.5)
        )
    states = np.array(states[1:])
    return generator.normal(states**2 / 20), states
