"""The learning filter and its smoothers converge to the exact posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from statecast.analysis import run, smooth
from tests.learning.grid import Grid

TICKS = 60
PRIORS = {
    "kind": "local_level",
    "level_variance": {"prior": "lognormal(-1, 1)"},
    "noise_variance": {"prior": "lognormal(0.5, 1)"},
}


def local_level(ticks, seed=3):
    random = np.random.default_rng(seed)
    return 50 + 0.5 * random.normal(size=ticks).cumsum() + random.normal(size=ticks)


@pytest.fixture(scope="module")
def values():
    return local_level(TICKS)


@pytest.fixture(scope="module")
def grid(values):
    return Grid(values, stats.norm(-1, 1), stats.norm(0.5, 1))


def assert_moments(table, tick, name, exact, error):
    """`error` is the Monte Carlo error that is allowed, in posterior standard deviations."""
    found = table.loc[tick, [name, f"{name}.stddev"]].to_numpy(float)
    assert_allclose(found, exact, atol=error * exact[1], rtol=0)


# With so many particles in the second case, the opening has no Metropolis moves.
@pytest.mark.parametrize("particles", [2000, 6000])
def test_the_filter_is_the_posterior(values, grid, particles):
    table = run(values, {**PRIORS, "particles": particles}, quantiles=(0.001, 0.9))
    assert table.log_likelihood.sum() == pytest.approx(np.nansum(grid.log_likelihoods), abs=0.2)
    for tick in (3, 20, TICKS - 1):
        level = grid.moments(tick, grid.means[tick], grid.variances[tick])
        assert_moments(table, tick, "state.level", level, 0.04)
        assert_moments(table, tick, "parameter.level_variance", grid.moments(tick, grid.level), 0.2)
        assert_moments(table, tick, "parameter.noise_variance", grid.moments(tick, grid.noise), 0.2)
        for quantile in (0.001, 0.9):
            error = table[f"y.q{quantile}"][tick] - grid.quantile(tick, quantile)
            assert abs(error) < 0.1 * table["y.predicted_stddev"][tick]
        below = grid.below(tick, values[tick])
        tail = -np.log10(2 * min(below, 1 - below))
        assert table.anomaly_score[tick] == pytest.approx(tail, abs=0.03)


def test_default_priors_follow_the_first_eight_changes(values):
    prior = stats.laplace(np.log(0.3 * np.mean(np.diff(values)[:8] ** 2)), 1.6)
    grid, table = (
        Grid(values, prior, prior),
        run(values, {"kind": "local_level", "particles": 2000}),
    )
    assert table.log_likelihood[9:].sum() == pytest.approx(grid.log_likelihoods[9:].sum(), abs=0.3)
    last = TICKS - 1
    assert_moments(table, last, "parameter.level_variance", grid.moments(last, grid.level), 0.2)


def test_the_default_cloud_stays_near_the_posterior_long_after_its_opening():
    values = local_level(800)
    grid = Grid(values, stats.norm(-1, 1), stats.norm(0.5, 1))
    table = run(values, PRIORS, quantiles=())
    assert table.log_likelihood.sum() == pytest.approx(np.nansum(grid.log_likelihoods), abs=1.5)
    assert_moments(table, 799, "parameter.level_variance", grid.moments(799, grid.level), 0.8)
    assert_moments(table, 799, "parameter.noise_variance", grid.moments(799, grid.noise), 0.8)


@pytest.mark.parametrize("lag", [None, 4])
def test_a_smoother_includes_the_uncertainty_of_the_parameters(values, grid, lag):
    table = smooth(values, {**PRIORS, "particles": 1000}, lag=lag, quantiles=())
    error = 0.08 if lag is None else 0.2  # 256 lineages, or 32
    for tick in (0, 10, 30, 55, TICKS - 1):
        last = TICKS - 1 if lag is None else min(tick + lag, TICKS - 1)
        assert_moments(table, tick, "state.level", grid.smoothed(tick, last), error)
        noise = grid.moments(last, grid.noise)
        assert_moments(table, tick, "parameter.noise_variance", noise, 3 * error)


@pytest.mark.parametrize("drift", [0, 0.1])
def test_a_fixed_lag_looks_no_further(values, drift):
    model = {"kind": "local_level", "noise_variance": {"drift": drift}}
    changed = np.concatenate([values[:41], 3 * values[41:]])
    first, second = (
        smooth(one, model, lag=5).filter(regex="^state|^par") for one in (values, changed)
    )
    assert_allclose(first[:36], second[:36], rtol=1e-9)
    assert abs(first["state.level"][36] - second["state.level"][36]) > 1e-6
