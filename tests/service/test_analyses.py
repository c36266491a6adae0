"""Forecast, Smooth and FitStream."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.service.state.served_models import within_limits
from statecast.v1 import stream_service_pb2 as pb
from tests.kinds.cases import cases
from tests.service.calls import (
    LEVEL,
    batch,
    create,
    failure,
    forecasts,
    get,
    model,
    observe,
    smooth,
    walk,
)


def forecast(server, stream_id, **fields):
    return server.stub.Forecast(pb.ForecastRequest(stream_id=stream_id, **fields))


def test_a_levels_forecast_variance_grows_by_the_level_variance_each_step(server):
    create(server, "s", LEVEL)
    assert forecast(server, "s").warming_up
    batch(server, ["s"], walk(20))
    before = get(server, "s", include_state=True)
    level = before.estimate.states["level"]
    answer = forecast(server, "s", steps=5, quantile_levels=[0.975])
    for ahead, step in enumerate(answer.steps, 1):
        stddev, [given] = np.sqrt(level.stddev**2 + 0.5 * ahead + 2), step.forecast
        expected = [level.mean, level.mean, stddev, stddev, level.mean + 1.959963984540054 * stddev]
        assert_allclose(
            [given.mean, given.median, given.stddev, *step.volatility, *given.quantiles], expected
        )
        assert step.regime_probabilities == {"steady": 1}
    assert (len(answer.steps), answer.tick_count, answer.warming_up) == (5, 20, False)
    assert get(server, "s", include_state=True) == before
    assert failure(forecast, server, "s", steps=10_001)[1] == "LIMIT_EXCEEDED"
    assert failure(forecast, server, "s", inputs=[1])[1] == "WRONG_INPUT_COUNT"
    assert failure(forecast, server, "other")[0] == "NOT_FOUND"


def test_smoothing_the_kept_ticks_equals_smoothing_the_whole_series(store_settings, start_server):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    server, values = start_server(**store_settings, kept_ticks=25), walk(120)
    create(server, "s", LEVEL)
    assert not smooth(server, "s").ticks
    for part in values.reshape(-1, 6):
        batch(server, ["s"], part)
    ticks = smooth(server, "s").ticks
    assert 25 <= len(ticks) < 120
    assert [tick.tick_count for tick in ticks] == list(range(121 - len(ticks), 121))
    peer = UnobservedComponents(values, "llevel", use_exact_diffuse=True)
    peer.ssm.tolerance = 0
    expected = peer.smooth([2.0, 0.5])
    for lag, states in ((None, expected.smoothed_state), (0, expected.filtered_state)):
        means = [tick.states["level"].mean for tick in smooth(server, "s", lag=lag).ticks]
        assert_allclose(means, states[0, -len(ticks) :], rtol=0, atol=1e-8)


def test_fitting_the_nile_gives_the_published_variances_and_can_apply_them(shared_data, server):
    volumes = np.loadtxt(shared_data / "nile.csv", delimiter=",", skiprows=1)[:, 1]
    create(server, "nile", LEVEL)
    batch(server, ["nile"], volumes, sequences=range(1, 101))
    request = pb.FitStreamRequest(stream_id="nile", model=model({"kind": "local_level"}))
    fit = server.stub.FitStream(request)
    assert (fit.converged, fit.applied, fit.tick_count) == (True, False, 100)
    assert fit.parameters["noise_variance"] == pytest.approx(15099, abs=1)
    assert fit.parameters["level_variance"] == pytest.approx(1469.1, abs=0.2)
    assert get(server, "nile").model.options["noise_variance"] == 2
    request.apply = True
    assert server.stub.FitStream(request).applied
    expected = forecasts({"kind": "local_level", **fit.parameters}, [*volumes, 800])[-1]
    assert observe(server, "nile", 800, previous_sequence=100).estimate.forecast[0].mean == expected
    request.method = "guessing"
    assert failure(server.stub.FitStream, request)[1] == "CANNOT_FIT"


def test_a_missing_price_is_smoothed_to_between_its_neighbours(store_settings, start_server):
    server, prices = start_server(**store_settings, kept_ticks=25), 2.0 ** np.arange(120)
    returns = {"kind": "arima", "order": [0, 0, 0], "variance": 0.02, "transform": "log_return"}
    create(server, "s", returns | {"constant": 0})
    for part in np.where(np.arange(120) % 2, prices, np.nan).reshape(-1, 6):
        batch(server, ["s"], part)
    cells = [tick.smoothed[0] for tick in smooth(server, "s").ticks]
    assert_allclose([cell.mean for cell in cells], prices[-len(cells) :])
    assert_allclose([cell.stddev / cell.mean for cell in cells[-2:]], [0.1, 0])


@cases()
def test_a_served_model_forecasts_as_the_library_s_does(case):
    steppers = within_limits(case.model()), case.model().stepper()
    count, reports = steppers[0].frame.inputs, []
    values, inputs = np.reshape(case.values(12), (12, -1)), np.ones((12, count))
    for stepper in steppers:
        stepper.step_all(state := stepper.start(), Ticks.of_one_stream(values, inputs))
        reports.append(stepper.forecast(state, 4, inputs[:4], Query((0.01,))).buffer)
    np.testing.assert_array_equal(*reports)
