"""The calendar, the transforms and the keys of `factor`."""

import zlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import (
    Filter,
    ModelError,
    TickError,
    fit,
    forecast,
    load_model,
    plot,
    run,
    smooth,
)
from statecast.cli.main import main
from statecast.filters.ticks import Ticks

MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
SPEC = {"kind": "factor", "observed": ["a", "b", "c", "gdp"], "quarterly": ["gdp"]}
MODEL = SPEC | {"loadings": [1, 0.8, -0.6, 0.3], "factor_ar": 0.7, "factor_covariance": 0.5}
MODEL |= {"idiosyncratic_ar": [0.5, -0.3, 0, 0.2], "idiosyncratic_variance": [0.4, 1, 0.5, 0.1]}
MODEL |= {"means": [1, 0, -2, 3], "scales": [1, 2, 3, 0.5]}


def simulated(count=120, seed=0):
    random, terms = np.random.default_rng(seed), np.zeros((count + 4, 5))
    stddevs = np.sqrt([0.5, *MODEL["idiosyncratic_variance"]])
    for row in range(1, len(terms)):
        terms[row] = [0.7, *MODEL["idiosyncratic_ar"]] * terms[row - 1] + random.normal(0, stddevs)
    cells = terms[:, :1] * MODEL["loadings"] + terms[:, 1:]
    gdp = np.convolve(cells[:, 3], [1, 2, 3, 2, 1], "valid")
    values = np.column_stack([cells[4:, :3], np.where(np.arange(count) % 3 == 2, gdp, np.nan)])
    return pd.DataFrame(values * MODEL["scales"] + MODEL["means"], columns=SPEC["observed"])


TABLE = simulated().set_axis(MONTHS)


def test_a_fit_finds_the_parameters_of_a_long_series():
    model = fit(simulated(3000), SPEC).model
    scales, spread = np.divide(model.scales, MODEL["scales"]), np.sqrt(0.5 / (1 - 0.7**2))
    assert_allclose(np.ravel(model.loadings) * scales / spread, MODEL["loadings"], atol=0.06)
    assert_allclose(model.factor_ar, [[0.7]], atol=0.04)
    assert_allclose(model.idiosyncratic_ar[:3], MODEL["idiosyncratic_ar"][:3], atol=0.08)


@pytest.mark.parametrize(
    "index",
    [
        MONTHS + pd.offsets.MonthEnd(),
        MONTHS + pd.to_timedelta(np.arange(120) * 13 % 28, "D"),
        MONTHS.to_period(),
        MONTHS.tz_localize("Asia/Tokyo"),
        pd.RangeIndex(120),
    ],
)
def test_a_row_may_have_any_time_in_its_month(index):
    assert_allclose(run(TABLE.set_axis(index), MODEL), run(TABLE, MODEL))
    ahead = forecast(TABLE.set_axis(index), MODEL, 14)
    assert_allclose(ahead, forecast(TABLE, MODEL, 14))


def test_a_period_is_named_by_its_first_day_on_the_streams_clock():
    model = load_model(MODEL, time_zone="America/New_York")
    for time, period in [("2016-07-01", 7), ("2016-07-01 03:00", 6), ("2016-07-31 23:00", 7)]:
        assert model.period_of(pd.Timestamp(time).value) == pd.Timestamp(2016, period, 1).value
    quarters = load_model(MODEL, quarterly=[], step="1q")
    assert quarters.period_of(pd.Timestamp("1969-08-15").value) == pd.Timestamp("1969-07").value
    assert load_model(MODEL, quarterly=[]).period_of(0) is None


def test_a_month_with_no_row_is_a_blank_one():
    kept = np.isin(np.arange(120), [30, *range(50, 75)], invert=True)
    blank = TABLE.where(np.broadcast_to(kept[:, np.newaxis], TABLE.shape))
    assert_allclose(smooth(TABLE[kept], MODEL), smooth(blank, MODEL)[kept], atol=1e-6)
    assert fit(TABLE[kept], MODEL).log_likelihood == pytest.approx(
        run(blank, MODEL).log_likelihood.sum()
    )


@pytest.mark.parametrize("idiosyncratic", ["ar1", "white"])
def test_levels_under_a_transform_give_the_nowcast_of_their_growth(idiosyncratic):
    levels = np.exp(TABLE.cumsum() / 100)[2:]
    growth = np.log(levels).diff().assign(gdp=np.log(levels.gdp).diff(3))[1:]
    found = fit(levels, SPEC | {"transform": "log_return", "idiosyncratic": idiosyncratic})
    ours, theirs = run(levels, found.model), run(growth, load_model(found.model, transform="none"))
    assert_allclose(*(one.filter(like="state.")[-100:] for one in (ours, theirs)), atol=1e-9)
    levels.iloc[[20, 21, 60], :2] = levels.iloc[30, 3] = np.nan
    assert fit(levels, found.model).log_likelihood == pytest.approx(
        run(levels, found.model).log_likelihood.sum()
    )


