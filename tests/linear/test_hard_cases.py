import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from statecast.analysis import Filter, fit, load_model, run, smooth
from statecast.models.kinds import KINDS

TREND = {"kind": "local_trend", "level_variance": 0.5, "slope_variance": 0.01, "noise_variance": 2}
EXAMPLES = [
    {"kind": kind, **example.options}
    for kind in ("local_level", "local_trend", "structural", "arima", "regression", "linear")
    for example in KINDS[kind].examples
    if not example.ignores_scale
]


def test_tiny_noise_for_a_long_time_keeps_the_variance_of_least_squares():
    count = 100_000
    values = 5 + 0.01 * np.arange(count) + 1e-6 * np.random.default_rng(0).normal(size=count)
    model = {**TREND, "level_variance": 0, "slope_variance": 0, "noise_variance": 1e-12}
    table, n = run(values, model)[1:], np.arange(2.0, count + 1)
    assert_allclose(table["state.slope.stddev"] ** 2, 12e-12 / (n**3 - n), rtol=1e-8)
    assert_allclose(table["state.level.stddev"] ** 2, 2e-12 * (2 * n - 1) / (n * n + n), rtol=1e-8)


def test_no_noise_puts_the_level_on_the_value():
    values = np.random.default_rng(1).normal(size=500).cumsum()
    table = smooth(values, {**TREND, "noise_variance": 0})
    assert_allclose(table["state.level"], values, atol=1e-10)
    assert table["state.level.stddev"].between(0, 1e-12).all()
    assert (table["state.slope.stddev"] > 0).all()


def test_the_anomaly_score_is_the_normal_tail_to_rounding_at_any_distance():
    scores = np.concatenate([np.geomspace(1e-12, 1, 200), np.linspace(1, 60, 6000)])
    model = {"kind": "arima", "order": [0, 0, 0], "constant": 0, "variance": 1}
    near = np.log1p(-special.erf(scores.clip(max=1) / np.sqrt(2)))
    tails = np.where(scores < 1, near, np.log(2) + special.log_ndtr(-scores))
    assert_allclose(run(scores, model).anomaly_score, -tails / np.log(10), rtol=2e-14)


def test_a_model_with_no_variance_scores_a_departure_by_the_floor():
    table = run([7, 7, 7, 8], {"kind": "local_level", "level_variance": 0, "noise_variance": 0})
    assert table.anomaly_score[2] == 0
    assert table.anomaly_score[3] == pytest.approx(0.5 * (1 / 7e-9) ** 2 / np.log(10))


@pytest.mark.parametrize("season", [{"period": 12}, {"period": 52.18, "harmonics": 3}])
def test_smoothing_from_the_first_tick_of_a_season_is_least_squares(season):
    ticks = np.arange(160)
    values = np.random.default_rng(2).normal(size=160)
    angles = (
        2 * np.pi * np.outer(ticks, np.arange(1, season.get("harmonics", 6) + 1)) / season["period"]
    )
    regressors = np.column_stack([np.ones(160), ticks, np.cos(angles), np.sin(angles)])
    regressors = regressors[:, abs(regressors).max(axis=0) > 1e-9]
    trend = {"type": "trend", "level_variance": 0, "slope_variance": 0}
    components = [trend, {"type": "seasonal", "variance": 0, **season}]
    table = smooth(values, {"kind": "structural", "components": components, "noise_variance": 1})
    intercept = np.linalg.lstsq(regressors, values)[0][0]
    assert table["state.level"][0] == pytest.approx(intercept, abs=1e-6)
    variance = np.linalg.inv(regressors.T @ regressors)[0, 0]
    assert table["state.level.stddev"][0] ** 2 == pytest.approx(variance, rel=1e-6)


def test_a_weekly_season_at_five_minute_steps_is_small_and_learned():
    season = {"type": "seasonal", "period": "1w", "variance": 0}
    parts = [{"type": "level", "variance": 0}, season]
    model = load_model("structural", components=parts, step="5m", noise_variance=0.01)
    assert model.engine().new_state().nbytes < 4096
    truth = 10 + np.sin(2 * np.pi * np.arange(5000) / 2016)
    table = run(truth + 0.1 * np.random.default_rng(3).normal(size=5000), model)
    assert abs(table["y.predicted"] - truth)[3000:].max() < 0.05


def test_a_regressor_that_wakes_late_is_learned_from_then_on():
    inputs = np.r_[np.zeros(50_000), np.ones(50)]
    values = 7 + 3 * inputs
    model = {"kind": "regression", "inputs": ["x"], "coefficient_variance": 0, "noise_variance": 1}
    table = run(values, model, inputs=inputs)
    assert_allclose(table["y.predicted"][1:50_000], 7)
    assert_allclose(table["state.x"][50_000:], 3)


