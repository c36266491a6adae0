import numpy as np
import pandas as pd
import pytest

from statecast.analysis import plot, run

PAIR = {
    "kind": "linear",
    "observed": ["small", "large"],
    "states": ["x", "z"],
    "transition": [[1, 0], [0, 1]],
    "design": [[1, 0], [0, 1]],
    "state_covariance": [[0, 0], [0, 0]],
    "observation_covariance": [[1, 0], [0, 1e6]],
}


@pytest.mark.parametrize(
    ("tick", "ringed"),
    [
        ((9, 900), [[9], []]),
        ((0, 9e3), [[], [9e3]]),
        ((5, 9e3), [[5], [9e3]]),
        ((9, np.nan), [[9], []]),
    ],
)
def test_a_plot_rings_only_the_values_that_made_the_anomaly(tick, ringed):
    data = pd.DataFrame(0.0, range(40), PAIR["observed"])
    data.loc[30] = tick
    found = [
        [y for line in axes.lines if "rarer" in line.get_label() for y in line.get_ydata()]
        for axes in plot(run(data, PAIR)).axes[:2]
    ]
    assert found == ringed
