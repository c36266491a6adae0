"""Valid data that are not what a model means by its values get a warning, and others get none."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata

from statecast.analysis import load_model, run
from statecast.cli.main import main
from statecast.models.kinds import KINDS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DSGE = load_model("dsge", particles=8)
NAIRU = load_model("nairu", **KINDS["nairu"].examples[0].options)


@pytest.fixture(scope="module")
def data():
    table = macrodata.load_pandas().data
    return table.assign(gdp_growth=400 * np.log(table.realgdp).diff())


@pytest.mark.parametrize("base", ["three_equation", "rule_of_thumb"])
def test_dsge_doubts_levels_unless_it_is_told_of_them(data, base):
    model = load_model("dsge", base=base, particles=2)
    levels = data[["realgdp", "cpi", "tbilrate"]]
    with pytest.warns(UserWarning, match="under `levels`") as caught:
        run(levels, model)
    assert [str(one.message).split("'")[1] for one in caught] == ["realgdp", "cpi"]
    assert caught[0].filename == __file__
    run(levels, load_model(model, levels=["growth", "inflation"]))


def test_dsge_doubts_no_two_years_of_us_growth_rates(data):
    rates = data[["gdp_growth", "infl", "tbilrate"]]
    windows = [rates[first : first + 8].to_numpy() for first in range(len(rates))]
    assert [doubt for one in windows for doubt in DSGE.doubts(list(rates), one)] == []


def test_dsge_doubts_a_log_level_where_it_means_a_deviation(data):
    model = {"kind": "dsge", "equations": "e ~ normal(0, 0.01)\ny = 0.9 * y[-1] + e"}
    with pytest.warns(UserWarning, match="about 0, give or take 0.023"):  # 0.01 / sqrt(0.19)
        run(np.log(data.realgdp), model)
    run(np.log(data.realgdp).diff(), model)


@pytest.mark.parametrize(
    "names", [("infl", "unemp"), ("inflation", "u"), ("pi", "UNRATE"), ("core_cpi_yoy", "rate")]
)
def test_nairu_doubts_columns_whose_names_are_swapped(names):
    table = pd.DataFrame([[2.0, 5.0], [2.5, 5.1]], columns=names)
    assert "swapped" in NAIRU.doubts(names, table.to_numpy())[0]
    assert not NAIRU.doubts(names[::-1], table.to_numpy()[:, ::-1])


def test_nairu_doubts_unemployment_below_zero(data):
    run(data[["unemp", "infl"]].to_numpy(), NAIRU)
    with pytest.warns(UserWarning, match="below 0. Are they swapped"):
        run(data[["infl", "unemp"]].to_numpy(), NAIRU)


def test_the_command_line_warns_once_and_goes_on(data, tmp_path, capsys):
    data[:20].to_csv(file := tmp_path / "us.csv", index_label="row")
    words = ["run", str(file), "--model", "nairu", "--set", "particles=8", "--time", "row"]
    assert main([*words, "--column", "infl", "--column", "unemp"]) == 0
    out, err = capsys.readouterr()
    assert err.count("Are they swapped?") == 1
    assert len(out.splitlines()) == 21