@pytest.mark.parametrize("transform", ["none", "difference"])
@pytest.mark.parametrize("model", EXAMPLES, ids=lambda model: model["kind"])
def test_a_gap_equals_missing_ticks(model, transform):
    model = load_model(model, step="1s", transform=transform)
    random = np.random.default_rng(4)
    times = np.cumsum([0, *[1] * 14, 2, 1, 16, 17, 1, 300, 1, 1])
    values = np.full((times[-1] + 1, len(model.value_names)), np.nan)
    values[times] = random.normal(size=(len(times), values.shape[1]))
    inputs = random.normal(size=(len(times), len(model.input_names)))
    held = inputs[np.searchsorted(times, np.arange(len(values)))]
    for method in (run, smooth):
        gaps = method(values[times], model, inputs=inputs, times=times)
        assert_allclose(gaps, method(values, model, inputs=held).iloc[times], rtol=1e-7, atol=1e-7)


def test_ten_years_at_a_step_of_a_second_have_the_closed_form_variance():
    steps = 10 * 365 * 86_400
    model = {**TREND, "step": "1s", "noise_variance": 0, "level_variance": 0}
    table = run([0, 0, 5, 5.1, 5.2], model, times=[0, 1, 1 + steps, 2 + steps, 3 + steps])
    variance = 0.01 * steps * (steps + 1) * (2 * steps + 1) / 6
    assert table["y.predicted_stddev"][2] ** 2 == pytest.approx(variance, rel=1e-9)
    assert table["y.predicted"][4] == pytest.approx(5.2)


def test_parts_of_a_step_and_ties_add_their_share_of_variance():
    model = {"kind": "local_level", "level_variance": 4, "noise_variance": 0, "step": "1s"}
    table = run([1, 2, 3, 4, 5], model, times=[0, 1, 1.001, 3600, 3600])
    assert_allclose(table["y.predicted_stddev"][1:] ** 2, 4 * np.array([1, 0.001, 3598.999, 0.001]))


def test_calendar_months_are_whole_steps():
    values = pd.Series(np.arange(30.0) ** 1.5, pd.date_range("2019-01-31", periods=30, freq="ME"))
    assert_allclose(run(values, {**TREND, "step": "1mo"}), run(values, TREND))


def test_an_explosive_model_starts_again_after_a_gap_that_overflows():
    model = {"transition": 1.5, "state_covariance": 1, "design": 1, "observation_covariance": 1}
    stream = Filter({"kind": "linear", "step": "1s", **model})
    stream.observe(1, time=0)
    assert stream.observe(2, time=1e6).forecast[0].mean == 3


def test_a_change_after_missing_values_is_the_sum_over_the_steps_spanned():
    """The changes are independent N(0.5, 2), so the sum of three is N(1.5, 6)."""
    model = {"kind": "arima", "order": [0, 0, 0], "constant": 0.5, "variance": 2}
    table = run([10, 11, np.nan, np.nan, 15], {**model, "transform": "difference"})
    assert_allclose(table.loc[4, ["y.predicted", "y.predicted_stddev"]], [12.5, 6**0.5])
    assert_allclose(table["y.volatility"], 2**0.5)


def test_differencing_as_a_transform_equals_differencing_in_the_model():
    values = np.random.default_rng(5).normal(size=60).cumsum()
    values[[7, 8, 30]] = np.nan
    arma = {"kind": "arima", "ar": [0.6], "ma": [0.3], "variance": 1, "constant": 0.1}
    outside = run(np.exp(values), {**arma, "order": [1, 0, 1], "transform": "log_return"})
    inside = run(values, {**arma, "order": [1, 1, 1]})
    assert_allclose(np.log(outside["y.q0.05"]), inside["y.q0.05"])
    assert_allclose(outside.log_likelihood, inside.log_likelihood - values)


@pytest.mark.parametrize("blanks", [1, 500])
@pytest.mark.parametrize("root", [1e-4, 0.5, 1.01])
def test_a_series_that_starts_late_has_its_own_diffuse_likelihood(blanks, root):
    """The second series' state would have shrunk or grown by `root` at each of its blank rows."""

    def likelihood(values, transition, design):
        model = {"kind": "linear", "transition": transition, "design": design}
        model |= {"state_covariance": [1] * len(transition)}
        return fit(values, model | {"observation_covariance": [1] * len(design)}).log_likelihood

    values = np.random.default_rng(0).normal(size=(blanks + 20, 2))
    values[:blanks, 1] = np.nan
    late = [[root, 1], [0, 0.9]]
    both = likelihood(values, [[0.7, 0, 0], [0, *late[0]], [0, *late[1]]], [[1, 0, 0], [0, 1, 0]])
    apart = likelihood(values[:, 0], [[0.7]], [[1]]) + likelihood(
        values[blanks:, 1], late, [[1, 0]]
    )
    assert_allclose(both, apart, rtol=1e-10)
