import numpy as np
import pandas as pd
import pytest
from scipy import stats

from statecast.filters.report import Query
from statecast.models.grammar import ModelError
from statecast.models.reading import load_model
from tests.particle.running import (
    assert_within_monte_carlo_error,
    grid_filter,
    normal_transition,
    run,
    smooth,
    ticks_of,
)

KIND = "stochastic_volatility"
PLAIN = {"kind": KIND, "mu": -0.02, "phi": 0.975, "sigma": 0.16, "nu": "inf", "rho": 0}
GRID = np.linspace(-5, 4, 150)


def shock(residual, nu):
    return residual if nu == np.inf else residual * np.sqrt((nu + 1) / (nu - 2 + residual**2))


def on_grid(returns, nu=np.inf, rho=0.0):
    mu, phi, sigma = PLAIN["mu"], PLAIN["phi"], PLAIN["sigma"]
    stddevs = np.exp(GRID / 2)

    def transition(t):
        if t == 0 or rho == 0:
            return plain
        lean = sigma * rho * shock(returns[t - 1] / stddevs, nu)
        return normal_transition(GRID, mu + phi * GRID + lean, sigma * np.sqrt(1 - rho**2))

    plain = normal_transition(GRID, mu + phi * GRID, sigma)
    start = stats.norm.pdf(GRID, mu / (1 - phi), sigma / np.sqrt(1 - phi**2))
    densities = stats.t.pdf(returns[:, None], nu, scale=stddevs * np.sqrt(1 - 2 / nu))
    return grid_filter(GRID, start, transition, densities)


def simulate(shape, mu, phi, sigma, nu=np.inf, rho=0.0, seed=0, **_):
    """Returns and log variances, with time along the first axis."""
    generator, nu = np.random.default_rng(seed), float(nu)
    noise = generator.normal(size=shape)
    residuals = generator.standard_t(min(nu, 1e9), shape) * np.sqrt(1 - 2 / nu)
    x = np.empty(shape)
    x[0] = mu / (1 - phi) + sigma / np.sqrt(1 - phi**2) * noise[0]
    for t in range(1, len(x)):
        lean = rho * shock(residuals[t - 1], nu)
        x[t] = mu + phi * x[t - 1] + sigma * (lean + np.sqrt(1 - rho**2) * noise[t])
    return np.exp(x / 2) * residuals, x


@pytest.fixture(scope="module")
def pound(shared_data):
    return pd.read_csv(shared_data / "pound_dollar_1981_1985.csv").return_pct_demeaned.to_numpy()


@pytest.fixture(scope="module")
def yen(shared_data):
    return pd.read_csv(shared_data / "yen_dollar_daily.csv", index_col=0).yen_per_dollar


@pytest.mark.parametrize(("nu", "rho"), [(np.inf, 0), (6, 0), (np.inf, -0.5), (8, -0.5)])
def test_the_pound_has_a_grid_filters_likelihood_and_states(pound, nu, rho):
    exact = on_grid(pound, nu, rho)
    runs = [run(PLAIN, pound, nu=nu, rho=rho, particles=4000, seed=seed) for seed in range(10)]
    totals = [figures.log_likelihood.sum() for figures in runs]
    assert np.std(totals) < 0.5
    assert_within_monte_carlo_error(totals, exact.log_likelihood)
    assert_within_monte_carlo_error([it.states[:, 0, 0] for it in runs], exact.filtered)


@pytest.mark.parametrize(("nu", "rho"), [(np.inf, 0), (6, 0), (8, -0.7)])
def test_the_quantiles_of_a_ten_step_sum_are_those_of_simulated_paths(nu, rho):
    model, levels = {**PLAIN, "nu": nu, "rho": rho}, (0.001, 0.01, 0.05, 0.95, 0.99)
    sums = simulate((10, 400_000), **model)[0].sum(axis=0)
    stepper = load_model(model, transform="difference", particles=100_000).stepper()
    state = stepper.start()
    stepper.step_all(state, ticks_of([0.0]))
    ahead = stepper.forecast(state, 10, None, Query(levels, forecast=False)).figures().predicted
    assert ahead[-1, 0, 1] == pytest.approx(sums.std(), rel=0.01)
    np.testing.assert_allclose(ahead[-1, 0, 2:], np.quantile(sums, levels), rtol=0.03)


@pytest.mark.parametrize(("nu", "rho"), [(np.inf, 0), (8, -0.5)])
def test_the_smoother_is_a_grid_smoothers(pound, nu, rho):
    returns = pound[:150]
    runs = [smooth(PLAIN, returns, nu=nu, rho=rho, seed=it).states[:, 0, 0] for it in range(10)]
    assert_within_monte_carlo_error(runs, on_grid(returns, nu, rho).smoothed)


def test_smoothing_while_learning_comes_nearer_the_truth_than_filtering():
    returns, truth = simulate(1500, **PLAIN)
    filtered, smoothed = run(KIND, returns).states[50:, 0], smooth(KIND, returns).states[50:, 0]
    errors = [np.sqrt(np.mean((it[:, 0] - truth[50:]) ** 2)) for it in (filtered, smoothed)]
    assert errors[1] < 0.85 * errors[0]
    assert errors[1] == pytest.approx(smoothed[:, 1].mean(), rel=0.25)


def test_a_forecast_is_the_next_ticks_prediction():
    prices = 100 * np.exp(simulate(200, **PLAIN)[0].cumsum() / 100)
    prices[[50, 90, 91]] = np.nan
    figures = run(KIND, prices, Query((0.01, 0.5)), transform="log_return")
    np.testing.assert_array_equal(figures.forecast[:-1], figures.predicted[1:])


