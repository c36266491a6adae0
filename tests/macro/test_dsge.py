import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

from statecast.analysis import (
    ModelError,
    fit,
    forecast,
    impulse_responses,
    joint_forecast,
    load_model,
    run,
    smooth,
)
from statecast.filters.dsge.layout import cloud_in
from statecast.filters.ticks import Ticks
from statecast.models.dsge.solving import Solver

NUMBERS = {"beta": 0.99, "sigma": 1.5, "kappa": 0.17, "phi_pi": 1.5, "phi_y": 0.125, "rho": 0.7}
TEXTBOOK = """
policy ~ normal(0, 0.25)
demand ~ normal(0, 0.5)
error ~ normal(0, 0.1)
gap = gap[+1] - (i - pi[+1] - natural) / sigma
pi = beta * pi[+1] + kappa * gap
i = max(floor, phi_pi * pi + phi_y * gap + v)
v = rho * v[-1] + policy
natural = rho * natural[-1] + demand
seen = gap + error
"""
STATES = ["state.v", "state.natural"]


def textbook(observed=("seen", "i"), equations=TEXTBOOK, particles=50, **numbers):
    parameters = NUMBERS | {"floor": -100} | numbers
    return load_model(
        "dsge", equations=equations, observed=observed, parameters=parameters, particles=particles
    )


def closed_form(**changes):
    """Gap, inflation and the rate on (v, natural), by undetermined coefficients."""
    beta, sigma, kappa, phi_pi, phi_y, rho = (NUMBERS | changes).values()
    scale = 1 / ((1 - beta * rho) * (sigma * (1 - rho) + phi_y) + kappa * (phi_pi - rho))
    gap, pi = np.outer([(1 - beta * rho) * scale, kappa * scale], [-1, 1])
    return np.array([gap, pi, phi_pi * pi + phi_y * gap + [1, 0]])


def with_floor(exogenous, floor, **changes):
    """A surprise in the rule that does not last lifts the rate to its floor."""
    relief, free = closed_form(**changes | {"rho": 0})[:, 0], exogenous @ closed_form(**changes).T
    return free + np.maximum(floor - free[..., 2:], 0) * relief / relief[2]


def simulated(seed, count=100, floor=-100):
    random = np.random.default_rng(seed)
    exogenous = random.normal(size=(count, 2)) * [0.25, 0.5]
    exogenous[0] /= np.sqrt(1 - 0.49)
    for tick in range(1, count):
        exogenous[tick] += 0.7 * exogenous[tick - 1]
    gap, pi, rate = with_floor(exogenous, floor).T
    seen = gap + random.normal(0, 0.1, count)
    return pd.DataFrame({"seen": seen, "i": rate.round(12), "pi": pi}), exogenous


def kalman(data):
    model = MLEModel(data[["seen", "i"]].to_numpy(), 2, initialization="stationary")
    model["design"], model["obs_cov"] = closed_form()[[0, 2]], np.diag([0.01, 0])
    model["transition"], model["selection"] = 0.7 * np.eye(2), np.eye(2)
    model["state_cov"], model.ssm.tolerance = np.diag([0.25, 0.5]) ** 2, 0
    return model.ssm.smooth()


def test_the_solution_is_the_closed_form_of_the_three_equation_model():
    table = impulse_responses(
        None, textbook(), 8, shocks=["policy", "demand"], variables=["gap", "pi", "i"]
    )
    expected = (closed_form() * [0.25, 0.5]).T[..., np.newaxis] * 0.7 ** np.arange(9)
    assert_allclose(table.response, expected.ravel(), rtol=1e-9)


def test_the_shipped_model_has_that_closed_form_too():
    numbers = {"rho_rate": 0, "phi_pi": 1.5, "demand_stddev": 4, "rho_demand": 0.7, "floor": -100}
    model = load_model("dsge", parameters=numbers, particles=5)
    table = impulse_responses(
        None, model, 0, shocks="demand", variables=["gap", "inflation", "rate"]
    )
    assert_allclose(table.response, closed_form(sigma=1, kappa=0.1717)[:, 1] * [1, 4, 4], rtol=1e-9)


