"""Linear equations run on the exact Kalman filter, with lags, inputs and the clock."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from statecast.analysis import ModelError, TickError, fit, forecast, load_model, run, smooth

RANDOM = np.random.default_rng(4)
NOISE, SHOCKS, X = RANDOM.normal(size=(3, 120))
Y = lfilter([1], [1, -0.5, -0.2], 1 + NOISE)


def equations(text, **keys):
    return {"kind": "equations", "equations": text, **keys}


def with_holes(values):
    return np.where(np.isin(np.arange(len(values)), [30, 31, 70]), np.nan, values)


@pytest.mark.filterwarnings("ignore")
def test_a_trend_and_a_cycle_with_no_start_are_diffuse_and_stationary():
    text = """
        slope ~ normal(slope[-1], 0.1)
        level ~ normal(level[-1] + slope[-1], 0.5)
        cycle ~ normal(1.2 * cycle[-1] - 0.5 * cycle[-2], 0.7)
        signal = level + cycle
        y ~ normal(signal + 2 * x, 1)
    """
    values = with_holes(SHOCKS.cumsum() + Y)
    peer = sm.tsa.UnobservedComponents(
        values, "lltrend", autoregressive=2, exog=X, use_exact_diffuse=True
    ).smooth([1, 0.25, 0.01, 0.49, 1.2, -0.5, 2])
    model = equations(text, inputs=["x"])
    table = smooth(values, model, inputs=X)
    assert_allclose(table["y.predicted"][2:], peer.fittedvalues[2:], atol=1e-8)
    assert_allclose(table["state.level"], peer.level.smoothed, atol=1e-8)
    assert_allclose(table["state.cycle.stddev"] ** 2, peer.autoregressive.smoothed_cov, atol=1e-8)
    assert fit(values, model, inputs=X).log_likelihood == pytest.approx(peer.llf, abs=1e-7)


def test_initial_is_the_state_before_the_first_tick():
    text = "x ~ normal(0.5 * x[-1] + x[-2] + t, 1)\ny ~ normal(x + 2 * x[-1], 3)"
    first = run([1.0], equations(text, initial={"x": "normal(4, 2)", "x[-2]": 7})).iloc[0]
    assert first["y.predicted"] == pytest.approx(2.5 * 4 + 7 + 1)
    assert first["y.predicted_stddev"] ** 2 == pytest.approx(2.5**2 * 4 + 1 + 9)


def test_a_state_with_no_lag_costs_no_tick_of_a_diffuse_start():
    text = "level ~ normal(level[-1], 1)\nz ~ normal(level, 3)\ny ~ normal(z, 4)"
    plain = run(Y, {"kind": "local_level", "level_variance": 1, "noise_variance": 25})
    assert_allclose(run(Y, equations(text)).log_likelihood, plain.log_likelihood)


def test_lags_of_a_value_are_exact_across_holes_and_in_forecasts():
    model, values = equations("y ~ normal(1 + 0.5 * y[-1] + 0.2 * y[-2], 1)"), with_holes(Y)
    peer = sm.tsa.SARIMAX(values, order=(2, 0, 0), trend="c").filter([1, 0.5, 0.2, 1])
    table = run(values, model)
    assert table.log_likelihood[:2].isna().all()
    assert_allclose(table.log_likelihood[2:].fillna(0), peer.llf_obs[2:], atol=1e-9)
    assert_allclose(forecast(values, model, 5)["y.predicted_stddev"], peer.get_forecast(5).se_mean)


def test_the_fit_of_an_autoregression_with_a_lagged_input_is_least_squares():
    text = "y ~ normal(c + a * y[-1] + b * y[-2] + g * x[-1], s)"
    values = 1000 + 50 * Y + 20 * np.roll(X, 1)
    model = equations(text, inputs=["x"], parameters={name: {} for name in "cabgs"})
    found = fit(values, model, inputs=X)
    peer = sm.OLS(values[2:], sm.add_constant(np.c_[values[1:-1], values[:-2], X[1:-1]])).fit()
    assert found.converged
    assert_allclose([found.parameters[name] for name in "cabg"], peer.params, rtol=1e-4)
    assert found.parameters["s"] ** 2 == pytest.approx(peer.ssr / peer.nobs, rel=1e-4)
    learned = run(values, model, inputs=X).iloc[-1]
    for name, estimate, error in zip("cabg", peer.params, peer.bse, strict=True):
        assert abs(learned[f"parameter.{name}"] - estimate) < 0.7 * error


@pytest.mark.parametrize(
    "model",
    [
        equations("b ~ normal(b[-1], 0.1)\ny ~ normal(b * y[-2], 1)"),
        {
            "kind": "linear",
            "states": ["b"],
            "transition": 1,
            "state_covariance": 0.01,
            "design": "y[-2]",
            "observation_covariance": 1,
        },
    ],
)
def test_a_value_whose_regressor_is_missing_counts_as_missing(model):
    values = with_holes(Y)
    lagged = np.concatenate([[np.nan] * 2, values[:-2]])
    regression = {"kind": "regression", "inputs": ["x"], "intercept": False}
    regression |= {"coefficient_variance": 0.01, "noise_variance": 1}
    by_hand = smooth(values + 0 * lagged, regression, inputs=lagged)
    table = smooth(values, model)
    assert_allclose(table.log_likelihood, by_hand.log_likelihood)
    assert_allclose(table["state.b"], by_hand["state.x"])
    kept = ~np.isnan(values)
    timed = run(values[kept], {**model, "step": "1s"}, times=np.flatnonzero(kept))
    assert_allclose(timed.log_likelihood, table.log_likelihood[kept])
    slope, ahead = table["state.b"].iloc[-1], forecast(values, model, 4)["y.predicted"]
    assert_allclose(ahead, [*slope * values[-2:], *slope**2 * values[-2:]])


def test_nothing_is_predicted_from_a_lag_that_was_never_seen_unless_initial_gives_it():
    text = "y ~ normal(0, sqrt(1 + 0.5 * y[-1] ** 2))"
    spreads = np.sqrt(1 + 0.5 * np.array([3, 2, -4]) ** 2)
    given = run([2, -4, 1], equations(text, initial={"y": 3}))
    assert_allclose(given.log_likelihood, stats.norm.logpdf([2, -4, 1], 0, spreads))
    waiting = run([np.nan, 2, -4], equations(text))
    assert_allclose(waiting["y.predicted_stddev"], [np.nan, np.nan, spreads[1]])
    assert_allclose(waiting["y.volatility"], [np.nan, *spreads[1:]])


def test_a_later_value_can_use_an_earlier_one_of_its_own_tick():
    model = {"kind": "linear", "observed": ["u", "p"], "transition": 1, "state_covariance": 0.1}
    model |= {"observation_covariance": [1, 2]}
    values = np.c_[with_holes(5 + X / 3), Y]
    own = run(values, {**model, "design": [[1], ["2 / u"]]})
    sent = {**model, "design": [[1], ["2 / x"]], "inputs": ["x"]}
    by_hand = run(values + 0 * values[:, :1], sent, inputs=values[:, 0])
    assert_allclose(own.log_likelihood, by_hand.log_likelihood)
    with pytest.raises(ModelError, match=r"the one before is p\[-1\]"):
        load_model({**model, "design": [["p"], [1]]})


def test_with_dt_a_tick_is_one_step_of_its_own_length():
    text = "x ~ normal(exp(-dt) * x[-1], sqrt(1 - exp(-2 * dt)))\ny ~ normal(x + t, 0.5)"
    times = np.cumsum(abs(X[:20]) + 0.01).round(3)
    values = Y[:20] + times
    covariance = np.exp(-abs(times - times[:, None])) + 0.25 * np.eye(20)
    exact = stats.multivariate_normal(times - times[0] + 1, covariance).logpdf(values)
    table = run(values, equations(text, step="1s"), times=times)
    assert table.log_likelihood.sum() == pytest.approx(exact)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("y ~ normal(x * x, 1)", "y is not linear"),
        ("y ~ normal(where(x > 0, 1, 0), 1)", "y is not linear"),
        ("y ~ normal(0, exp(x))", "the spread of y depends on a state"),
        ("y ~ laplace(x, 1)", "y is laplace"),
    ],
)
def test_what_is_not_linear_runs_on_particles_unless_kalman_is_asked_for(line, reason):
    model = equations(f"x ~ normal(x[-1], 1)\n{line}", initial={"x": 0})
    assert "effective_sample_size" in run([1.0], model)
    with pytest.raises(ModelError, match=reason):
        load_model({**model, "method": "kalman"})


@pytest.mark.parametrize("method", ["kalman", "extended", "unscented"])
def test_random_equations_give_a_model_that_runs_or_a_clear_refusal(method):
    random = np.random.default_rng(0)
    atoms = ["x[-1]", "x[-2]", "y[-1]", "u", "u[-1]", "t", "dt", "p", "0", "1", "-2", "1e300"]
    forms = [*(f"({{}} {sign} {{}})" for sign in [*"++-**/", "**"]), "exp({})", "max({}, {})"]

    def term(depth):
        if not depth or random.random() < 0.3:
            return random.choice(atoms)
        return random.choice(forms).format(term(depth - 1), term(depth - 1))

    ran = 0
    for turn in range(150):
        text = f"x ~ normal({term(2)} + p * x[-1], {term(0)})\ny ~ normal(x * {term(1)}, {term(1)})"
        keys = {"inputs": ["u"], "parameters": {"p": {} if turn % 5 == 0 else 0.5}}
        keys |= {"initial": {"x": "normal(0, 1)"}} if turn % 2 else {}
        try:
            table = run(Y[:12], equations(text, method=method, **keys), inputs=X[:12])
        except (ModelError, TickError):
            continue
        ran += 1
        assert not np.isinf(table).any(axis=None), text
    assert ran > 10