def test_a_short_gap_is_like_missing_ticks():
    day, query = 86_400 * 10**9, Query((0.01,))
    model = {**PLAIN, "nu": 6, "rho": -0.5, "transform": "difference", "particles": 100_000}
    missing = run(model, [0, 1, np.nan, np.nan, np.nan, -3], query)
    gap = run(model, [0, 1, -3], query, times=np.array([0, 1, 5]) * day, step="1d")
    np.testing.assert_allclose(gap.predicted[-1], missing.predicted[-1], rtol=0.01)
    np.testing.assert_allclose(gap.volatility[-1], missing.volatility[-1], rtol=0.01)


def test_it_learns_its_parameters_from_nothing():
    truth = {"mu": -0.45, "phi": 0.95, "sigma": 0.3, "nu": 7, "rho": -0.5}
    means = run(KIND, simulate(6000, **truth)[0]).parameters[2000:, :, 0].mean(axis=0)
    assert np.all(abs(means - list(truth.values())) < [0.2, 0.02, 0.07, 2.5, 0.15])


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_it_follows_a_lasting_change_of_scale(factor):
    returns = np.random.default_rng(0).normal(size=600) * np.repeat([1, factor], 300)
    assert 0.6 < np.median(run(KIND, returns).volatility[330:360]) / factor < 1.6


def test_one_outlier_does_not_collapse_the_parameters():
    returns = np.random.default_rng(0).normal(size=700)
    returns[500] = 1e4
    figures = run(KIND, returns)
    assert figures.anomaly_score[500] > 10
    assert np.all(figures.parameters[500, 1:, 1] > 0.01 * abs(figures.parameters[500, 1:, 0]))
    assert 0.7 < figures.volatility[-1, 0] < 1.4


def test_rounded_prices_that_seldom_move_keep_a_volatility():
    prices = np.round(np.random.default_rng(0).normal(size=20_000).cumsum() * 0.1)
    volatility = run(KIND, prices, transform="difference").volatility[1000:]
    assert np.diff(prices).std() / 2 < volatility.min() < np.median(volatility) < 1


@pytest.mark.parametrize("step", [None, "1s"])
def test_trades_do_not_collapse_it(shared_data, step):
    trades = pd.read_csv(shared_data / "trades_nyse.csv")
    times = pd.to_datetime(trades.time, format="ISO8601").dt.as_unit("ns").astype("int64")
    figures = run(
        KIND, trades.price, Query((0.01, 0.99)), None, times, transform="log_return", step=step
    )
    prices, bands = trades.price.to_numpy()[100:], figures.predicted[100:, 0, 2:]
    assert np.isfinite(figures.log_likelihood[100:]).all()
    assert 1e-5 < figures.volatility[100:].min() < figures.volatility[100:].max() < 3e-3
    assert 0.005 < np.mean((prices < bands[:, 0]) | (prices > bands[:, 1])) < 0.04


def test_the_yens_volatility_rises_from_late_2012(yen):
    volatility = pd.Series(run(KIND, yen, transform="log_return").volatility[:, 0], yen.index)
    autumn, winter = volatility["2012-09":"2012-11"].mean(), volatility["2012-12":"2013-02"].mean()
    assert autumn < winter < volatility["2013-02":"2013-06"].mean() > 1.5 * autumn


@pytest.mark.parametrize("seed", range(3))
def test_after_the_peg_no_parameter_stays_stuck_at_a_bound(yen, seed):
    figures, later = run(KIND, yen, transform="log_return", seed=seed), yen.index >= "1985"
    _, phi, _, nu, _ = np.median(figures.parameters[later, :, 0], axis=0)
    residuals = np.diff(np.log(yen)) / figures.volatility[:-1, 0]
    assert phi < 0.998
    assert nu > 4
    assert np.nanstd(residuals[later[1:]]) == pytest.approx(1, abs=0.07)


def test_the_yens_regimes_forget_the_peg_of_1971(yen):
    regimes = pd.DataFrame(run(KIND, yen, transform="log_return").regimes, yen.index)["1985":]
    assert regimes.mean().between(0.05, 0.75).all()
    assert regimes[2]["2008-10":"2008-12"].mean() > 0.9
    assert regimes[0]["2019-11":"2020-01"].mean() > 0.8


def test_with_the_default_particles_a_ten_step_value_at_risk_varies_little_with_the_seed():
    model, query = {**PLAIN, "nu": 8, "rho": -0.5, "transform": "difference"}, Query((0.001,))
    found = []
    for seed in range(20):
        stepper = load_model(model, seed=seed).stepper()
        stepper.step_all(state := stepper.start(), ticks_of([0.0]))
        found.append(stepper.forecast(state, 10, None, query).figures().predicted[-1, 0, 2])
    exact = np.quantile(simulate((10, 400_000), **model)[0].sum(axis=0), 0.001)
    assert np.mean(found) == pytest.approx(exact, rel=0.03)
    assert np.std(found) < 0.05 * abs(exact)


def test_the_default_state_fits_in_40_kb():
    assert load_model(KIND).stepper().start().nbytes < 40 * 1024


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nu": 2}, "nu: must be above 2"),
        ({"phi": 1}, "phi: must be above -1 and below 1"),
        ({"nu": {"prior": "uniform(0, 1)"}}, "nu: the prior uniform.0, 1. has nothing between"),
        ({"mu": -9, "phi": 0.999}, "long-run log variance"),
        ({"particles": 1}, "particles"),
    ],
)
def test_a_bad_key_is_named(options, message):
    with pytest.raises(ModelError, match=message):
        load_model(KIND, **options)
