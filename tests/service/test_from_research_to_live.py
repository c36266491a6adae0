"""A model that was worked out offline gives the same numbers on a server."""

import numpy as np
import pytest

from statecast.analysis import fit, load_model, run
from tests.service.calls import batch, create, observe, walk


@pytest.mark.parametrize("model", ["local_trend", {"kind": "arima", "order": [1, 1, 1]}])
def test_a_model_fitted_on_1000_rows_and_backfilled_gives_tick_1001_as_run_does(server, model):
    values = walk(1001) + np.random.default_rng(1).normal(size=1001)
    fitted = fit(values[:1000], model).model
    create(server, "fitted", fitted.to_dict())
    batch(server, ["fitted"], values[:1000])
    live = observe(server, "fitted", values[1000], quantile_levels=[0.05, 0.95]).estimate
    row = run(values, fitted).iloc[1000]
    [predicted] = live.predicted
    assert [predicted.mean, predicted.stddev, *predicted.quantiles] == list(row.iloc[1:5])
    assert [*live.volatility, live.log_likelihood, live.anomaly_score] == list(
        row[["y.volatility", "log_likelihood", "anomaly_score"]]
    )


def test_new_equations_on_a_running_server_compile_nothing(start_server):
    server = start_server()
    equations = "h ~ normal(0.9 * h[-1], 0.31)\ny ~ student_t(7, 0.1 * tanh(h), exp(h / 2))"
    keys = {"kind": "equations", "equations": equations, "initial": {"h": "normal(0, 1)"}}
    step = load_model(keys).stepper().engine.step
    before = list(step.signatures)
    assert len(before) == 1
    create(server, "new", keys)
    assert np.isfinite(observe(server, "new", 0.4).estimate.log_likelihood)
    assert step.signatures == before
