"""Where the search starts, when it stops, and what the summary says of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import macrodata, nile
from statsmodels.tsa.statespace.tests.results.results_dynamic_factor import lutkepohl_dfm_ar2

from statecast.analysis import fit, load_model
from statecast.models.fitting.coordinates import Coordinates, Scales
from statecast.models.fitting.optimising import maximise
from statecast.models.fitting.optimum import assess
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Free
from tests.linear.published import CASES

SCALES = Scales(np.ones(1), np.zeros(1), np.empty(0))
NILE = nile.load_pandas().data.volume.to_numpy()
NATURAL_RATE = """
g ~ normal(g[-1], 0.053 * sp)
z ~ normal(z[-1], 0.03 * sy / abs(ar))
pot ~ normal(pot[-1] + g[-1], sp)
rstar = 4 * g + z
y ~ normal(pot + a1 * (y[-1] - pot[-1]) + a2 * (y[-2] - pot[-2])
    + ar / 2 * (r[-1] - rstar[-1] + r[-2] - rstar[-2]), sy)
p ~ normal(bp * p[-1] + (1 - bp) * (p[-2] + p[-3] + p[-4]) / 3 + by * (y[-1] - pot[-1]), spi)
"""


def numbers(count):
    return [Free(f"x{k}", (("x", k),), Unknown(), "number", -np.inf, np.inf) for k in range(count)]


def test_laubach_and_williams_model_reaches_its_highest_maximum():
    us = macrodata.load_pandas().data
    inflation = 400 * np.log(us.cpi).diff()
    rate = us.tbilrate - inflation.rolling(4).mean()
    data = pd.DataFrame({"y": 100 * np.log(us.realgdp), "p": inflation, "r": rate}).dropna()
    model = {
        "kind": "equations",
        "observed": ["y", "p"],
        "inputs": ["r"],
        "equations": NATURAL_RATE,
        "parameters": {name: {} for name in ("sp", "sy", "spi", "a1", "a2", "bp")}
        | {"ar": {"upper": -0.0025}, "by": {"lower": 0.025}},
        "initial": {
            "pot": f"normal({data.y.iloc[3]}, 1)",
            "g": "normal(0.9, 0.2)",
            "z": "normal(0, 1)",
        },
    }
    found = fit(data, model)
    assert found.converged
    assert found.log_likelihood == pytest.approx(-684.75, abs=0.01)


def test_a_search_that_starts_at_the_optimum_says_that_it_converged():
    case, stata = CASES["factor_with_ar2_errors"], np.array(lutkepohl_dfm_ar2["params"])
    stata[3:6] **= 0.5
    names = ["la", "lb", "lc", "sa", "sb", "sc", "phi", "pa", "qa", "pb", "qb", "pc", "qc"]
    starts = {name: {"start": it} for name, it in zip(names, stata.tolist(), strict=True)}
    found = fit(case.data(), case.model | {"parameters": starts}, starts=1)
    assert found.converged
    assert found.log_likelihood == pytest.approx(case.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("units", [[1e4, 1e-3, 1], [1e-3, 1, -1e3]])
def test_the_units_of_each_series_do_not_matter(units):
    case = CASES["factor_ar2"]
    found = fit(data := case.data() * units, case.model)
    jacobian = len(data) * np.log(np.abs(units)).sum()
    assert found.converged
    assert found.log_likelihood + jacobian == pytest.approx(case.log_likelihood, abs=0.01)


@pytest.mark.parametrize(
    ("surface", "is_maximum"),
    [
        (lambda x, y: -(x**2) - y**2, True),
        (lambda x, y: -1e6 * (x + y) ** 2 - 1e-2 * (x - y) ** 2, True),
        (lambda x, y: -(x**2) + y**2, False),
        (lambda x, y: -(x**2) - y**2 + 3 * x * y, False),
        (lambda x, y: -(x**2) + 0.01 * y, False),
    ],
    ids=["bowl", "narrow ridge", "saddle", "oblique saddle", "gentle slope"],
)
def test_only_a_maximum_is_called_converged(surface, is_maximum):
    found = assess(Coordinates(numbers(2), SCALES), lambda rows: surface(*rows.T), np.zeros(2), 0)
    assert found.converged == is_maximum


@pytest.mark.parametrize(("lower", "is_maximum"), [(0, False), (0.001, True)])
def test_a_bound_at_which_a_diffuse_state_drops_out_is_no_maximum(lower, is_maximum):
    """The likelihood is that of a walk plus noise, less the log of the weight."""
    model = {"kind": "linear", "transition": 1, "design": "weight", "observation_covariance": 15099}
    model |= {"state_covariance": "1469 / weight / weight"}
    found = fit(NILE, model | {"parameters": {"weight": {"lower": lower, "upper": 1}}})
    assert found.parameters["weight"] == pytest.approx(lower, abs=1e-6)
    assert found.converged == is_maximum
    assert ("without limit as weight nears" in found.warnings[-1]) != is_maximum


def test_starts_go_on_while_they_disagree():
    def ripples(rows):
        return (2 * np.cos(4 * (rows - 1.5)) - 0.2 * (rows - 1.5) ** 2).sum(axis=1)

    plain = maximise(numbers(1), lambda rows: -(rows[:, 0] ** 2), SCALES).diagnostics
    found = maximise(numbers(1), ripples, SCALES, starts=6)
    assert plain["starts"] == plain["starts_at_optimum"] == 2
    assert found.parameters == pytest.approx([1.5], abs=1e-4)
    assert 3 <= found.diagnostics["starts_at_optimum"] < found.diagnostics["starts"] > 6


def test_a_maximum_that_one_start_alone_found_comes_with_a_warning():
    def needle(rows):
        return np.logaddexp(-(rows[:, 0] ** 2), 5 - 100 * (rows[:, 0] - 30) ** 2)

    found = maximise(numbers(1), needle, SCALES, None, 1e-3, [np.array([30.1])])
    assert found.parameters == pytest.approx([30], abs=1e-4)
    assert found.warnings[0].startswith("Only 1 of 60 starts")


def test_parameters_are_located_where_they_came_from():
    free = load_model("arima", order=[2, 0, 2]).state_space().unknowns.free
    space = Coordinates(free, SCALES)
    for row in space.parameters(space.scatter(5, np.random.default_rng(0))):
        assert_allclose(space.parameters(space.locate(row)[np.newaxis])[0], row)


def test_the_summary_counts_the_starts_and_explains_a_diffuse_likelihood():
    summary = " ".join(fit(NILE, "local_level", starts=5).summary().split())
    assert "by maximum likelihood: converged" in summary
    assert "5 of 5 starts reached this maximum" in summary
    assert "higher by 0.919. AIC cannot compare orders of differencing" in summary
    assert "0.919" not in fit(NILE, {"kind": "arima", "order": [1, 0, 0]}).summary()


def test_a_posterior_mode_is_called_one():
    found = fit(NILE, {"kind": "local_level", "level_variance": {"prior": "lognormal(7, 1)"}})
    assert found.summary().startswith("local_level, at the posterior mode: converged")
    prior = stats.lognorm(1, scale=np.exp(7)).logpdf(found.parameters["level_variance"])
    assert found.diagnostics["log_prior"] == pytest.approx(prior)


def test_a_series_that_was_differenced_too_often_is_told_so():
    noise = np.random.default_rng(0).normal(size=100)
    [warning] = fit(noise, {"kind": "arima", "order": [0, 2, 1]}).warnings
    assert warning.startswith("ma[0] is at the edge of its range: its polynomial has a unit root")
