"""The yen example beside the paper's Table 2, and the figures that the manual gives for it."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from tests.conftest import CHECKOUT
from tests.switching.running import run

TABLE = pd.read_csv(CHECKOUT / "service/statecast/cli/data/yen_1974_weekly.csv", index_col="week")
VALUES, PRINTED = TABLE[["spot", "forward"]].to_numpy(), TABLE.filter(like="paper").to_numpy()
MODEL = yaml.safe_load((CHECKOUT / "examples/yen_spot_forward.yaml").read_text(encoding="utf-8"))
NARROW = {
    **MODEL,
    "observation_covariance": [[0.5, 0.25], [0.25, 0.5]],
    "regimes": [
        {"name": "steady"},
        {"name": "level_shift", "state_covariance": [16, 0, 0]},
        {"name": "slope_change", "state_covariance": [0, 4, 4]},
        {"name": "outlier", "observation_covariance": [[4.5, 2.25], [2.25, 4.5]]},
    ],
    "transition": [0.7, 0.009, 0.009, 0.282],
    "initial_covariance": [1, 1, 1],
}


def page(name):
    return " ".join((CHECKOUT / "docs" / f"{name}.md").read_text(encoding="utf-8").split())


def by_the_papers_steps():
    """Each week's forecast, its variance by step i, and the spread between the components."""
    design, chances = np.array(MODEL["design"]), np.array(MODEL["transition"])
    regimes = [{"state_covariance": [0, 0, 0], **MODEL, **one} for one in MODEL["regimes"]]
    shocks = np.array([np.diag(one["state_covariance"]) for one in regimes])
    noises = np.array([one["observation_covariance"] for one in regimes])
    weights, means = chances, np.tile(MODEL["initial_mean"], (4, 1))
    covariances = np.tile(np.diag(MODEL["initial_covariance"]), (4, 1, 1))
    for value in VALUES:
        before = covariances[:, None] + shocks  # by last regime and present regime
        variances, forecasts = design @ before @ design.T + noises, means @ design.T
        mean = weights @ forecasts
        own = np.einsum("i,j,ijaa->a", weights, chances, variances)
        yield mean, own, weights @ (forecasts - mean) ** 2
        densities = [
            [stats.multivariate_normal.pdf(value, forecast, variance) for variance in row]
            for forecast, row in zip(forecasts, variances, strict=True)
        ]
        pairs = np.outer(weights, chances) * densities
        gains = before @ design.T @ np.linalg.inv(variances)
        after = means[:, None] + np.matvec(gains, (value - forecasts)[:, None])
        weights, shares = pairs.sum(0) / pairs.sum(), pairs / pairs.sum(0)
        means = np.einsum("ij,ija->ja", shares, after)
        gaps = (after - means)[..., None]
        spreads = before - gains @ variances @ gains.mT + gaps * gaps.mT
        covariances = np.einsum("ij,ijab->jab", shares, spreads)


def coverage(errors, stddevs):
    """The paper's count: a week is inside only if both rates are."""
    distances = abs(errors / stddevs).max(1)
    return " | ".join(f"{(distances <= width).mean():.0%}" for width in (1, 2, 3))


def test_the_example_reproduces_the_printed_forecasts():
    gaps = pd.DataFrame(run(MODEL, VALUES).predicted[..., 0] - PRINTED, TABLE.index)
    assert gaps.loc[15, 0] == pytest.approx(2, abs=0.015)  # 278.63 is printed for 280.63
    gaps.loc[15, 0] = 0.0
    assert gaps.loc[8:37].abs().max(axis=None) < 0.02
    assert gaps.abs().max(axis=None) < 0.7


def test_the_example_gives_the_printed_probabilities_to_which_it_was_not_fitted():
    regimes = pd.DataFrame(run(MODEL, VALUES).regimes, TABLE.index)
    for week, printed, error in [
        (2, [0.0, 0.0014, 0.0170, 0.9816], 0.005),
        (3, [0.0, 0.2319, 0.0013, 0.7668], 0.005),
        (22, [0.0, 0.6632, 0.0001, 0.3367], 0.0005),
        (37, [0.9650, 0.0026, 0.0036, 0.0288], 0.0005),
    ]:
        assert regimes.loc[week].tolist() == pytest.approx(printed, abs=error)
        assert ", ".join(f"{chance:.4f}" for chance in regimes.loc[week]) in page("papers")


def test_the_bands_differ_from_the_papers_by_the_spread_between_components():
    mean, own, between = map(np.array, zip(*by_the_papers_steps(), strict=True))
    ours, narrow = (run(model, VALUES).predicted for model in (MODEL, NARROW))
    np.testing.assert_allclose(ours[..., 0], mean, rtol=1e-10)
    np.testing.assert_allclose(ours[..., 1] ** 2, own + between, rtol=1e-8)
    errors = VALUES - mean
    for row in (
        f"his formula for the variance | {coverage(errors, np.sqrt(own))} |",
        f"spot rate alone | {coverage(errors[:, :1], np.sqrt(own[:, :1]))} |",
        f"reports it | {coverage(errors, ours[..., 1])} |",
        f"(note 2) | {coverage(VALUES - narrow[..., 0], narrow[..., 1])} |",
    ):
        assert row in page("papers")


def test_the_manual_gives_the_errors_and_the_late_fall():
    figures = run(MODEL, VALUES)
    for name, forecasts in {
        "printed forecasts": PRINTED,
        "The example": figures.predicted[..., 0],
        "A random walk": np.roll(VALUES, 1, 0),
    }.items():
        spot, forward = np.sqrt(((forecasts - VALUES)[1:] ** 2).mean(0))
        assert f"{name} | {spot:.3f} | {forward:.3f} |" in page("papers")
    shift = pd.Series(figures.revised_regimes[:, 1], TABLE.index - 1).loc[50:52]
    assert f"{shift.min():.2f} to {shift.max():.2f} a week later" in page("papers")


def test_the_papers_model_finds_the_papers_episodes():
    figures = run(MODEL, VALUES)
    errors = (figures.predicted[..., 0] - VALUES)[1:]
    assert (np.sqrt((errors**2).mean(0)) <= [3.410, 3.154]).all()
    steady, shift = (pd.Series(figures.regimes[:, j], TABLE.index) for j in range(2))
    revised_shift = pd.Series(figures.revised_regimes[:, 1], TABLE.index - 1)
    assert shift.loc[21:23].max() == shift.max() > 0.6
    assert (revised_shift.loc[[50, 52]] > 0.5).all()  # week 51 has 0.43
    assert steady.loc[32:45].mean() > 0.7
