import numpy as np
import pytest

from statecast import analysis
from statecast.models import ModelError, load_model
from tests.switching.paths import over_all_paths
from tests.switching.running import run, smooth

KIND = "harrison_stevens"
STEADY, LEVEL_SHIFT, SLOPE_CHANGE, OUTLIER = range(4)
FREQUENCIES = np.array([0.8, 0.07, 0.03, 0.1])
FIXED = {"kind": KIND, "noise_variance": 1.0, "transition": list(FREQUENCIES)}


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def exact(values):
    trend = {"state_transition": [[1, 1], [0, 1]], "design": [[1, 0]]}
    still = np.zeros((2, 2))
    parts = (still, 1), (np.diag([100, 0]), 1), (np.full((2, 2), 4), 1), (still, 100)
    regimes = [{**trend, "state_covariance": q, "observation_covariance": [[h]]} for q, h in parts]
    transition = np.tile(FREQUENCIES, (4, 1))
    return over_all_paths(regimes, transition, FREQUENCIES, np.zeros(2), 1e7 * np.eye(2), values)


def test_a_short_series_is_close_to_the_sum_over_all_paths():
    values = [0.3, -0.5, 0.4, 0.9, -0.2]
    figures, truth = run(FIXED, values), exact(values)
    assert figures.regimes[-1] == pytest.approx(truth.regimes[-1], abs=0.02)
    means, stddevs = truth.states[-1].T
    assert (abs(figures.states[-1, :, 0] - means) < stddevs / 4).all()


@pytest.mark.parametrize("jump", [30, 5e3, 1e12])
def test_one_tick_later_a_jump_is_an_outlier_or_a_shift(jump):
    spike, shift = 100 + 2 * noise(200), 100 + 2 * noise(200)
    spike[100] += jump
    shift[100:] += jump
    for values, regime in ((spike, OUTLIER), (shift, LEVEL_SHIFT)):
        figures = run(KIND, values)
        assert figures.regimes[100, [LEVEL_SHIFT, OUTLIER]].sum() > 0.99
        assert figures.revised_regimes[101, regime] > 0.9
        assert np.abs(figures.predicted[103:, 0, 0] - values[103:]).max() < 12
        assert smooth(KIND, values).regimes[100, regime] > 0.9


def test_a_spike_does_not_hide_a_smaller_one():
    values = 100 + 2 * noise(200)
    values[[100, 110]] = 5000, 150
    scores = run(KIND, values).anomaly_score
    assert set(np.flatnonzero(scores > 3)) == {100, 110}


def test_a_turn_is_a_slope_change():
    values = noise(200) + 2.5 * np.maximum(np.arange(200) - 100, 0)
    around = smooth(KIND, values).regimes[99:104].sum(0)
    assert around[SLOPE_CHANGE] > around[LEVEL_SHIFT] + around[OUTLIER]
    assert run(KIND, values).states[110, 1, 0] == pytest.approx(2.5, abs=0.5)


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e9, 0), (1, 1e9)])
def test_units_and_offsets_change_nothing(unit, offset):
    values = noise(300) + 20 * (np.arange(300) > 150)
    plain, other = run(KIND, values), run(KIND, unit * values + offset)
    np.testing.assert_allclose(other.regimes, plain.regimes, atol=1e-4)
    np.testing.assert_allclose(other.anomaly_score, plain.anomaly_score, atol=1e-4)
    np.testing.assert_allclose(other.volatility, unit * plain.volatility, rtol=1e-4)


@pytest.mark.parametrize("factor", [1e-4, 0.1, 10, 1e4])
def test_the_scale_follows_a_lasting_change(factor):
    values = noise(700) * np.where(np.arange(700) < 500, 1, factor)
    figures = run(KIND, values)
    assert 0.6 < np.sqrt(figures.parameters[-1, 0, 0]) / factor < 1.5
    assert figures.regimes[-100:, STEADY].mean() > 0.8


def test_a_flat_stream_forecasts_its_value_and_then_adapts():
    values = np.concatenate([np.full(10_000, 7.0), [8.0], 8 + 0.1 * noise(300)])
    figures = run(KIND, values, (0.05, 0.95))
    assert figures.forecast[9_999, 0] == pytest.approx([7, 0, 7, 7], abs=1e-9)
    assert 100 < figures.anomaly_score[10_000] < np.inf
    assert figures.forecast[-1, 0, 2:] == pytest.approx([7.8, 8.2], abs=0.12)


def test_frequencies_are_learned():
    random = np.random.default_rng(1)
    values = noise(4000) * np.where(random.random(4000) < 0.2, 10, 1)
    values += np.cumsum(10 * noise(4000, 2) * (random.random(4000) < 0.05))
    learned = dict(
        zip(
            load_model(KIND).engine().names.parameters,
            run(KIND, values).parameters[-1, :, 0],
            strict=True,
        )
    )
    assert learned["frequency.outlier"] == pytest.approx(0.2, abs=0.05)
    assert learned["frequency.level_shift"] == pytest.approx(0.05, abs=0.025)


def test_a_short_gap_equals_missing_ticks_and_a_long_one_frees_the_level():
    values, model = noise(60), {"kind": KIND, "step": "1s"}
    values[30:36] = np.nan
    kept = np.flatnonzero(~np.isnan(values))
    gapped = run(model, values[kept], seconds=kept)
    np.testing.assert_allclose(gapped.forecast, run(KIND, values).forecast[kept], rtol=1e-9)
    late = np.arange(60) >= 30
    figures = run(model, noise(60) + 1e4 * late, seconds=np.arange(60) + 3e8 * late)
    assert figures.anomaly_score[30] < 1
    assert figures.forecast[-1, 0, 0] == pytest.approx(1e4, abs=2)


def test_a_ratio_cannot_be_learned_online():
    with pytest.raises(ModelError, match=r"outlier_ratio.*statecast fit"):
        load_model(KIND, outlier_ratio={}).stepper()


@pytest.mark.parametrize("seed", range(5))
def test_smoothing_a_long_series_finds_the_level_better_than_filtering(seed):
    truth = 1000 - 250.0 * (np.arange(300) >= 100) + 0.5 * np.arange(300)
    values = truth + 60 * np.random.default_rng(seed).normal(size=300)
    filtered, smoothed = (
        way(values, "harrison_stevens") for way in (analysis.run, analysis.smooth)
    )
    errors = [(table["state.level"] - truth).abs() for table in (smoothed, filtered)]
    assert errors[0].mean() < errors[1].mean()
    assert smoothed["state.level.stddev"].mean() < filtered["state.level.stddev"].mean()
    assert (errors[0] < 2 * smoothed["state.level.stddev"]).mean() > 0.85


@pytest.mark.parametrize(
    "before", [[7.0] * 10_000, [7.0] * 40, [3.0] * 300 + [100.0] * 300 + [7.0] * 100]
)
def test_a_step_in_a_flat_stream_is_followed_at_once_and_a_spike_is_not(before):
    stepped, spiked = (run(KIND, [*before, 8.0, *[after] * 30]) for after in (8.0, 7.0))
    np.testing.assert_allclose(stepped.predicted[-29:, 0, 0], 8, atol=0.05)
    assert stepped.revised_regimes[-30, LEVEL_SHIFT] > 0.9
    np.testing.assert_allclose(spiked.predicted[-29:, 0, 0], 7, atol=0.2)


def test_a_flat_stream_that_steps_into_slight_noise_is_followed():
    figures = run(KIND, np.r_[np.full(10_000, 7.0), 8 + 0.05 * noise(30)])
    np.testing.assert_allclose(figures.predicted[-27:, 0, 0], 8, atol=0.1)
