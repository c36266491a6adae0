import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from statecast.analysis import backtest
from statecast.analysis.scoring import PINBALL_LEVELS, breach_tests
from tests.auto.series import clock, noise, rms

WALK = {"kind": "local_level", "level_variance": 1, "noise_variance": 0}


def row(scores, model, horizon=1):
    return scores.set_index(["model", "horizon"]).loc[model, horizon]


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_scores_of_a_known_random_walk_match_the_closed_form(horizon):
    values = np.cumsum(noise(250))
    scores = row(backtest(values, [WALK], horizons=[1, 4], start=100), "local_level", horizon)
    errors = values[99 + horizon :] - values[99:-horizon]
    law = stats.norm(0, np.sqrt(horizon))
    pinball = [
        np.where(errors > law.ppf(p), p, 1 - p) @ np.abs(errors - law.ppf(p)) / len(errors)
        for p in PINBALL_LEVELS
    ]
    assert scores["ticks"] == len(errors)
    assert scores["log_score"] == pytest.approx(law.logpdf(errors).mean())
    assert scores["pinball_loss"] == pytest.approx(np.mean(pinball))
    assert scores["rmse"] == pytest.approx(rms(errors))
    assert scores["coverage"] == pytest.approx((np.abs(errors) < law.ppf(0.95)).mean())
    assert scores["var0.01.breaches"] == (errors[::horizon] < law.ppf(0.01)).sum()
    assert scores["var0.01.expected"] == pytest.approx(0.01 * len(errors[::horizon]))


@pytest.mark.parametrize(("spacing", "season"), [("MS", 12), ("QS", 4), ("B", 5), ("1h", 24)])
def test_the_baselines_repeat_the_last_value_and_the_last_season(spacing, season):
    values = noise(280)
    series = pd.Series(values, clock(280, spacing, "1960"))
    scores = backtest(series, [WALK], horizons=[1, season + 1], start=100)
    for model, horizon, lag in [
        ("random_walk", 1, 1),
        ("random_walk", season + 1, season + 1),
        ("seasonal_naive", 1, season),
        ("seasonal_naive", season + 1, 2 * season),
    ]:
        errors = (values - np.roll(values, lag))[99 + horizon :]
        assert row(scores, model, horizon)["rmse"] == pytest.approx(rms(errors))


def test_every_model_is_scored_on_the_same_ticks():
    values = np.cumsum(noise(300))
    values[[150, 151, 200]] = np.nan
    scores = backtest(values, {"mine": WALK, "default": "auto"}, horizons=[1], season=7)
    assert list(scores["model"]) == ["mine", "default", "random_walk", "seasonal_naive"]
    assert set(scores["ticks"]) == {197}
    assert scores.notna().all(axis=None)


def test_kupiecs_test_rejects_outside_his_published_region():
    """At 1% and 1,000 days, 4 < N < 17 (Kupiec 1995, as tabulated in Jorion's Value at Risk)."""
    kept = [n for n in range(40) if breach_tests(np.arange(1000) < n, 0.01)["kupiec_p"] > 0.05]
    assert kept == list(range(5, 17))


def test_christoffersens_test_is_a_g_test_on_the_table_of_pairs():
    breaches = np.convolve(noise(2000), np.ones(2), "same") > 2.3
    table = pd.crosstab(breaches[:-1], breaches[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    tests = breach_tests(breaches, 0.05)
    assert tests["independence_p"] == pytest.approx(expected.pvalue, rel=1e-6, abs=0)
    both = expected.statistic + stats.chi2.isf(tests["kupiec_p"], 1)
    assert tests["christoffersen_p"] == pytest.approx(np.exp(-both / 2), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": [0]}, "a horizon is a whole number"),
        ({"horizons": [60]}, "too few"),
        ({"band": 90}, "between 0 and 1"),
        ({"value_at_risk": [1]}, "between 0 and 1"),
        ({"models": {"random_walk": "auto"}}, "name of a baseline"),
    ],
)
def test_a_bad_plan_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        backtest(noise(100), **options)


def command(*words):
    line = [sys.executable, "-m", "statecast.cli", "backtest", *map(str, words)]
    return subprocess.run(line, capture_output=True, text=True, check=False)


def test_the_command_gives_the_librarys_table(tmp_path):
    series = pd.Series(np.cumsum(noise(200)), clock(200, "1D", zone=None), name="sales")
    series.rename_axis("date").to_csv(tmp_path / "sales.csv")
    model = tmp_path / "walk.yaml"
    model.write_text(str(WALK))
    done = command(tmp_path / "sales.csv", "--model", "auto", "--model", model, "--horizons", "1,7")
    expected = backtest(series, ["auto", model], horizons=[1, 7])
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(done.stdout)), expected, check_dtype=False
    )


def test_the_command_names_the_line_of_a_bad_value(tmp_path):
    (tmp_path / "prices.csv").write_text("price\n" + "1\n2\n" * 20 + "0\n")
    done = command(tmp_path / "prices.csv", "--set", "transform=log")
    assert done.returncode == 2
    assert "line 42" in done.stderr
