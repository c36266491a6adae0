import numpy as np
import pytest

from tests.switching.running import run, smooth

LEARNERS = [
    {"kind": "harrison_stevens"},
    {"kind": "harrison_stevens", "collapse": "imm"},
    {"kind": "markov_ar", "order": 2},
    {"kind": "markov_ar", "regimes": 3, "switching_variance": True, "switching_ar": True},
    {
        "kind": "switching",
        "variance_scale": {},
        "observation_covariance": 1,
        "regimes": [{"name": "still"}, {"name": "moving", "state_covariance": 10}],
    },
]


def wild_series(random):
    """Short runs of any size, some flat, with missing values, and then ordinary noise."""
    runs = []
    for _ in range(8):
        level, spread = 10.0 ** random.uniform(-99, 98, 2) * (random.random(2) < 0.7)
        runs.append(level + spread * random.normal(size=random.integers(1, 20)))
    values = np.concatenate(runs)
    values[random.random(len(values)) < 0.1] = np.nan
    return np.append(values, random.normal(size=1500))


@pytest.mark.parametrize("transform", ["none", "difference"])
@pytest.mark.parametrize("model", LEARNERS)
def test_no_run_of_extreme_values_leaves_a_stream_stuck(model, transform):
    for seed in range(6):
        random = np.random.default_rng(seed)
        values = wild_series(random)
        gaps = np.where(np.arange(len(values)) < 60, 10 ** random.uniform(-4, 7, len(values)), 1)
        timed = {**model, "transform": transform, "step": "1s"}
        figures = run(timed, values, (0.25, 0.75), seconds=np.cumsum(gaps))
        assert np.isfinite(figures.forecast[20:]).all()
        np.testing.assert_allclose(figures.regimes.sum(1), 1)
        assert np.median(figures.anomaly_score[-100:]) < 1
        assert np.median(np.diff(figures.forecast[-100:, 0, 2:])) < 10


@pytest.mark.parametrize("model", LEARNERS)
@pytest.mark.parametrize("values", [[], [1], [1, 2], [7] * 30, [np.nan] * 3, range(30)])
def test_a_degenerate_series_can_be_smoothed(model, values):
    smoothed = smooth(model, np.reshape(values, (-1, 1)))
    np.testing.assert_allclose(smoothed.regimes.sum(1), np.ones(len(values)))
