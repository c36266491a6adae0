"""Tanizaki's three backward samplers, blank cells, and the states that MCMC returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from statecast import analysis
from statecast.cli.main import main
from statecast.filters.particle import smoothing
from statecast.filters.particle.backward import SAMPLERS, BackwardStep
from statecast.filters.report import Query
from statecast.models import load_model
from tests.particle.running import (
    assert_within_monte_carlo_error,
    equations,
    smooth,
    ticks_of,
)

SEEDS = range(10)
START = {"initial": {"x": "normal(0, 1)"}}
LINEAR = equations("x ~ normal(0.8 * x[-1], 0.6)\ny ~ normal(x, 0.7)", **START)
VALUES = np.random.default_rng(3).normal(size=(25, 2)).cumsum(axis=0) / 2
VALUES[[5, 6, 14], 0] = VALUES[[6, 10, 24], 1] = np.nan


@pytest.mark.parametrize("tries", [1, 10])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_backward_step_keeps_its_target_and_leaves_the_ancestor(sampler, tries):
    generator, kinds = np.random.default_rng(0), np.repeat([0, 1, 2], 20_000)
    weights, densities = np.array([0.7, 0.25, 0.05]), np.array([0.2, 1.0, 6.0])
    target = weights * densities / (weights @ densities)
    ancestors = 20_000 * generator.choice(3, len(kinds), p=target)
    step = BackwardStep(weights[kinds], lambda it: np.log(densities[kinds[it]]), generator, tries)
    places = SAMPLERS[sampler](step, ancestors)
    assert_allclose(np.bincount(kinds[places]) / len(kinds), target, atol=0.008)
    assert np.mean(places != ancestors) > 0.25


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_each_sampler_smooths_as_kalman_does(sampler):
    exact = smooth(LINEAR, VALUES[:, 0], method="kalman").states
    options = {"sampler": sampler, "smoother": sampler, "particles": 500, "tries": 5}
    runs = np.array([smooth(LINEAR, VALUES[:, 0], seed=it, **options).states for it in SEEDS])
    assert_within_monte_carlo_error(runs, exact)
    assert runs.std(axis=0).max() < 0.1


@pytest.mark.parametrize("lag", [None, 2])
@pytest.mark.parametrize(
    ("mean", "options"),
    [
        ("x + x[-1]", {}),
        ("x + x[-1]", {"sampler": "rejection", "moves": 1}),
        ("x + 0.5 * y[-1]", {"initial": {"x": "normal(0, 1)", "y": 0}}),
        ("x", {"transform": "difference"}),
    ],
)
def test_blank_cells_converge_to_kalmans(mean, options, lag):
    text = f"x ~ normal(0.8 * x[-1], 0.6)\ny ~ normal({mean}, 0.7)\nz ~ normal(x, 0.5)"
    model = equations(text, observed=["y", "z"], **START) | options
    blank = np.isnan(VALUES)
    exact = smooth(model, VALUES, lag, method="kalman").values[blank]
    runs = np.array([smooth(model, VALUES, lag, seed=it).values[blank] for it in SEEDS])
    assert_within_monte_carlo_error(runs, exact)
    assert_allclose(runs.mean(axis=0), exact, atol=0.05)


def test_blank_cells_of_a_stream_that_learns_are_kalmans_when_the_prior_is_tight():
    known = {"kind": "local_level", "level_variance": 0.3, "noise_variance": 1}
    found = smooth(known, VALUES[:, 0], noise_variance={"prior": "lognormal(0, 0.001)"})
    assert_allclose(found.values[[5, 6, 14]], smooth(known, VALUES[:, 0]).values[[5, 6, 14]], 0.01)


@pytest.mark.parametrize("lag", [None, 1])
def test_a_blank_price_lies_on_a_brownian_bridge_when_volatility_is_constant(lag):
    model = {"kind": "stochastic_volatility", "mu": np.log(4), "phi": 0, "sigma": 1e-3, "rho": 0}
    prices = [0, 1, np.nan, np.nan, 7, 8, np.nan]
    found = smooth(model, prices, lag, nu=np.inf, transform="difference").values[[2, 3, 6], 0]
    first = [2, (8 / 3) ** 0.5] if lag is None else [0, 2]
    assert_allclose(found, [first, [4, (8 / 3) ** 0.5], [0, 2]], atol=0.01)


def test_states_that_are_worked_out_again_give_the_same_paths(monkeypatch):
    kept = smooth(LINEAR, VALUES[:, 0], particles=100)
    monkeypatch.setattr(smoothing, "_KEPT_BYTES", 5000)
    for found, expected in zip(smooth(LINEAR, VALUES[:, 0], particles=100), kept, strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("lag", [None, 3])
@pytest.mark.parametrize(
    "model",
    [LINEAR, LINEAR | {"merging": True}, "stochastic_volatility", "local_trend"],
    ids=["equations", "merging", "volatility", "learning"],
)
def test_one_run_gives_what_filtering_and_smoothing_give_apart(model, lag):
    stepper, query = load_model(model, particles=100).stepper(), Query((0.1,), states=True)
    ticks = ticks_of(np.tile(VALUES[:, 0], 7 if lag else 1))
    together, apart = stepper.start(), stepper.start()
    report, smoothed = stepper.step_and_smooth(together, ticks, query, lag)
    expected = [*stepper.smooth(apart, ticks, lag), *stepper.step_all(apart, ticks, query)[:4]]
    for found, wanted in zip([*smoothed, *report[:4], together], [*expected, apart], strict=True):
        assert_array_equal(found, wanted)


@pytest.mark.parametrize("method", ["kalman", "particle"])
def test_mcmc_gives_the_states_posterior_with_the_parameters_doubt(method):
    """With a normal prior, the mean is one more state of a Kalman filter."""
    text, values = "x ~ normal(0.5 * x[-1], 1)\ny ~ normal({} + x, 0.5)", VALUES[:8, 0] + 2
    as_state = "mean = mean[-1]\n" + text.format("mean")
    initial = {"x": "normal(0, 1)", "mean": "normal(0, 2)"}
    exact = analysis.smooth(values, equations(as_state, initial=initial, method="kalman"))
    prior = {"mean": {"prior": "normal(0, 2)"}}
    model = equations(text.format("mean"), parameters=prior, method=method, particles=300, **START)
    found = analysis.fit(values, model, method="mcmc", iterations=1500)
    assert_allclose(found.states["state.x"], exact["state.x"], atol=0.2)
    assert_allclose(found.states["state.x.stddev"], exact["state.x.stddev"], rtol=0.15)
    seen = ~np.isnan(values)
    assert_array_equal(found.states["y.smoothed"][seen], values[seen])
    assert_allclose(found.states["y.smoothed_stddev"], exact["y.smoothed_stddev"], rtol=0.15)
    plugged_in = analysis.smooth(values, found.model)["state.x.stddev"]
    assert (plugged_in < 0.7 * exact["state.x.stddev"]).iloc[:5].all()


def test_the_command_writes_the_states(tmp_path, capsys):
    values, states = tmp_path / "values.csv", tmp_path / "states.csv"
    table = pd.Series(stats.norm.rvs(size=30, random_state=0), range(1990, 2020), name="y")
    table.to_csv(values, index_label="year")
    command = ["fit", str(values), "--model", "local_level", "--states", str(states), "--json"]
    assert main(command) != 0 and "--method mcmc" in capsys.readouterr().err
    assert main([*command, "--method", "mcmc", "--iterations", "100"]) == 0
    expected = analysis.fit(table, "local_level", method="mcmc", iterations=100).states
    assert_allclose(pd.read_csv(states, index_col="time")[list(expected)], expected, 1e-5)
