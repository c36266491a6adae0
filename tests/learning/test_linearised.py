"""The extended and unscented filters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import Filter, ModelError, TickError, fit, load_model, run, smooth
from statecast.models.expressions.parsing import parse_expression
from statecast.models.expressions.rewriting import differentiate, substitute
from statecast.models.expressions.tree import Variable

METHODS = pytest.mark.parametrize("method", ["extended", "unscented"])
GROWTH = {
    "kind": "equations",
    "equations": """
        x ~ normal(x[-1] / 2 + 25 * x[-1] / (1 + x[-1] ** 2) + 8 * cos(1.2 * t), sqrt(10))
        y ~ normal(x ** 2 / 20, 1)
    """,
    "initial": {"x": "normal(0.5, 2)"},
}


def growth(state, tick):
    return state / 2 + 25 * state / (1 + state**2) + 8 * np.cos(1.2 * tick)


def simulate_growth(ticks, seed):
    random, states = np.random.default_rng(seed), [0.5]
    for tick in range(1, ticks + 1):
        states.append(growth(states[-1], tick) + np.sqrt(10) * random.normal())
    return np.array(states[1:]), np.array(states[1:]) ** 2 / 20 + random.normal(size=ticks)


@METHODS
@pytest.mark.parametrize("lag", [None, 0, 3])
@pytest.mark.parametrize("transform", ["none", "difference"])
def test_on_a_linear_model_they_are_the_kalman_filter_and_smoother(method, lag, transform):
    random = np.random.default_rng(0)
    model = {
        "kind": "equations",
        "observed": ["a", "b"],
        "inputs": ["u"],
        "equations": """
            x ~ normal(0.9 * x[-1] - 0.3 * x[-2] + 0.1, 1)
            z ~ normal(z[-1] + 0.5 * x, 0.3)
            a ~ normal(x + x[-1], 0.5)
            b ~ normal(z - x, 2)
        """.replace("z - x, 2", "z - x" + " + u[-1] * z + 0.1 * t" * (transform == "none") + ", 2"),
        "initial": {"x": "normal(1, 2)", "z": 3},
        "transform": transform,
        "step": "1s",
    }
    values, times = random.normal(size=(30, 2)), np.cumsum(random.choice([1, 1, 1, 4], 30))
    values[5], values[9, 0] = np.nan, np.nan
    exact, found = (
        smooth(values, {**model, "method": one}, inputs=np.sin(times), times=times, lag=lag)
        for one in ("kalman", method)
    )
    assert_allclose(found, exact, atol=1e-9)


def test_the_extended_filter_is_the_textbook_one():
    values, (mean, variance), expected = simulate_growth(40, 0)[1], (0.5, 4.0), []
    for tick, value in enumerate(values, 1):
        slope = 0.5 + 25 * (1 - mean**2) / (1 + mean**2) ** 2
        mean, variance = growth(mean, tick), slope**2 * variance + 10
        total = (mean / 10) ** 2 * variance + 1
        mean, variance = (
            mean + variance * mean / 10 / total * (value - mean**2 / 20),
            variance / total,
        )
        expected.append((mean, np.sqrt(variance)))
    table = run(values, {**GROWTH, "method": "extended"})
    assert_allclose(table[["state.x", "state.x.stddev"]], expected, rtol=1e-6)


def test_the_unscented_filter_is_the_textbook_one():
    values, (mean, variance), expected = simulate_growth(40, 0)[1], (0.5, 4.0), []
    points = np.sqrt(3) * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    weights = np.array([2, 1, 1, 1, 1]) / 6
    for tick, value in enumerate(values, 1):
        states = growth(mean + np.sqrt(variance) * points[0], tick) + np.sqrt(10) * points[1]
        joint = np.array([states, states**2 / 20])
        (own, shared), (_, total) = np.cov(joint, aweights=weights, bias=True) + np.diag([0, 1])
        mean = weights @ states + shared / total * (value - weights @ joint[1])
        variance = own - shared**2 / total
        expected.append((mean, np.sqrt(variance)))
    table = run(values, {**GROWTH, "method": "unscented"})
    assert_allclose(table[["state.x", "state.x.stddev"]], expected, rtol=1e-6)


def test_on_kitagawas_growth_model_particles_beat_both():
    states, values = simulate_growth(1000, 1)
    errors = {
        method: np.sqrt(
            np.mean((run(values, {**GROWTH, "method": method})["state.x"] - states) ** 2)
        )
        for method in ("particle", "unscented", "extended")
    }
    print(errors)
    assert errors["particle"] < 0.8 * min(errors["unscented"], errors["extended"])


@pytest.mark.parametrize(
    "text",
    [
        "x ** 3 / (1 + exp(-x)) - 2 ** x + x ** x",
        "sqrt(x) * log(x) + sin(x) * cos(2 * x) - tanh(x) + logistic(x)",
        "abs(1 - x) + min(x, 1) + max(x * x, 1) + where(x > 1, x * x, -x)",
    ],
)
@pytest.mark.parametrize("point", [0.4, 1.7])
def test_a_derivative_is_the_limit_of_differences(text, point):
    term, x = parse_expression(text, Variable), Variable("x")
    below, above = (substitute([term], {x: point + step})[0] for step in (-1e-6, 1e-6))
    [slope] = substitute(differentiate([term], x), {x: point})
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-7)


@METHODS
def test_a_fit_finds_the_parameters_that_a_stream_cannot_run_without(method):
    random, states = np.random.default_rng(0), [0.0]
    for shock in random.normal(size=1500):
        states.append(0.9 * states[-1] + 0.1 * shock)
    counts = random.poisson(np.exp(4 + np.array(states)))
    model = {
        "kind": "equations",
        "equations": "x ~ normal(phi * x[-1], s)\ny ~ poisson(exp(4 + x))",
        "parameters": {"phi": {"lower": 0, "upper": 1}, "s": {"start": 0.3}},
        "initial": {"x": "normal(0, 0.3)"},
        "method": method,
    }
    with pytest.raises(ModelError, match="no number is given for phi, s"):
        Filter(model)
    found = fit(counts, model)
    assert found.converged
    for name, truth in (("phi", 0.9), ("s", 0.1)):
        assert abs(found.parameters[name] - truth) < 3 * found.standard_errors[name] < 0.05


@METHODS
def test_a_tick_at_which_the_model_yields_no_number_is_refused(method):
    text = "x ~ normal(x[-1], 1)\ny ~ normal(x * log(u), 1)"
    stream = Filter({**GROWTH, "equations": text, "inputs": ["u"], "method": method})
    stream.observe(1, [2])
    with pytest.raises(TickError, match="yields no number"):
        stream.observe(1, [-2])
    assert np.isfinite(stream.observe(1, [2]).log_likelihood)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": {}}, r"needs a start for x\[-1\]"),
        ({"initial": {"x": "cauchy(0, 1)"}}, "no finite variance"),
    ],
)
def test_what_they_cannot_run_is_refused_by_name(keys, message):
    with pytest.raises(ModelError, match=message):
        load_model({**GROWTH, "method": "extended", **keys})
