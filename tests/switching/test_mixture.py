import numpy as np
import pytest
from scipy import special, stats

from statecast.filters import mixture
from statecast.filters.compiling import entry_point


@pytest.fixture(scope="module")
def quantile():
    compiled = entry_point(mixture.quantile.py_func)
    return lambda parts, level: compiled(*parts, level, stats.norm.ppf(level))


def random_mixture(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 17)
    weights = random.dirichlet(np.full(count, 0.3))
    return weights, random.normal(0, 10, count), np.exp(random.normal(0, 3, count))


def test_a_quantile_is_the_mixtures_and_not_a_matched_normals(quantile):
    parts = np.array([0.9, 0.1]), np.zeros(2), np.array([1.0, 5.0])
    assert quantile(parts, 0.01) == pytest.approx(-6.408, abs=1e-3)
    assert mixture.moments(*parts) == pytest.approx((0, 3.4**0.5))


@pytest.mark.parametrize("level", [1e-12, 0.01, 0.3, 0.5, 0.95, 1 - 1e-9])
def test_quantiles_invert_the_distribution_function(quantile, level):
    for seed in range(100):
        weights, means, stddevs = parts = random_mixture(seed)
        tail = stats.norm.cdf if level <= 0.5 else stats.norm.sf
        mass = weights @ tail(quantile(parts, level), means, stddevs)
        assert mass == pytest.approx(min(level, 1 - level), rel=1e-8, abs=0)


@pytest.mark.parametrize("value", [0.0, -3.0, 40.0, -1e4, 1e9])
def test_tails_match_scipy_however_far_out(value):
    for seed in range(20):
        weights, means, stddevs = parts = random_mixture(seed)
        tails = [
            special.logsumexp(tail(value, means, stddevs) + np.log(weights))
            for tail in (stats.norm.logcdf, stats.norm.logsf)
        ]
        expected = np.log(2) + min(tails)
        assert mixture.log_two_sided_tail(*parts, value) == pytest.approx(expected, rel=1e-9)


def test_a_component_of_no_weight_is_ignored(quantile):
    parts = np.array([0.0, 1.0]), np.array([np.nan, 1e9]), np.array([np.nan, 2.0])
    assert mixture.moments(*parts) == (1e9, 2.0)
    assert quantile(parts, 0.975) == pytest.approx(1e9 + 2 * 1.959964, abs=1e-5)
