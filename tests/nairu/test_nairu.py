import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from statecast.analysis import ModelError, fit, load_model, plot, run, smooth
from statecast.cli.main import main
from statecast.client import Client
from tests.nairu.economies import KNOWN, TRUTH, in_statsmodels, simulate

LEARNING = {"kind": "nairu", "particles": 96}


@pytest.fixture
def data():
    return simulate(0)[0]


def command(tmp_path, data, *flags):
    data.to_csv(tmp_path / "data.csv", index_label="date")
    return main([flags[0], str(tmp_path / "data.csv"), "--model", "nairu", *flags[1:]])


@pytest.mark.parametrize("curve", ["convex", "linear"])
def test_likelihood_and_smoother_are_those_of_the_papers_matrices_in_statsmodels(data, curve):
    theirs, model = in_statsmodels(data, TRUTH, curve == "convex"), {**KNOWN, "curve": curve}
    ours = smooth(data, model)
    # The first inflation is one more diffuse value for us, and only a lag for them.
    assert fit(data, model).log_likelihood + np.log(2 * np.pi) / 2 == pytest.approx(
        theirs.llf_obs.sum(), abs=1e-8
    )
    assert_allclose(ours.log_likelihood[8:], theirs.llf_obs[8:], atol=1e-8)
    for name, row in {"trend_inflation": 0, "nairu": 2, "seasonal": 4, "gap": 7}.items():
        assert_allclose(ours[f"state.{name}"], theirs.smoothed_state[row], atol=1e-7)
        variances = theirs.smoothed_state_cov[row, row]
        assert_allclose(ours[f"state.{name}.stddev"][8:] ** 2, variances[8:], atol=1e-7)


@pytest.mark.parametrize("model", [KNOWN, LEARNING])
def test_a_prediction_has_not_seen_its_own_unemployment(data, model):
    usual = run(data[:30], model).filter(like=".predicted")
    data.iloc[29, 0] *= 3
    table = run(data[:30], model)
    assert_array_equal(table.filter(like=".predicted"), usual)
    assert table.anomaly_score.iloc[-1] > 10


@pytest.mark.parametrize(("model", "seeds", "slack"), [(KNOWN, 200, 0.03), (LEARNING, 40, 0.08)])
def test_the_true_paths_are_recovered_and_90_percent_bands_cover_them(model, seeds, slack):
    errors, scores, naive = [], [], []
    for seed in range(seeds):
        data, truth = simulate(seed, 80)
        table = smooth(data, model)
        errors.append([table[f"state.{name}"] - path for name, path in truth.items()])
        scores.append(np.array(errors[-1]) / table[[f"state.{name}.stddev" for name in truth]].T)
        naive.append(data.unemployment - truth["nairu"])
    coverage = (np.abs(scores) < 1.645).mean(axis=(0, 2))
    print(f"coverage {coverage}, error {np.std(errors):.3f}, unemployment's {np.std(naive):.3f}")
    assert_allclose(coverage, 0.9, atol=slack)
    assert np.std(errors) < 0.6 * np.std(naive)


def test_a_drifting_beta_follows_a_curve_that_flattens():
    data, _ = simulate(1, 120, betas=np.repeat([-12.0, -1.0], 60))
    table = smooth(data, {**KNOWN, "beta": {"drift": 0.2}, "particles": 128})
    assert table["parameter.beta"][20:50].mean() < -7
    assert table["parameter.beta"][90:].mean() > -4


def test_a_jump_like_2020s_passes_and_leaves_the_nairu_alone(data):
    usual, model = smooth(data, KNOWN), {**KNOWN, "gap_variance": {}}
    data.iloc[85:, 0] += 12 * 0.6 ** np.arange(15)
    found, plain = (fit(data, {**model, "disruptions": on}).model for on in (True, False))
    assert found.gap_variance == pytest.approx(TRUTH["gap_variance"], rel=0.4)
    assert plain.gap_variance > 10 * TRUTH["gap_variance"]
    table = smooth(data, found)
    assert (abs(table["state.nairu"] - usual["state.nairu"]) < usual["state.nairu.stddev"]).all()
    assert table["state.disruption"].iloc[85] == pytest.approx(12, abs=0.5)


def test_columns_go_by_position_unless_their_names_say_otherwise(data):
    usual = run(data, KNOWN)["state.nairu"]
    for other in (data.rename(columns={"unemployment": "UNRATE"}), data.iloc[:, ::-1]):
        assert_array_equal(run(other, KNOWN)["state.nairu"], usual)


def test_a_strong_season_is_no_disruption(data):
    data.unemployment += np.resize([3.0, 0, -3, 0], len(data))
    assert smooth(data, KNOWN)["state.disruption.stddev"][20:].max() < 0.01


@pytest.mark.parametrize(
    "spans", [2010, ["2010Q1", {"first": "2010-04", "last": "2010-10-01", "weight": 0}]]
)
def test_dates_of_no_weight_are_as_good_as_blank(data, spans):
    model = {**KNOWN, "curve": "linear", "disruptions": False}
    blank = data.copy()
    blank.loc["2010Q1":"2010Q4"] = np.nan
    data.loc["2010Q1":"2010Q4"] += 5
    states = [
        smooth(*one).filter(like="state.")
        for one in ((blank, model), (data, {**model, "downweight": spans}))
    ]
    assert_allclose(*states, atol=1e-4)


