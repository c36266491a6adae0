"""Parameters that are learned online, against exact posteriors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from statecast.filters.stepper import REPLAY
from statecast.models.reading import load_model
from tests.particle.running import STATES, equations, run, smooth, ticks_of


def priors(**given):
    return {name: {"prior": prior} for name, prior in given.items()}


@pytest.mark.parametrize(("by_sums", "tolerance"), [(True, 0.06), (False, 0.5)])
@pytest.mark.parametrize(
    ("line", "prior", "posterior"),
    [
        ("poisson(2 * a)", "gamma(2, 1)", lambda y: stats.gamma(2 + y.sum(), 0, 1 / 601)),
        ("binomial(9, a)", "beta(1, 2)", lambda y: stats.beta(1 + y.sum(), 2702 - y.sum())),
        (
            "normal(1 - a / 2, 1.5)",
            "normal(0, 10)",
            lambda y: stats.norm(2 * (300 - y.sum()) / 300.09, 3 * 300.09**-0.5),
        ),
        (
            "normal(where(t > 100, a, 3), 1.5)",
            "normal(0, 10)",
            lambda y: stats.norm(y[100:].sum() / 200.0225, 1.5 * 200.0225**-0.5),
        ),
        (
            "normal(3, sqrt(a))",
            "inverse_gamma(3, 2)",
            lambda y: stats.invgamma(153, 0, 2 + ((y - 3) ** 2).sum() / 2),
        ),
    ],
)
def test_a_conjugate_parameter_gets_its_exact_posterior(line, prior, posterior, by_sums, tolerance):
    values = np.random.default_rng(0).binomial(9, 0.3, 300).astype(float)
    model = equations(f"y ~ {line}", parameters=priors(a=prior), sufficient_statistics=by_sums)
    assert bool(load_model(model).engine().system.learned.drift.size) != by_sums
    exact = posterior(values)
    found = run(model, values, particles=4000 if by_sums else 1000).parameters[-1, 0]
    assert_allclose(found, [exact.mean(), exact.std()], atol=tolerance * exact.std(), rtol=0)


def test_a_regression_with_an_unknown_variance_is_least_squares():
    generator = np.random.default_rng(0)
    u = generator.normal(1, 1, 400)
    y = generator.normal(2 - 3 * u, 0.5)
    given = priors(a="normal(0, 100)", b="normal(0, 100)", v="inverse_gamma(1, 0.01)")
    model = equations("y ~ normal(a + b * u, sqrt(v))", parameters=given, inputs=["u"])
    found, exact = run(model, y, inputs=u[:, None]).parameters[-1], stats.linregress(u, y)
    assert_allclose(found[:2, 0], [exact.intercept, exact.slope], atol=0.004)
    assert_allclose(found[:2, 1], [exact.intercept_stderr, exact.stderr], rtol=0.1)
    assert found[2, 0] == pytest.approx(np.var(y - exact.slope * u), rel=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"auxiliary": True}, {"sampler": "metropolis", "tries": 2}]
)
def test_hidden_dynamics_are_learned_with_no_prior_and_within_bounds(options):
    generator, x = np.random.default_rng(0), 0.0
    values = generator.normal([(x := generator.normal(0.8 * x, 1)) for _ in range(600)], 0.5)
    model = equations(
        "x ~ normal(phi * x[-1], sigma)\ny ~ normal(x, 0.5)",
        parameters={"phi": {"lower": 0, "upper": 1}, "sigma": {}},
        initial={"x": "normal(0, 2)"},
    )
    found = run(model, values, **options).parameters
    assert np.all((found[:, 0, 0] > 0) & (found[:, 0, 0] < 1))
    assert_allclose(found[-1, :, 0], [0.8, 1], atol=0.12)


@pytest.mark.parametrize("drift", [None, 0.002])
def test_over_100_000_ticks_a_parameter_keeps_a_spread_and_with_drift_follows(drift):
    values = np.random.default_rng(0).normal(0, np.repeat([1, 2], 50_000))
    given = {"sigma": {"prior": "lognormal(0, 1)", "drift": drift}}
    stepper = load_model(
        equations("y ~ normal(0, sigma)", parameters=given, particles=100)
    ).stepper()
    state, found = stepper.start(), []
    for half in np.split(values, 2):
        stepper.step_all(state, ticks_of(half[:-1]), REPLAY)
        found.append(
            stepper.step_all(state, ticks_of(half[-1:]), STATES).figures().parameters[0, 0]
        )
    assert min(found[0][1], found[1][1]) > 1e-5
    assert found[0][0] == pytest.approx(1, abs=0.12)
    if drift:
        assert found[1][0] == pytest.approx(2, abs=0.24)


def test_fat_tailed_drift_takes_a_jump_sooner_and_the_smoother_dates_it():
    values = np.random.default_rng(0).normal(np.repeat([0, 6], 100))

    def model(tails):
        given = {"prior": "normal(0, 3)", "drift": 0.01, "drift_tails": tails}
        return equations("y ~ normal(a, 1)", parameters={"a": given})

    normal, fat = (run(model(it), values).parameters[110, 0, 0] for it in ("normal", "cauchy"))
    assert normal < 4 < 5 < fat < 7
    path = smooth(model("cauchy"), values).parameters[:, 0, 0]
    assert abs(path[:95]).max() < 1 < 5 < path[103:].min()
