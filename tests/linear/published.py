"""Fits by Stata, KFAS and Kim and Nelson (1999), whose data and results statsmodels ships."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata
from statsmodels.tsa.statespace.tests.results import results_dynamic_factor as factors
from statsmodels.tsa.statespace.tests.results import results_kalman_filter as kim_nelson
from statsmodels.tsa.statespace.tests.results import results_sarimax as sarimax
from statsmodels.tsa.statespace.tests.results import results_structural as kfas
from statsmodels.tsa.statespace.tests.results import results_varmax as varmax


class Case(NamedTuple):
    data: Callable[[], pd.DataFrame]
    model: dict
    log_likelihood: float | None = None  # without the constant of each diffuse state
    diffuse: int = 0
    # Kim and Nelson leave their first rows out of the likelihood, so their estimates stand in.
    estimates: dict | None = None


def unemployment():
    return macrodata.load_pandas().data[["unemp"]]


def unemployment_and_output():
    return unemployment().assign(output=np.log(macrodata.load_pandas().data.realgdp))


def prices():
    return pd.DataFrame({"y": sarimax.wpi1_data})


def money():
    return pd.DataFrame(sarimax.friedman2_data)


def germany(columns="abc", trend=False):
    def data():
        growth = np.log(pd.DataFrame(varmax.lutkepohl_data, columns=list("abc"))).diff()[1:76]
        return growth[list(columns)].assign(**{"time": np.arange(75.0) + 2} if trend else {})

    return data


def manufacturing():
    table = pd.read_stata(Path(varmax.__file__).with_name("manufac.dta"))
    return table[["lncaputil", "lnhours"]].diff()[1:].set_axis(["a", "b"], axis=1).astype(float)


def output_and_unemployment():
    table = pd.DataFrame(kim_nelson.uc_bi["data"], columns=["gdp", "unemployment"])[4:]
    return table.assign(gdp=np.log(table.gdp), unemployment=table.unemployment / 100)


def money_growth():
    return pd.DataFrame(kim_nelson.tvp["data"], columns=["date", "y", *"abcd"])[["y", *"abcd"]]


def structural(name, diffuse, components, data=unemployment, **keys):
    model = {"kind": "structural", "components": components, **keys}
    return Case(data, model, getattr(kfas, name)["llf"], diffuse)


def trend(**keys):
    return {"type": "trend", **keys}


def arima(name, diffuse, data, **keys):
    return Case(data, {"kind": "arima", **keys}, getattr(sarimax, name)["loglike"], diffuse)


def equations(text, parameters, observed="abc", **keys):
    """A line with a # stands for one line for each value."""
    lines = [line.replace("#", it) for line in text.split(";") for it in observed]
    names = [name.replace("#", it) for name in parameters.split() for it in observed]
    return {
        "kind": "equations",
        "observed": list(observed),
        "equations": "\n".join(dict.fromkeys(map(str.strip, lines))),
        "parameters": {name: {} for name in names},
        **keys,
    }


def factor(name, text, parameters, observed="abc", **keys):
    model = equations(text, parameters, observed, **keys)
    data = germany(observed, "inputs" in keys)
    return Case(data, model, getattr(factors, f"lutkepohl_{name}")["loglike"])


def square(size):
    return [[{}] * size] * size


def matrices(results, data, **keys):
    return Case(data, {"kind": "linear", "start": "stationary", **keys}, results["loglike"])


def var1(results, **keys):
    fixed = {"transition": square(3), "design": np.eye(3), "observation_covariance": [0] * 3}
    return matrices(results, germany(), **fixed, **keys)


def by_estimates(data, model, results):
    estimates = dict(zip(model["parameters"], results["parameters"], strict=True))
    return Case(data, model, estimates={"parameters": estimates})


AR1 = "f ~ normal(phi * f[-1], 1);"
CLARK = """
    g ~ normal(g[-1], sw); n ~ normal(n[-1] + g[-1], sv); x ~ normal(p1 * x[-1] + p2 * x[-2], se);
    gdp ~ normal(n + x, 0)"""
NATURAL_RATE = """; u ~ normal(u[-1], su);
    unemployment ~ normal(u + a0 * x + a1 * x[-1] + a2 * x[-2], noise)"""
TVP = np.square(kim_nelson.tvp["parameters"]).tolist()

