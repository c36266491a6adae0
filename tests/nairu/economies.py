"""Takabe's model written apart from the product: a simulation, and his matrices in statsmodels."""

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

TRUTH = {
    "signal_to_noise": 0.002,
    "gap_variance": 0.02,
    "damping": 0.82,
    "cycle_years": 7.0,
    "seasonal_variance": 0.0005,
    "noise_variance": 0.005,
    "alpha": 0.4,
    "beta": -3.0,
    "trend_variance": 0.0005,
    "inflation_variance": 0.1,
}
KNOWN = {"kind": "nairu", **TRUTH}


def lags(p):
    return 2 * p["damping"] * np.cos(np.pi / 2 / p["cycle_years"]), -(p["damping"] ** 2)


def simulate(seed, count=100, betas=None):
    """Unemployment and inflation, and the true NAIRU and gap."""
    random, p, (phi1, phi2) = np.random.default_rng(seed), TRUTH, lags(TRUTH)

    def shocks(variance, size=count):
        return np.sqrt(variance) * random.normal(size=size)

    nairu = shocks(p["signal_to_noise"] * p["gap_variance"]).cumsum().cumsum()
    nairu += 7 - np.linspace(0, nairu[-1], count)
    trend = 2 + shocks(p["trend_variance"]).cumsum().cumsum()
    gap, season, inflation = [0.0, 0.0], [0.3, -0.1, -0.4], [2.0]
    for shock in shocks(p["gap_variance"], count + 100):
        gap.append(phi1 * gap[-1] + phi2 * gap[-2] + shock)
    for shock in shocks(p["seasonal_variance"]):
        season.append(shock - sum(season[-3:]))
    gap = np.array(gap[-count:])
    rate = nairu + gap + season[3:] + shocks(p["noise_variance"])
    pressure = (p["beta"] if betas is None else betas) * gap / rate
    for push in (1 - p["alpha"]) * trend + pressure + shocks(p["inflation_variance"]):
        inflation.append(p["alpha"] * inflation[-1] + push)
    index = pd.period_range("1990Q1", periods=count, freq="Q")
    data = pd.DataFrame({"unemployment": rate, "inflation": inflation[1:]}, index)
    return data, {"nairu": nairu, "gap": gap}


def in_statsmodels(data, p, convex=True):
    """The paper's nine states: trend (2), NAIRU (2), season (3), gap (2)."""
    rate, inflation = data.to_numpy().T
    surprise = np.r_[np.nan, inflation[1:] - p["alpha"] * inflation[:-1]]
    model = MLEModel(np.column_stack([rate, surprise]), k_states=9, k_posdef=4)
    design, transition = np.zeros((2, 9, len(rate))), np.zeros((9, 9))
    design[0, [2, 4, 7]] = 1
    design[1, 0], design[1, 7] = 1 - p["alpha"], p["beta"] / (rate if convex else 1)
    for first, row in ((0, (2, -1)), (2, (2, -1)), (4, (-1, -1, -1)), (7, lags(p))):
        block = slice(first, first + len(row))
        transition[block, block] = np.vstack([row, np.eye(len(row))[:-1]])
    model["design"], model["transition"] = design, transition
    model["selection"] = np.eye(9)[:, [0, 2, 4, 7]]
    nairu_variance = p["signal_to_noise"] * p["gap_variance"]
    model["state_cov"] = np.diag(
        [p["trend_variance"], nairu_variance, p["seasonal_variance"], p["gap_variance"]]
    )
    model["obs_cov"] = np.diag([p["noise_variance"], p["inflation_variance"]])
    start = Initialization(9)
    start.set((0, 7), "diffuse")
    start.set((7, 9), "stationary")
    model.ssm.initialization = start
    return model.ssm.smooth()
