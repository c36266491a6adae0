import platform
import re

import numpy as np
import pytest
from scipy import optimize, special, stats

from statecast.filters.compiling import entry_point
from statecast.filters.particle import draws, elementary, learning, resampling, student, weights
from statecast.models.beliefs import Belief, learned_parameters
from statecast.models.parameters import Unknown


def compiled(kernel):
    return entry_point(kernel.py_func)


fill_normal, tick_key = compiled(draws.fill_normal), compiled(draws.tick_key)
evaluate, quantile = compiled(student.evaluate), compiled(student.quantile)


def normals(number, count):
    column = np.empty(count, np.float32)
    fill_normal(tick_key(0, number), column)
    return column


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (elementary.exp32, np.exp, np.linspace(-86, 86, 2001)),
        (elementary.log32, np.log, np.geomspace(1e-37, 1e37, 2000)),
        (elementary.log1p32, np.log1p, np.geomspace(1e-20, 1e20, 2001)),
    ],
)
def test_polynomials_are_good_to_a_few_roundings(ours, exact, points):
    points = points.astype(np.float32)
    found = list(map(compiled(ours), points))
    np.testing.assert_allclose(found, exact(points.astype(float)), rtol=5e-7)


def test_normal_draws_are_normal_and_independent():
    table = np.array([normals(number, 1001) for number in range(1000)], float)
    assert stats.kstest(table.ravel(), "norm").pvalue > 1e-3
    assert stats.poisson(2 * stats.norm.sf(4) * table.size).cdf((abs(table) > 4).sum()) > 1e-3
    neighbours = [
        (table[1:], table[:-1]),
        (table[:, 1:], table[:, :-1]),
        (table[:, :500], table[:, 500:1000]),
    ]
    for first, second in neighbours:
        for shape in (np.positive, np.square):
            correlation = np.corrcoef(shape(first).ravel(), shape(second).ravel())[0, 1]
            assert abs(correlation) < 4 / np.sqrt(first.size)


@pytest.mark.parametrize("scheme", range(4), ids=resampling.SCHEMES)
def test_mean_offspring_is_n_times_the_weight(scheme):
    choose = compiled(resampling.choose_ancestors)
    shares = np.array([0, 0.5, 0.3, 0, 0.15, 0.05, 0], np.float32)
    ancestors, counts = np.empty(7, np.uint32), []
    for number in range(8000):
        choose(scheme, shares, tick_key(1, number), ancestors)
        counts.append(np.bincount(ancestors, minlength=7))
    error = np.std(counts, axis=0) / np.sqrt(len(counts))
    assert np.all(abs(np.mean(counts, axis=0) - 7 * shares) <= 4 * error)


def mixture_of(locations, scales, nu):
    mixture = student.Mixture.empty(len(locations))
    mixture.locations[:], mixture.inverse_scales[:] = locations, 1 / np.array(scales)
    mixture.log_peaks[:], mixture.heaviness[:] = stats.t.logpdf(0, nu, scale=scales), 1 / nu
    return mixture


@pytest.mark.parametrize("nu", [1, 2.5, 5, 30, 1e4, np.inf])
def test_a_mixture_has_scipys_density_tails_and_quantiles(nu):
    locations, scales, shares = [0, 1, -30], [1, 5, 0.1], np.array([0.85, 0.1, 0.05], np.float32)
    mixture, law, normal = (
        mixture_of(locations, scales, nu),
        stats.t(nu, locations, scales),
        nu > 1e9,
    )
    for point in (-100.0, -3.0, 0.5, 4.0, 150.0):
        exact = [special.logsumexp(f(point), b=shares) for f in (law.logpdf, law.logcdf, law.logsf)]
        np.testing.assert_allclose(evaluate(mixture, shares, normal, point)[:3], exact, atol=5e-4)
    for level in (1e-6, 0.01, 0.3, 0.5, 0.999):
        exact = optimize.brentq(lambda x, level=level: shares @ law.cdf(x) - level, -1e8, 1e8)
        found = quantile(mixture, shares, normal, level, 0.0, 1.0)
        assert found == pytest.approx(exact, rel=1e-3, abs=1e-3)


def test_shrinkage_keeps_the_mean_and_the_covariance():
    count = 100_000
    beliefs = [Belief.of(name, Unknown(), "normal(0, 1)") for name in "ab"]
    learned, moments = learned_parameters(beliefs, count, 0, 0.6), learning.Moments.empty(2)
    covariance = np.array([[1, -1.6], [-1.6, 4]])
    columns = np.random.default_rng(0).multivariate_normal([3, -1], covariance, count).T.copy()
    before, even = columns.copy(), np.full(count, 1 / count, np.float32)
    compiled(learning.measure)(learned, columns, even, float(count), 1, moments)
    compiled(learning.shrink)(learned, columns, moments, 5, np.empty(count))
    np.testing.assert_allclose(columns.mean(axis=1), [3, -1], atol=0.02)
    np.testing.assert_allclose(np.cov(columns), covariance, rtol=0.02)
    assert np.corrcoef(before[0], columns[0])[0, 1] == pytest.approx(2 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("tails", "law"),
    [
        ("normal", stats.norm(0, 0.2)),
        ("student_t", stats.t(4, 0, 0.2 / np.sqrt(2))),
        ("cauchy", stats.cauchy(0, 0.4)),
    ],
)
def test_drift_over_four_steps_has_the_tails_asked_for(tails, law):
    belief = Belief.of("a", Unknown(drift=0.1, drift_tails=tails), "normal(0, 1)")
    columns = np.zeros((1, 20_000))
    learned = learned_parameters([belief], 20_000, 0, 0.95)
    compiled(learning.drift)(learned, columns, 4.0, tick_key(0, 0), np.empty(20_000))
    assert stats.kstest(columns[0], law.cdf).pvalue > 1e-3


def test_the_hot_loops_are_vectorised():
    column, mixture = np.ones(8, np.float32), student.Mixture.empty(8)
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    for kernel, arguments, on_x86, on_arm in [
        (draws.fill_normal, (1, column), "sqrtps", r"fsqrt\S*\s+v"),
        (weights.tilt, (column, column, column), "roundps|rndscaleps", r"frintx\S*\s+v"),
        (student.evaluate, (mixture, column, False, 0.0), "divps", r"fdiv\S*\s+v"),
    ]:
        fresh = compiled(kernel)
        fresh._cache.disable()  # cached code has no assembly to show
        fresh._cache.load_overload = lambda *_: None
        fresh(*arguments)
        assert re.search(on_x86 if x86 else on_arm, "".join(fresh.inspect_asm().values()))