CASES = {
    "local_level": structural("local_level", 1, ["level"]),
    "constant": structural("deterministic_constant", 1, [{"type": "level", "variance": 0}]),
    "local_trend": structural("local_linear_trend", 2, ["trend"]),
    "straight_line": structural(
        "deterministic_trend", 2, [trend(level_variance=0, slope_variance=0)]
    ),
    "drifting_level": structural("local_linear_deterministic_trend", 2, [trend(slope_variance=0)]),
    "smooth_trend": structural("smooth_trend", 2, [trend(level_variance=0)]),
    "regression": structural(
        "reg", 1, [{"type": "regression", "inputs": ["output"]}], unemployment_and_output
    ),
    "trend_and_ar1": structural(
        "rtrend_ar1", 2, [trend(level_variance=0), "autoregression"], noise_variance=0
    ),
    "prices_ar3": arima("wpi1_ar3", 1, prices, order=[3, 1, 0]),
    "prices_arma": arima("wpi1_stationary", 1, prices, order=[1, 1, 1], constant=True),
    "airline": arima(
        "air2_stationary",
        13,
        lambda: pd.DataFrame({"y": np.log(sarimax.air2_data)}),
        order=[0, 1, 1],
        seasonal_order=[0, 1, 1, 12],
    ),
    "prices_ma_1_and_4": arima(
        "wpi1_seasonal",
        1,
        lambda: np.log(prices()),
        order=[1, 1, 4],
        ma=[{}, 0, 0, {}],
        constant=True,
    ),
    "money": arima("friedman2_mle", 0, money, order=[1, 0, 1], inputs=["m2"]),
    "factor_ar2": factor(
        "dfm", "f ~ normal(p * f[-1] + q * f[-2], 1); # ~ normal(l# * f, s#)", "p q l# s#"
    ),
    "money_to_1978": arima(
        "friedman2_predict", 0, lambda: money()[:-15], order=[1, 0, 1], inputs=["m2"]
    ),
    "factor_with_means": factor("dfm_exog1", AR1 + "# ~ normal(m# + l# * f, s#)", "phi m# l# s#"),
    "factor_with_ar2_errors": factor(
        "dfm_ar2",
        AR1 + "u# ~ normal(p# * u#[-1] + q# * u#[-2], s#); # ~ normal(l# * f + u#, 0)",
        "phi l# p# q# s#",
    ),
    "factor_with_trends": factor(
        "dfm_exog2",
        AR1 + "# ~ normal(m# + b# * time + l# * f, s#)",
        "phi m# b# l# s#",
        inputs=["time"],
    ),
    "static_factor": factor("sfm", "f ~ normal(0, 1); # ~ normal(l# * f, s#)", "l# s#"),
    "seemingly_unrelated": matrices(
        factors.lutkepohl_sur,
        germany(trend=True),
        observed=list("abc"),
        inputs=["time"],
        parameters={name + it: {} for name in "mb" for it in "abc"},
        transition=0,
        state_covariance=0,
        design=[[0]] * 3,
        observation_intercept=[f"m{it} + b{it} * time" for it in "abc"],
        observation_covariance=square(3),
    ),
    "factor_with_one_noise": factor(
        "dfm_scalar", AR1 + "# ~ normal(m# + l# * f, s)", "phi m# l# s"
    ),
    "var": var1(varmax.lutkepohl_var1, state_covariance=square(3)),
    "var_diagonal": var1(varmax.lutkepohl_var1_diag, state_covariance=[{}] * 3),
    "var_with_means": var1(
        varmax.lutkepohl_var1_obs_intercept,
        state_covariance=[{}] * 3,
        observation_intercept=[{}] * 3,
    ),
    "trends_with_ar1_errors": factor(
        "sur_auto",
        "u# ~ normal(p# * ua[-1] + q# * ub[-1], s#); # ~ normal(m# + b# * time + u#, 0)",
        "m# b# p# q# s#",
        "ab",
        inputs=["time"],
    ),
    "vector_moving_average": Case(
        manufacturing,
        equations(
            "e# ~ normal(0, s#); a ~ normal(ea + theta * ea[-1], 0); b ~ normal(eb, 0)",
            "theta s#",
            "ab",
        ),
        varmax.fred_vma1["loglike"],
    ),
    "var_of_two_lags": matrices(
        varmax.lutkepohl_var2,
        germany("ab"),
        transition=[[{}] * 4, [{}] * 4, [1, 0, 0, 0], [0, 1, 0, 0]],
        selection=np.eye(4, 2),
        state_covariance=square(2),
        design=np.eye(2, 4),
        observation_covariance=[0, 0],
    ),
    "clark_1989": by_estimates(
        output_and_unemployment,
        equations(
            CLARK + NATURAL_RATE, "sv se sw su noise p1 p2 a0 a1 a2", ["gdp", "unemployment"]
        ),
        kim_nelson.uc_bi,
    ),
    "money_growth": Case(
        money_growth,
        {"kind": "regression", "inputs": list("abcd")},
        estimates={"noise_variance": TVP[0], "coefficient_variance": TVP[1:]},
    ),
    "clark_1987": by_estimates(
        lambda: pd.DataFrame({"gdp": np.log(np.ravel(kim_nelson.uc_uni["data"]))}),
        equations(CLARK, "sv se sw p1 p2", ["gdp"]),
        kim_nelson.uc_uni,
    ),
    "random_walk": structural("random_walk", 1, ["level"], noise_variance=0),
    "factor_with_var_errors": matrices(
        factors.lutkepohl_dfm_gen,
        germany(),
        transition=[[{}, 0, 0, 0], *[[0, {}, {}, {}]] * 3],
        state_covariance=[[1, 0, 0, 0], *[[0, {}, {}, {}]] * 3],
        design=[[{}, 1, 0, 0], [{}, 0, 1, 0], [{}, 0, 0, 1]],
        observation_covariance=[0] * 3,
    ),
    "vector_arma": Case(
        manufacturing,
        equations(
            "e ~ normal(0, sa); u ~ normal(p * u[-1] + e + theta * e[-1], 0);"
            "v ~ normal(c * u[-1] + q * v[-1], sb); a ~ normal(u, 0); b ~ normal(v, 0)",
            "p theta c q s#",
            "ab",
        ),
        varmax.fred_varma11["loglike"],
    ),
}
