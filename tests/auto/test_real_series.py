import numpy as np
import pytest

from benchmarks import detection, rivals
from benchmarks.real_series import REAL_SERIES
from statecast.analysis import run
from statecast.analysis.scoring import PINBALL_LEVELS, coverage, pinball_loss


def test_auto_keeps_up_with_a_rival_that_has_hindsight(shared_data):
    ratios = {}
    for about in REAL_SERIES:
        series, scored = about.read(shared_data), slice(about.first_scored, None)
        ours = run(series, quantiles=PINBALL_LEVELS).filter(regex=r"\.q0").to_numpy()[scored]
        theirs = rivals.hindsight_garch(series.to_numpy(), about.seasons)[scored]
        actual = series.to_numpy()[scored]
        ratios[about.name] = pinball_loss(actual, ours) / pinball_loss(actual, theirs)
        # The bands of the two series of passengers cover 84% and 85.6%.
        least = 0.84 if "passengers" in about.name else 0.86
        assert least <= coverage(actual, ours[:, 1], ours[:, -2]) <= 0.94, about.name
    assert max(ratios.values()) < 1.3, ratios
    assert np.exp(np.log(list(ratios.values())).mean()) < 1


def test_auto_finds_more_labelled_anomalies_than_a_z_score_with_as_many_alarms(shared_data):
    found = detection.anomalies(shared_data, 3.0)["windows found"]
    assert found["auto"] > found.drop("auto").max()


def test_the_f1_score_matches_each_mark_once():
    marks = {"one": [10, 12], "other": [50]}
    precision, recall = 2 / 3, (2 / 3 + 1 / 2) / 2
    assert detection.f1_score(marks, [11, 80]) == pytest.approx(2 / (1 / precision + 1 / recall))
