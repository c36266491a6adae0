"""Reference cases of statsmodels that played no part in the design of the search."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.tests.results import results_sarimax, results_var_R, results_varmax

from tests.linear.published import Case, germany, matrices, prices, square, structural, trend


def stata_arima(command, log_likelihood):
    """From a command such as `arima wpi c t, arima(3,0,2) sarima(0,2,0,4) noconstant`."""
    names = command.split(",")[0].split()[2:]
    inputs = [name for name in names if name != "c"]
    orders = {
        key: [int(it) for it in text.split(",")]
        for key, text in re.findall(r"(s?arima)\((.*?)\)", command)
    }
    order, seasonal = orders.get("arima", [0] * 3), orders.get("sarima", [0] * 4)

    def data():
        table = prices()
        time = table.index + 1.0
        return table.assign(t=time, t3=time**3, x=(table.y % 1) ** 2)[["y", *inputs]]

    model = {"kind": "arima", "order": order, "seasonal_order": seasonal, "inputs": inputs or None}
    diffuse = order[1] + seasonal[1] * seasonal[3]
    return Case(data, model | {"constant": "c" in names}, log_likelihood, diffuse)


def r_var(results, terms):
    """Two lags of three series, conditional on the first two rows."""
    terms = [*(f"{name}[-{lag}]" for name in "abc" for lag in (1, 2)), *terms]
    weights = {row: [f"{row}{k}" for k in range(len(terms))] for row in "abc"}
    return matrices(
        {"loglike": results["llf"]},
        germany(),
        observed=list("abc"),
        parameters={name: {} for row in weights.values() for name in row},
        transition=0,
        state_covariance=0,
        design=[[0]] * 3,
        observation_intercept=[
            " + ".join(map("{} * {}".format, row, terms)) for row in weights.values()
        ],
        observation_covariance="full",
    )


COVERAGE = pd.read_csv(Path(results_sarimax.__file__).with_name("results_sarimax_coverage.csv"))

SET_ASIDE = {
    # All of Stata's fits of the series itself, but for those with its approximate diffuse start.
    **{
        command[6:].replace(" noconstant vce(oim)", ""): stata_arima(command, log_likelihood)
        for command, log_likelihood in zip(COVERAGE["mod"], COVERAGE.llf, strict=True)
        if command.startswith("arima wpi") and "diffuse" not in command
    },
    "walk_with_drift": structural(
        "random_walk_with_drift", 2, [trend(slope_variance=0)], noise_variance=0
    ),
    "random_trend": structural("random_trend", 2, [trend(level_variance=0)], noise_variance=0),
    "var_with_noise": matrices(
        results_varmax.lutkepohl_var1_diag_meas,
        germany(),
        transition=square(3),
        state_covariance=[{}] * 3,
        design=np.eye(3),
        observation_covariance=[{}] * 3,
    ),
    "var_by_least_squares": r_var(results_var_R.res_basic, []),
    "var_with_constants": r_var(results_var_R.res_c, ["1"]),
    "var_with_trends": r_var(results_var_R.res_ct, ["1", "t"]),
}
