"""`report` makes a state of a definition that has no lag."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import ModelError, load_model, run, smooth

MODEL = {
    "kind": "equations",
    "initial": {"x": "normal(0, 1)"},
    "equations": "x ~ normal(0.8 * x[-1], 1)\nannual = 4 * x + 1\ny ~ normal(annual, 3)",
}


@pytest.mark.parametrize("method", ["kalman", "extended", "unscented", "particle"])
@pytest.mark.parametrize("estimator", [run, smooth])
def test_a_definition_is_reported_and_changes_nothing_else(method, estimator):
    values, model = np.random.default_rng(0).normal(size=20), {**MODEL, "method": method}
    plain, table = estimator(values, model), estimator(values, {**model, "report": ["annual"]})
    assert "state.annual" not in plain
    assert_allclose(table["state.annual"], 4 * table["state.x"] + 1, atol=1e-5)
    assert_allclose(table["state.annual.stddev"], 4 * table["state.x.stddev"], 1e-5)
    redrawn = (method, estimator) == ("particle", smooth)  # at a lag, and not by backward paths
    assert_allclose(table["state.x"], plain["state.x"], atol=0.2 if redrawn else 1e-5)


def test_a_name_that_is_not_defined_is_refused():
    with pytest.raises(ModelError, match=r"report: 'anual' is not a definition.*annual"):
        load_model(MODEL, report=["anual"])
