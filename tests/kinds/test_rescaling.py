"""A rescaled state goes on as that of a stream which was sent the scaled values."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import load_model
from statecast.filters.editing import CannotRescale
from statecast.filters.report import STDDEV, Query
from statecast.filters.ticks import Ticks
from tests.kinds.cases import cases

QUERY = Query((0.05, 0.95), states=True)
LEVEL = {"kind": "local_level", "level_variance": 0.5, "noise_variance": 2.0}


def ticks_of(values, inputs, times, rows):
    return Ticks.of_one_stream(values[rows], inputs[rows], None if times is None else times[rows])


def assert_rescales(model, values, split, factor, inputs=None, times=None, tolerance=1e-9):
    """The values from `split` on are in the new units."""
    stepper, values = model.stepper(), np.reshape(values, (len(values), -1))
    inputs = np.empty((len(values), 0)) if inputs is None else inputs
    rescaled, rerun = stepper.start(), stepper.start()
    stepper.step_all(rescaled, ticks_of(values, inputs, times, slice(split)))
    before = rescaled.tobytes()
    try:
        stepper.rescale(rescaled, factor)
    except CannotRescale:
        assert rescaled.tobytes() == before
        raise
    stepper.step_all(rerun, ticks_of(factor * values, inputs, times, slice(split)))
    later = ticks_of(factor * values, inputs, times, slice(split, None))
    found, expected = (stepper.step_all(one, later, QUERY).figures() for one in (rescaled, rerun))
    for figures in (found, expected):  # the root of a variance of 0 would magnify its rounding
        figures.states[..., STDDEV] **= 2
    for name, ours, theirs in zip(found._fields, found, expected, strict=True):
        floor = tolerance * np.nanmax(abs(theirs), initial=1e-3)
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=floor, err_msg=name)


@cases()
def test_a_kind_rescales_exactly_or_refuses_by_name(case):
    values = case.values(60)
    values[[20, 39]] = np.nan
    factor = 3.0 if case.example.takes == "counts" else 0.37
    try:
        assert_rescales(case.model(), values, 40, factor, case.inputs(60))
    except CannotRescale as error:
        refusal = str(error)
    else:
        return
    assert refusal.startswith(f"{case.kind} cannot rescale its state: ")
    assert case.kind != "auto"


@cases(lambda example: example.takes != "counts")
def test_every_kind_takes_a_split_in_prices_whose_returns_it_models(case):
    prices = 50 * np.exp(np.cumsum(0.01 * abs(case.values(20)), axis=0))
    model = case.model(transform="log_return")
    assert_rescales(model, prices, 15, 0.25, case.inputs(20))


@pytest.mark.parametrize("split", [1, 3, 30, 1500])
@pytest.mark.parametrize("transform", ["none", "difference", "rate"])
def test_auto_follows_a_change_of_units_with_its_seasons_holidays_and_inputs(transform, split):
    random, hours = np.random.default_rng(1), np.arange(2000)
    times = pd.date_range("2024-10-25", periods=len(hours), freq="h").as_unit("ns").asi8
    inputs = random.normal(size=(len(hours), 1))
    values = 100 + 30 * np.sin(hours * np.pi / 12) + 4 * inputs[:, 0] + random.normal(size=2000)
    values[1490:1530] += 60
    values = values if transform == "none" else np.cumsum(values)
    values[[700, 1499]] = np.nan
    model = load_model("auto", transform=transform, inputs=["x"], calendar={"holidays": "US"})
    assert_rescales(model, values, split, 1 / 1024, inputs, times)
    # Parts of its state are in single precision, where another factor may round the other way.
    assert_rescales(model, values, split, 1 / 1000, inputs, times, tolerance=1e-5)


@pytest.mark.parametrize("transform", ["none", "log", "difference"])
@pytest.mark.parametrize(
    "keys",
    [
        LEVEL,
        LEVEL | {"incidents": True},
        LEVEL | {"step": "1d", "calendar": "XNYS"},
        LEVEL | {"calendar": {"holidays": "US"}},
        LEVEL | {"downweight": [{"first": "2024-03", "weight": 0.2}]},
        {"kind": "arima", "order": [1, 1, 1], "ar": [0.5], "ma": [-0.3], "variance": 1.0},
    ],
)
def test_a_kalman_filter_with_a_diffuse_level_is_rescaled(keys, transform):
    times = pd.bdate_range("2024-01-02", periods=300).as_unit("ns").asi8
    values = 100 * np.exp(np.cumsum(np.random.default_rng(2).normal(0, 0.01, 300)))
    assert_rescales(load_model(keys, transform=transform), values, 200, 7.0, times=times)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"min_band_width": 1}, "min_band_width"),
        ({"incidents": {"min_change": 1}}, "min_change"),
        ({"kind": "arima", "order": [0, 0, 0], "constant": 2, "variance": 1}, "a constant"),
    ],
)
def test_a_number_in_the_units_sent_is_named_unless_no_value_has_come(keys, why):
    with pytest.raises(CannotRescale, match=why):
        assert_rescales(load_model(keys), np.arange(9.0), 5, 2.0)
    assert_rescales(load_model(keys), np.arange(9.0), 0, 2.0)


@pytest.mark.parametrize("factor", [0.0, -1.0, np.inf, np.nan])
def test_a_factor_is_finite_and_positive(factor):
    stepper = load_model(LEVEL).stepper()
    with pytest.raises(ValueError, match="finite and above 0"):
        stepper.rescale(stepper.start(), factor)


@pytest.mark.parametrize(
    ("keys", "transform"),
    [
        ({"kind": "local_level"}, "none"),
        ({"kind": "local_level"}, "log"),
        ({"kind": "local_trend", "level_variance": {"drift": 0.1}}, "difference"),
        ({"kind": "arima", "order": [1, 0, 1]}, "none"),
        ({"kind": "regression", "inputs": ["x"]}, "none"),
        ({"kind": "harrison_stevens"}, "none"),
        ({"kind": "harrison_stevens"}, "difference"),
    ],
)
def test_a_model_that_learns_its_scale_from_the_data_is_rescaled(keys, transform):
    random, model = np.random.default_rng(3), load_model(keys, transform=transform)
    values = 100 + np.cumsum(random.normal(size=260)) + random.normal(size=260)
    values[[199, 230]] = np.nan, 150
    inputs = random.normal(size=(260, len(model.input_names)))
    assert_rescales(model, values, 200, 0.37, inputs)


@pytest.mark.parametrize("given", [2.0, {"prior": "lognormal(0, 1)"}, {"upper": 50}])
def test_a_learning_model_with_a_variance_in_the_units_sent_is_refused(given):
    values = np.random.default_rng(3).normal(size=210)
    with pytest.raises(CannotRescale, match="in the units sent"):
        assert_rescales(load_model("local_level", noise_variance=given), values, 200, 0.37)
