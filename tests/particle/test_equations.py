"""What equations mean, against scipy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from statecast.filters.particle.equations.step import step
from statecast.filters.report import Query
from statecast.filters.ticks import Status
from statecast.models.reading import load_model
from tests.particle.running import GROWTH, equations, run, ticks_of

LEVELS = (1e-5, 0.05, 0.45, 0.9, 0.9999)
SECOND = 10**9
LAWS = {
    "normal(1e9, 2)": stats.norm(1e9, 2),
    "student_t(3.5, 1, 2)": stats.t(3.5, 1, 2),
    "cauchy(-1, 3)": stats.cauchy(-1, 3),
    "laplace(1, 2)": stats.laplace(1, 2),
    "lognormal(1, 0.8)": stats.lognorm(0.8, scale=np.e),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "gamma(0.4, 2)": stats.gamma(0.4, scale=0.5),
    "gamma(5000, 3)": stats.gamma(5000, scale=1 / 3),
    "beta(0.7, 3)": stats.beta(0.7, 3),
    "beta(4000, 9000)": stats.beta(4000, 9000),
    "bernoulli(0.3)": stats.bernoulli(0.3),
    "binomial(12, 0.8)": stats.binom(12, 0.8),
    "binomial(100000, 0.01)": stats.binom(100_000, 0.01),
    "poisson(0.7)": stats.poisson(0.7),
    "poisson(900)": stats.poisson(900),
    "poisson(1e6)": stats.poisson(1e6),
    "negative_binomial(40, 2.5)": stats.nbinom(2.5, 2.5 / 42.5),
}


@pytest.mark.parametrize("text", LAWS)
def test_an_observed_distribution_is_scipys(text):
    law, counts = LAWS[text], hasattr(LAWS[text], "pmf")
    values = law.ppf([1e-7, 0.2, 0.6, 1 - 1e-7])
    figures = run(equations(f"y ~ {text}", particles=8), values, Query(LEVELS))
    densities = law.logpmf(values) if counts else law.logpdf(values)
    tails = np.minimum(1, 2 * np.minimum(law.cdf(values), law.sf(values - counts)))
    assert_allclose(figures.log_likelihood, densities, rtol=1e-5, atol=1e-5)
    assert_allclose(figures.anomaly_score, -np.log10(tails), rtol=1e-3, atol=1e-3)
    assert_allclose(figures.predicted[0, 0, :2], [law.mean(), law.std()], rtol=1e-6)
    found = figures.predicted[0, 0, 2:]
    if counts:
        assert_array_equal(found, law.ppf(LEVELS))
    else:
        assert_allclose(special.logit(law.cdf(found)), special.logit(LEVELS), atol=2e-3)


@pytest.mark.parametrize("text", LAWS)
def test_a_hidden_draw_has_its_distribution(text):
    law, count = LAWS[text], 50_000
    points = law.ppf([0.002, 0.1, 0.5, 0.9, 0.998]).tolist()
    lines = [f"below{k} ~ bernoulli(x <= {point!r})" for k, point in enumerate(points)]
    model = equations("\n".join([f"x ~ {text}", *lines, "y ~ normal(0, 1)"]), particles=count)
    shares, exact = run(model, [0.0]).states[0, 1:, 0], law.cdf(points)
    assert np.all(abs(shares - exact) <= 4 * np.sqrt(exact * (1 - exact) / count) + 1e-9)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("exp(x) + log(x) - sqrt(x)", lambda x: np.exp(x) + np.log(x) - np.sqrt(x)),
        ("abs(1 - x) * sin(x) / cos(x)", lambda x: abs(1 - x) * np.tan(x)),
        ("tanh(-x) + logistic(x - 3)", lambda x: special.expit(x - 3) - np.tanh(x)),
        ("min(x, 2) - 3 * max(1, x)", lambda x: np.minimum(x, 2) - 3 * np.maximum(1, x)),
        ("where(x > 1, 1 / x, x / 4)", lambda x: np.where(x > 1, 1 / x, x / 4)),
        ("x ** 2 + 2 ** x + x ** -0.5", lambda x: x**2 + 2**x + x**-0.5),
        ("log(exp(-90 * x)) + t", lambda x: -90 * x + np.arange(1, 5)),
    ],
)
@pytest.mark.parametrize("source", ["x ~ normal(u, 0)", "x = u"])
def test_functions_are_numpys_on_columns_and_on_scalars(source, text, exact):
    inputs = np.array([0.01, 0.9, 1.7, 6.0])
    model = equations(f"{source}\ny ~ normal({text}, 1)", inputs=["u"], particles=37)
    means = run(model, np.full(4, np.nan), inputs=inputs[:, None]).predicted[:, 0, 0]
    assert_allclose(means, exact(inputs), rtol=1e-13)


def test_lags_of_values_and_inputs_with_lines_in_any_order():
    text = "y ~ normal(mean, 2)\nmean = (0.5 * y[-1] - 0.2 * y[-2]  # goes on\n + u - 3 * u[-2])"
    y, u = np.random.default_rng(0).normal(size=(2, 9))
    figures = run(equations(text, inputs=["u"], particles=4), y, inputs=u[:, None])
    means = 0.5 * y[1:-1] - 0.2 * y[:-2] + u[2:] - 3 * u[:-2]
    assert figures.warming_up.tolist() == [1] + [0] * 8
    assert np.isnan(figures.log_likelihood[:2]).all()
    assert_allclose(figures.log_likelihood[2:], stats.norm.logpdf(y[2:], means, 2), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "law"), [("poisson(exp(x))", stats.poisson(1)), ("gamma(2, exp(-x))", stats.gamma(2))]
)
def test_a_few_wild_particles_do_not_spoil_a_quantile(text, law):
    model = equations(f"wild ~ bernoulli(0.002)\nx = 200 * wild\ny ~ {text}")
    figures = run(model, [1.0], Query((0.05, 0.5, 0.95)))
    assert figures.predicted[0, 0, 0] > 1e80
    assert_allclose(figures.predicted[0, 0, 2:], law.ppf([0.05, 0.5, 0.95]), rtol=0.02)


def test_a_missing_lagged_value_is_simulated():
    model = equations("y ~ normal(0.5 * y[-1], 1)", initial={"y": 0}, particles=50_000)
    assert_allclose(run(model, [4, np.nan, 0]).predicted[2, 0], [1, np.sqrt(1.25)], rtol=0.01)


def test_two_values_share_a_state_and_either_may_be_missing():
    text = "x ~ normal(0, 1)\na ~ normal(x, 1)\nb ~ normal(-x, 2)"
    model = equations(text, observed=["b", "a"], particles=100_000)
    figures = run(model, [[1, 2], [np.nan, 2]])
    joint = stats.multivariate_normal.logpdf([1, 2], cov=[[5, -1], [-1, 2]])
    assert_allclose(figures.log_likelihood, [joint, stats.norm.logpdf(2, 0, 2**0.5)], atol=0.02)


WALK = equations("x ~ normal(x[-1], 1)\ny ~ normal(x, 1)", initial={"x": 0}, particles=50_000)


def test_a_gap_is_missing_ticks_and_dt_takes_it_in_one_step():
    times = np.array([0, 9]) * SECOND
    exact = run(WALK, [0.0, *[np.nan] * 8, 0]).predicted[-1, 0, 1]
    assert exact == pytest.approx(np.sqrt(0.5 + 9 + 1), rel=0.01)
    for text in (WALK["equations"], "x ~ normal(x[-1], sqrt(dt))\ny ~ normal(x, 1)"):
        figures = run(WALK, [0.0, 0.0], times=times, step="1s", equations=text)
        assert figures.predicted[-1, 0, 1] == pytest.approx(exact, rel=0.015)


def test_the_clock_counts_steps_however_long_the_gap():
    times = np.array([0, 3, 10**9]) * SECOND
    figures = run(equations("y ~ normal(t, 1)", step="1s", particles=2), [np.nan] * 3, times=times)
    assert figures.predicted[:, 0, 0].tolist() == [1, 4, 10**9 + 1]


def test_a_counters_rise_after_missing_values_is_a_sum():
    model = equations("y ~ poisson(3)", transform="rate", particles=20_000)
    figures = run(model, [100, 104, np.nan, np.nan, 111], Query((0.03, 0.97)))
    assert_array_equal(figures.predicted[-1, 0, 2:], 104 + stats.poisson(9).ppf([0.03, 0.97]))
    assert figures.log_likelihood[-1] == pytest.approx(stats.poisson(9).logpmf(7), abs=0.02)


def test_a_sum_over_a_gap_too_long_to_cross_is_not_scored():
    model = equations("y ~ binomial(2, 0.5)", transform="rate", step="1s", particles=10)
    figures = run(model, [0, 1, 5000, 5001], times=np.array([0, 1, 5000, 5001]) * SECOND)
    assert_allclose(figures.log_likelihood[1:], [np.log(0.5), np.nan, np.log(0.5)])


@pytest.mark.parametrize(
    ("text", "value", "given"),
    [
        ("y ~ poisson(exp(x))", 2.5, 1),
        ("y ~ poisson(exp(x))", -1, 1),
        ("y ~ uniform(tanh(x) - 3, 3)", 4, 1),
        ("y ~ normal(x + log(u), 1)", 1, -1),
        ("y ~ normal(x, u)", 1, 0),
        ("z ~ normal(sqrt(u), 1)\ny ~ normal(x, 1)", 1, -1),
    ],
)
def test_an_impossible_tick_is_refused_and_changes_nothing(text, value, given):
    model = equations(f"x ~ normal(x[-1], 1)\n{text}", initial={"x": 0}, inputs=["u"], particles=99)
    stepper = load_model(model).stepper()
    states, clean = stepper.start()[None], stepper.start()
    report = stepper.step(states, ticks_of([1, value, 2], [[1], [given], [1]]))
    stepper.step_all(clean, ticks_of([1, 2], [[1], [1]]))
    assert report.statuses.tolist() == [Status.APPLIED, Status.IMPOSSIBLE_TICK, Status.APPLIED]
    assert states.tobytes() == clean.tobytes()


@pytest.mark.parametrize("seed", range(5))
def test_impossible_ticks_among_many_streams_leave_the_others_as_if_alone(seed):
    model = equations("x ~ normal(x[-1], 0.2)\ny ~ poisson(exp(x))", initial={"x": 0}, particles=64)
    stepper, random, query = load_model(model).stepper(), np.random.default_rng(seed), Query((0.9,))
    streams = np.repeat(random.integers(3, size=20), random.integers(1, 6, size=20))
    values = random.choice([-1.0, 0.0, 1.0, 2.0], size=len(streams))
    states = np.tile(stepper.start(), (3, 1))
    report = stepper.step(states, ticks_of(values)._replace(streams=streams), query)
    assert ((report.statuses == Status.IMPOSSIBLE_TICK) == (values < 0)).all()
    for number, state in enumerate(states):
        clean, rows = stepper.start(), (streams == number) & (values >= 0)
        alone = stepper.step_all(clean, ticks_of(values[rows]), query)
        assert state.tobytes() == clean.tobytes()
        assert report.tick_counts[rows].tolist() == alone.tick_counts.tolist()
        for together, expected in zip(report.figures(), alone.figures(), strict=True):
            np.testing.assert_array_equal(together[rows], expected)
            assert np.isnan(together[values < 0]).all()


def test_particles_that_yield_no_number_drop_out():
    model = equations("x ~ normal(0, 1)\ny ~ normal(0 * x + min(sqrt(x), 0), 1)", particles=50_000)
    figures = run(model, [0.3])
    assert figures.log_likelihood[0] == pytest.approx(stats.norm.logpdf(0.3) - np.log(2), abs=0.02)
    assert figures.states[0, 0, 0] == pytest.approx(np.sqrt(2 / np.pi), abs=0.02)


def test_a_new_model_compiles_nothing():
    run(WALK, [0.0])
    run(GROWTH, [0.0], sampler="metropolis", transform="difference")
    run(equations("y ~ poisson(a * u)", parameters={"a": {}}, inputs=["u"]), [1], inputs=[[2]])
    assert len(step.signatures) == 1