def test_long_leads_long_lags_and_lagged_shocks():
    text = (
        "e ~ normal(0, 1)\nx = 0.8 * x[-1] + e\ny = x[+3]\nz = x[-2] + 0.5 * e[-1]\np = p[-1] + x"
    )
    model = {"kind": "dsge", "equations": text, "observed": ["x"]}
    table = impulse_responses(None, model, 4).response.droplevel([0, 1])
    x = 0.8 ** np.arange(5)
    assert_allclose(
        [table[it] for it in "yzp"], [0.8**3 * x, [0, 0.5, *x[:3]], x.cumsum()], atol=1e-12
    )


def test_the_taylor_principle_is_just_where_the_solution_becomes_unique():
    edge = 1 - (1 - 0.99) * 0.125 / 0.17
    textbook(phi_pi=edge + 1e-3)
    with pytest.raises(ModelError, match="indeterminacy: there are 1 unstable roots for 2"):
        textbook(phi_pi=edge - 1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rho * v[-1]", "1.1 * v[-1]", "no stable solution"),
        ("pi = beta * pi[+1] + kappa * gap", "2 * seen = 2 * gap + 2 * error", "do not pin down"),
        ("kappa * gap", "kapa * gap", "line 6: this is not linear in kapa, gap"),
        ("+ demand", "+ demands", "there are 6 for 7 variables"),
        ("kappa * gap", "kappa[-1] * gap", "kappa is a parameter"),
        ("kappa * gap", "gap / (rho - 0.7)", "not a finite number"),
        ("normal(0, 0.5)", "laplace(0, 0.5)", "line 3: a shock is"),
        ("gap + error", "max(0, gap)", "only one equation"),
        ("gap + error", "2 * i", "add a measurement error"),
        ("gap + error", "__import__('os')", "unknown function"),
        ("seen =", "saw =", "observed: no variable is named 'seen'"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(old, new, message):
    with pytest.raises(ModelError, match=message):
        textbook(equations=TEXTBOOK.replace(old, new))


def test_a_change_to_a_shipped_model_keeps_the_rest():
    model = load_model("dsge", base="rule_of_thumb", parameters={"omega": {"drift": 0.01}})
    assert model.parameters["omega"].start == 0.5
    assert model.parameters["beta"] == 0.99
    with pytest.raises(ModelError, match='did you mean "phi_pi"'):
        load_model("dsge", parameters={"phi_p": 2})


@pytest.mark.parametrize(
    "rho", [0.7, {"prior": "normal(0.7, 1e-12)"}], ids=["by QZ", "by cyclic reduction"]
)
def test_with_the_floor_far_away_the_particles_give_kalmans_figures(rho):
    data = simulated(0)[0]
    data.iloc[10, 0] = data.iloc[20] = np.nan
    expected, table = kalman(data), smooth(data, textbook(rho=rho))
    assert_allclose(table.log_likelihood.fillna(0), expected.llf_obs, atol=1e-8)
    assert_allclose(run(data, textbook(rho=rho))[STATES], expected.filtered_state.T, atol=1e-8)
    assert_allclose(table[STATES], expected.smoothed_state.T, atol=1e-7)
    assert_allclose(table["state.v.stddev"] ** 2, expected.smoothed_state_cov[0, 0], atol=1e-8)
    lagged = smooth(data, textbook(rho=rho), lag=2)[STATES].iloc[20]
    assert_allclose(lagged, kalman(data[:23]).smoothed_state[:, 20], atol=1e-7)


@pytest.mark.parametrize("base", ["three_equation", "rule_of_thumb"])
def test_each_particles_own_solution_is_that_of_qz(base):
    wide = {"phi_pi": {"prior": "uniform(0.8, 2.5)", "lower": 0, "drift": 0.3}}
    model = load_model("dsge", base=base, parameters=wide, particles=40)
    stepper = model.stepper()
    series = stepper.series(state := stepper.start(), Ticks.of_one_stream(np.full((1, 3), np.nan)))
    [work] = stepper.engine.steps(stepper.header(state).rest, series)
    cloud, beliefs = cloud_in(stepper.engine.system, stepper.header(state).rest), model.beliefs()
    assert 20 < np.count_nonzero(cloud.weights) < 40
    for weight, column, rule in zip(cloud.weights, cloud.columns.T, work.rules, strict=True):
        values = {
            name: it.value(one) for (name, it), one in zip(beliefs.items(), column, strict=True)
        }
        if weight:
            assert_allclose(rule, Solver(model.structure).rule(model.centre() | values), atol=1e-8)
        else:
            with pytest.raises(ValueError, match="indeterminacy"):
                Solver(model.structure).rule(model.centre() | values)


def test_at_the_floor_the_likelihood_is_that_of_a_filter_on_a_grid():
    data, floor = simulated(3, 25, -0.3)[0], -0.3
    grid = np.linspace(-6, 6, 301)
    points = np.stack(np.meshgrid(0.3 * grid, 0.6 * grid, indexing="ij"), axis=-1)
    move = stats.norm.pdf(grid[:, None], 0.7 * grid, 0.25 / 0.3) * (grid[1] - grid[0])
    start = stats.norm.pdf(grid, 0, 0.25 / 0.3 / np.sqrt(0.51)) * (grid[1] - grid[0])
    gap, _, rate = np.moveaxis(with_floor(points, floor), -1, 0)
    belief, expected, binding = np.outer(start, start), [], []
    for seen in data.seen:
        belief = belief * stats.norm.pdf(seen, gap, 0.1)
        expected.append(np.log(belief.sum()))
        binding.append(belief[rate < floor + 1e-9].sum() / belief.sum())
        belief = move @ (belief / belief.sum()) @ move.T
    table = run(data, textbook(["seen"], floor=floor, particles=4000))
    assert 0.2 < np.mean(binding) < 0.8
    assert table.log_likelihood.sum() == pytest.approx(sum(expected), abs=0.25)
    assert_allclose(table["regime.at_floor"], binding, atol=0.04)


def test_an_observed_rate_at_its_floor_is_a_tobit():
    text = "e ~ normal(0, 2)\nrate = max(0.25, 1 + e)"
    table = run([3.0, 0.25, 0.1], {"kind": "dsge", "equations": text, "observed": ["rate"]})
    law = stats.norm(1, 2)
    assert_allclose(table.log_likelihood, [law.logpdf(3), *[law.logcdf(0.25)] * 2])
    assert_allclose(table["rate.predicted"], 0.25 + law.expect(lambda x: x - 0.25, lb=0.25))
    assert_allclose(table[["rate.q0.05", "rate.q0.95"]], [[0.25, law.ppf(0.95)]] * 3)
    assert_allclose(
        table["state.slack"][1], law.expect(ub=0.25, conditional=True) - 0.25, atol=0.15
    )


def test_bands_cover_the_true_states_through_spells_at_the_floor():
    covered, predicted = [], []
    for seed in range(20):
        data, truth = simulated(seed, 60, -0.3)
        tables = [method(data, textbook(floor=-0.3, particles=200)) for method in (run, smooth)]
        spreads = [f"{name}.stddev" for name in STATES]
        covered.append([abs(it[STATES] - truth).to_numpy() < 1.645 * it[spreads] for it in tables])
        predicted.append(data.seen.between(tables[0]["seen.q0.05"], tables[0]["seen.q0.95"]))
    assert_allclose([*np.mean(covered, axis=(0, 2, 3)), np.mean(predicted)], 0.9, atol=0.03)


def test_bands_cover_a_drifting_policy_rule():
    covered, errors = [], []
    for seed in range(20):
        random, exogenous = np.random.default_rng([seed, 1]), simulated(seed)[1]
        truth = 1 + np.exp(random.normal(0, 0.5) + random.normal(0, 0.05, 100).cumsum())
        rows = np.array(
            [closed_form(phi_pi=phi) @ one for phi, one in zip(truth, exogenous, strict=True)]
        )
        data = rows[:, [0, 2]] + random.normal(0, 0.1, (100, 1)) * [1, 0]
        known = {"prior": "normal(2.1, 0.6)", "lower": 1, "drift": 0.05}
        table = run(data, textbook(phi_pi=known, particles=200))
        miss = abs(table["parameter.phi_pi"] - truth)
        covered.append(miss < 1.645 * table["parameter.phi_pi.stddev"])
        errors.append([miss.mean(), abs(2 - truth).mean()])
    assert np.mean(covered) == pytest.approx(0.9, abs=0.08)
    assert np.mean(errors, axis=0)[0] < 0.7 * np.mean(errors, axis=0)[1]


def test_a_fit_finds_the_parameters_despite_the_floor():
    data = simulated(1, 300, -0.3)[0]
    found = fit(data, textbook(floor=-0.3, rho={"lower": 0, "upper": 0.99}, phi_pi={"start": 2}))
    assert found.converged
    for name, value in found.parameters.items():
        assert abs(value - NUMBERS[name]) < 3 * found.standard_errors[name] < 0.6


def test_the_rate_does_not_respond_while_the_floor_binds():
    data = pd.DataFrame({"seen": [-3.0] * 3, "i": [-0.3] * 3})
    table = impulse_responses(data, textbook(floor=-0.3), 20, shocks="demand", variables="i")
    free = 0.5 * closed_form()[2, 1] * 0.7 ** np.arange(21)
    assert_allclose(table.response[:1], 0, atol=1e-12)
    assert_allclose(table.response[15:], free[15:], rtol=1e-6)


@pytest.mark.parametrize(
    ("base", "floor"), [("three_equation", 0), ("three_equation", 0.25), ("rule_of_thumb", 0.25)]
)
def test_no_us_rate_is_filtered_or_forecast_below_the_floor(us, base, floor):
    model = load_model("dsge", base=base, parameters={"floor": floor}, particles=30)
    table, ahead = smooth(us["2005":"2015"], model), forecast(us["2005":"2012"], model, 12)
    for rows in (table, ahead, run(us["2005":"2015"], model)):
        assert rows[["rate.predicted", "rate.q0.05", "state.rate"]].min(axis=None) == floor
    assert joint_forecast(us["2005":"2012"], model, 12)["rate"].min(axis=None) == floor
    assert_allclose(table["regime.at_floor"]["2009":], float(floor > 0), atol=1e-12)


def test_levels_give_the_figures_of_growth_rates_in_any_unit(us, us_levels):
    levels = us_levels[:41] * [1e6, 0.01, 1]
    growth = us.reindex(levels.index).assign(rate=levels.rate)
    model = load_model("dsge", particles=20)
    table, by_hand = (
        run(levels, load_model(model, levels=["growth", "inflation"])),
        run(growth, model),
    )
    assert_allclose(table.filter(like="state."), by_hand.filter(like="state."), atol=1e-6)
    changes = 400 * np.log(table["growth.q0.95"] / levels.growth.shift())
    assert_allclose(changes[1:], by_hand["growth.q0.95"][1:], rtol=1e-7)
    jacobian = np.log(400 / levels[["growth", "inflation"]]).sum(axis=1)
    assert_allclose((table.log_likelihood - jacobian)[1:], by_hand.log_likelihood[1:], atol=1e-6)


@pytest.mark.parametrize(
    "keys", [{"levels": ["y"], "steps_per_year": 0.01}, {"transform": "log_return"}]
)
def test_a_change_over_missing_ticks_or_a_gap_is_their_sum(keys):
    model = {"kind": "dsge", "equations": "e ~ normal(0, 1)\ny = 0.1 + e", "step": "1s"} | keys
    prices = pd.Series(np.exp([0, 0.5, np.nan, np.nan, 2.0]))
    for table in (smooth(prices, model), smooth(prices.dropna(), model, times=[0, 1, 4])):
        assert table.log_likelihood[4] == pytest.approx(stats.norm.logpdf(1.5, 0.3, 3**0.5) - 2)
        assert_allclose(table["state.y"].loc[1:], 0.5)
    paths = np.log(joint_forecast(prices[:4], model, 1, draws=4000))
    assert_allclose([paths.mean(axis=None), paths.std(axis=1).item()], [0.8, 3**0.5], atol=0.1)


@pytest.mark.parametrize(("spacing", "per_year"), [("MS", 12), ("QS", 4), ("YS", 1)])
def test_the_growth_of_levels_is_yearly_at_the_spacing_of_the_dates(spacing, per_year):
    model = {"kind": "dsge", "equations": "e ~ normal(0, 1)\ny = e", "levels": "y"}
    prices = pd.Series(np.exp([0, 0.001, 0.002]), pd.date_range("2000", periods=3, freq=spacing))
    assert_allclose(run(prices, model)["state.y"].iloc[1:], 0.1 * per_year)


def test_rule_of_thumb_households_raise_the_spending_multiplier():
    def multiplier(omega):
        numbers = {"omega": omega, "real_stddev": 0.2, "phi_pi": 1.5, "phi_y": 0.125}
        model = load_model("dsge", base="rule_of_thumb", parameters=numbers, particles=2)
        y, g = impulse_responses(None, model, 0, shocks="spending", variables=["y", "g"]).response
        return y / (0.2 * g)

    assert 0 < multiplier(0) < 1 < multiplier(0.5)