@pytest.mark.parametrize("summed", [False, True])
def test_the_joint_moments_ahead_are_those_of_the_autocovariances(summed):
    """After one blank tick, the values have their stationary distribution."""
    stepper = load_model(MODEL, quarterly=[]).stepper()
    stepper.step_all(state := stepper.start(), Ticks.of_one_stream(np.full((1, 4), np.nan)))
    series = stepper.series(state, stepper.ticks_ahead(state, 3, None))
    means, found = stepper.engine.moments_ahead(stepper.header(state).rest, series, summed)
    lags = abs(np.subtract.outer(*[np.arange(3 if summed else 1)] * 2)).reshape(-1, 1)
    ar = np.array([0.7, *MODEL["idiosyncratic_ar"]])
    common, *own = (ar**lags).sum(axis=0) * [0.5, *MODEL["idiosyncratic_variance"]] / (1 - ar**2)
    expected = common * np.outer(MODEL["loadings"], MODEL["loadings"]) + np.diag(own)
    assert_allclose(found, expected * np.outer(MODEL["scales"], MODEL["scales"]))
    assert_allclose(means, np.multiply(MODEL["means"], 3 if summed else 1), atol=1e-12)


def test_a_fit_holds_the_keys_that_are_given_and_takes_the_step_from_the_dates():
    found = fit(TABLE[["a", "b", "c"]], {"kind": "factor", "loadings": [1, 1, -1]})
    assert found.model.loadings == ((1,), (1,), (-1,))
    assert not any(name.startswith("loadings") for name in found.parameters)
    assert found.model.step == "1mo"


def test_200_values_on_three_factors_have_a_small_state():
    random = np.random.default_rng(0)
    values = random.normal(size=(60, 3)) @ random.normal(size=(3, 200))
    table = pd.DataFrame(values + random.normal(size=values.shape)).add_prefix("y")
    found = fit(table, {"kind": "factor", "factors": 3}, iterations=4)
    assert 8 * found.model.stepper().state_size < 20_000
    assert run(table, found.model).log_likelihood.sum() == pytest.approx(found.log_likelihood)


def test_new_means_act_on_a_state_as_if_they_had_always_held():
    keys = MODEL | {"loadings": [0, 0, 0, 0.3]}
    live, moved = Filter(keys), keys | {"means": [5, 5, 5, 3]}
    live.observe_many(TABLE[:60])
    live.change_model(moved)
    assert_allclose(live.observe_many(TABLE[60:]), run(TABLE, moved)[60:], atol=1e-9)


def test_the_command_line_fits_all_of_a_files_columns(tmp_path):
    late = TABLE.assign(b=TABLE.b[100:])
    late.rename_axis("month").to_csv(file := tmp_path / "monthly.csv")
    flags = ["--model", "factor", "--set", "quarterly=gdp", "--output", str(tmp_path / "fit.yaml")]
    assert main(["fit", str(file), *flags]) == 0
    assert_allclose(
        load_model(tmp_path / "fit.yaml").loadings, fit(late, SPEC).model.loadings, 1e-2
    )


def test_a_chart_shows_the_latest_nowcast_and_the_factor():
    table = run(TABLE[:-1], MODEL)
    top, below = plot(pd.concat([table, forecast(TABLE[:-1], MODEL, 3)])).axes
    assert [top.get_title("left"), below.get_title("left")] == ["gdp", "factor"]
    assert (
        f"latest: {table['state.gdp.nowcast'].iloc[-1]:.3g}"
        in top.get_legend_handles_labels()[1][-1]
    )


@pytest.mark.parametrize(
    ("transform", "layout"), [("none", 1828035949), ("difference", 2124914652)]
)
def test_the_states_of_quarterly_values_keep_their_places(transform, layout):
    """No golden file has such a model. If this fails, stored states need an upgrade."""
    engine = load_model(MODEL, transform=transform).engine()
    moves = engine.workspace().matrices.transition.weights != 0
    assert zlib.crc32(moves.tobytes(), engine.state_size) == layout


@pytest.mark.parametrize("method", [run, smooth, fit])
def test_a_row_out_of_place_is_refused_with_the_reason(method):
    with pytest.raises(TickError, match=r"2001-01-01.*value 4 is quarterly.*two months on"):
        method(TABLE.assign(gdp=TABLE.gdp.shift(-2)), MODEL)
    twice = TABLE.rename({MONTHS[4]: pd.Timestamp("2001-04-15")})
    with pytest.raises(TickError, match=r"2001-04-15.*same period"):
        method(twice, MODEL)


@pytest.mark.parametrize(
    ("column", "message"), [(7.0, "b is constant"), (np.nan, "b has 0 values, too few")]
)
def test_a_fit_names_a_value_that_it_cannot_use(column, message):
    with pytest.raises(ValueError, match=message):
        fit(TABLE.assign(b=column), SPEC)


def test_a_fit_warns_of_levels_and_of_copies():
    assert "wander like levels" in " ".join(fit(TABLE.cumsum(), SPEC, iterations=60).warnings)
    assert "copy of a, b" in " ".join(
        fit(TABLE.assign(b=2 * TABLE.a), SPEC, iterations=90).warnings
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"quarterly": ["GDP"]}, 'did you mean "gdp"'),
        ({"step": "1q"}, "the rows are months"),
        ({"factors": 5}, "5 need as many values"),
        ({"factors": 2}, "loadings: expected 4 rows of 2"),
        ({"factor_ar": 1}, "not stationary"),
        ({"idiosyncratic": "white"}, "white noise has none"),
        ({"scales": [1, 0, 1, 1]}, "above 0"),
        ({"blocks": {"real": []}}, "name the values"),
        ({"downweight": {"first": 2020, "weight": 0.5}}, "only a weight of 0"),
        ({"loadings": None}, "no numbers are given for loadings; fit the model first"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(ModelError, match=message):
        Filter(MODEL | keys)