def test_downweighting_refuses_bad_dates_and_data_without_any(data):
    for spans, message in [("2020Q5", "expected 2020"), ({"first": 2021, "last": 2020}, "before")]:
        with pytest.raises(ModelError, match=message):
            load_model("nairu", downweight=spans)
    with pytest.raises(ValueError, match="needs dates"):
        run(data.to_numpy(), {**KNOWN, "downweight": 2020})


def test_a_regressor_takes_out_a_tax_rise(data):
    tax = pd.DataFrame({"tax": (data.index.year == 2000) * 1.0}, data.index)
    usual = smooth(data, KNOWN, inputs=tax)
    taxed = smooth(data.assign(inflation=data.inflation + 2 * tax.tax), KNOWN, inputs=tax)
    assert_allclose(taxed["state.tax"] - usual["state.tax"], 2)
    assert_allclose(taxed["state.nairu"], usual["state.nairu"])


def test_the_signal_to_noise_ratio_is_fixed_bounded_or_given_a_prior(data):
    def found(given):
        return fit(data, {**KNOWN, "signal_to_noise": given}).model.signal_to_noise

    assert found(0.5) == 0.5
    assert found({"lower": 0.2, "upper": 0.3}) == pytest.approx(0.2)
    assert found({"prior": "lognormal(-2, 0.01)"}) == pytest.approx(np.exp(-2), rel=0.02)


def test_series_may_start_and_end_apart_and_have_blanks(data):
    whole = smooth(data, KNOWN)
    data.iloc[:3, 0] = data.iloc[:10, 1] = data.iloc[-4:, 1] = data.iloc[50, 0] = np.nan
    table = smooth(data, KNOWN)
    assert (abs(table["state.nairu"] - whole["state.nairu"]) < table["state.nairu.stddev"]).all()


def test_monthly_dates_are_recognised_and_give_the_quarterly_nairu(data, tmp_path, capsys):
    data, truth = simulate(0)
    data.unemployment = truth["nairu"] + truth["gap"]
    months = data.to_timestamp().resample("MS").interpolate()
    months += 0.05 * np.random.default_rng(0).normal(size=months.shape)
    assert command(tmp_path, months, "fit", "--starts", "1") == 0
    text = capsys.readouterr().out
    assert "steps_per_year: 12" in text
    (tmp_path / "monthly.yaml").write_text(text)
    nairu = smooth(months, tmp_path / "monthly.yaml")["state.nairu"][::3].to_numpy()
    assert np.std(nairu - truth["nairu"]) < 0.6 * np.std(truth["gap"])


@pytest.mark.parametrize(("model", "words"), [(KNOWN, "leave out"), (LEARNING, "include")])
def test_the_output_says_whether_bands_include_parameter_uncertainty(
    data, model, words, tmp_path, capsys
):
    settings = [f"--set={key}={value}" for key, value in model.items()]
    assert command(tmp_path, data[:20], "run", *settings) == 0
    assert f"{words} parameter uncertainty" in capsys.readouterr().err
    assert words in plot(run(data[:20], model), model=model).get_supxlabel()


@pytest.mark.parametrize("model", [KNOWN, LEARNING])
def test_a_stream_gives_the_numbers_of_run(data, model, server, tmp_path, capsys):
    data, model = data[:30], {**model, "downweight": 1995}
    settings = [f"--set={key}={value}" for key, value in model.items()]
    assert command(tmp_path, data, "run", *settings) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype=str, index_col=0).map(float)
    with Client(server.address) as client:
        client.create_stream("economy", model)
        estimates = [
            client.observe("economy", list(values), time=time, include_state=True).estimate
            for time, values in data.to_timestamp().tz_localize("UTC").iterrows()
        ]
    assert_array_equal([one.log_likelihood for one in estimates], table.log_likelihood)
    assert_array_equal([one.states["nairu"].mean for one in estimates], table["state.nairu"])


def test_the_default_stays_sensible_through_2020(shared_data):
    us = pd.read_csv(shared_data / "us_fred_qd.csv", index_col="date", parse_dates=True)
    data = pd.concat([us.unrate, 400 * np.log(us.pcectpi).diff()], axis=1)
    table = smooth(data, "nairu")
    nairu = table["state.nairu"]
    assert nairu.between(3, 8).all()
    assert nairu.max() - nairu.min() > 1.5
    assert nairu.diff().std() < 0.25 * us.unrate[:"2019"].diff().std()
    assert np.ptp(nairu["2019":"2021"]) < 1
    assert table["state.nairu.stddev"].between(0.2, 1).all()


@pytest.mark.parametrize("prices", ["gdpctpi", "pcectpi"])
def test_no_stretch_of_us_data_in_the_right_order_is_doubted(shared_data, prices):
    us = pd.read_csv(shared_data / "us_fred_qd.csv", index_col="date")
    values, model = (
        np.column_stack([us.unrate, 100 * us[prices].pct_change(4)]),
        load_model("nairu"),
    )
    doubted = [
        (us.index[first], rows)
        for rows in (40, 80, 160)
        for first in range(0, len(us) - rows, 4)
        if model.doubts(["a", "b"], values[first : first + rows])
    ]
    assert doubted == []
