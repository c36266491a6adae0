import numpy as np
import pytest

from statecast.analysis import smooth


@pytest.mark.parametrize(
    ("transform", "noise"), [("none", 0.0), ("none", 1.5), ("difference", 0.0)]
)
def test_blank_cells_of_a_walk_come_near_the_exact_smoother_s(transform, noise):
    random = np.random.default_rng(0)
    whole = random.normal(size=3000).cumsum() + noise * random.normal(size=3000)
    blank = np.repeat(random.random(1500) < 0.15, 2) & (np.arange(3000) > 200)
    values = np.where(blank, np.nan, whole)
    exact = {"kind": "local_level", "level_variance": 1, "noise_variance": noise**2}
    table, best = smooth(values, {"kind": "auto", "transform": transform}), smooth(values, exact)
    errors, least = ((one["y.smoothed"] - whole)[blank] for one in (table, best))
    assert errors.std() < 1.1 * least.std()
    assert 0.85 < (errors / table["y.smoothed_stddev"][blank]).std() < 1.15
