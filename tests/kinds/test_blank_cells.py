"""Every kind's smoother says what a blank cell would have held."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from statecast.analysis import joint_forecast, smooth
from tests.kinds.cases import cases


@cases()
@pytest.mark.parametrize("lag", [None, 3])
def test_a_blank_cell_is_filled_in_at_least_as_well_as_it_was_predicted(case, lag):
    has_floor = "at_floor" in case.model().stepper().names.regimes
    model = case.model(particles=200) if has_floor else case.model()  # a blank rate is drawn
    whole = case.values(160)
    if has_floor:  # Its theory ties the values together, so unrelated ones would mislead it.
        whole = joint_forecast(np.full_like(whole[:1], np.nan), model, 160, draws=1).to_numpy()
    blank = np.random.default_rng(1).random(whole.shape) < 0.2
    blank[:60] = False
    table = smooth(np.where(blank, np.nan, whole), model, lag=lag, inputs=case.inputs(160))
    means, stddevs, predicted, predicted_stddevs = (
        table.filter(regex=rf"\.{name}$").to_numpy()
        for name in ("smoothed", "smoothed_stddev", "predicted", "predicted_stddev")
    )
    assert_array_equal(means[~blank], whole[~blank])
    assert_array_equal(stddevs[~blank], 0)
    assert (stddevs[blank] > 0).mean() >= (0.9 if has_floor else 1)  # a floor can pin a value
    assert 0.3 < np.median((stddevs / predicted_stddevs)[blank]) < 1.15
    errors, before = (abs(one - whole)[blank].mean() for one in (means, predicted))
    assert errors < 1.1 * before
