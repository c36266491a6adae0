import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import impulse_responses
from statecast.cli.main import main
from tests.docs.pages import run_page
from tests.macro.test_var import steady

VAR = ["--model", "tvp_var", "--column", "a", "--column", "b", "--set", "particles=50"]
DSGE = [
    "--model",
    "dsge",
    "--column",
    "a",
    "--column",
    "b",
    "--column",
    "c",
    "--set",
    "particles=20",
]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = (steady(40) / [1, 3, 9]).set_axis(pd.period_range("1990Q1", periods=40, freq="Q"))
    table.iloc[:3, 1] = table.iloc[20, 0] = float("nan")
    table.to_csv("in.csv", index_label="date")
    return table


def output(capsys, *words):
    assert main(words) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_the_manuals_examples_run(shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(shared_data / "us_fred_qd.csv")[70:190].to_csv("fred.csv", index=False)
    run_page("docs/macro.md")
    for name in ("var.png", "responses.png", "fiscal.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("flags", [VAR, DSGE], ids=["tvp_var", "dsge"])
def test_a_stream_gives_the_numbers_of_run(flags, data, server, capsys):
    sent = output(capsys, "send", "in.csv", "--server", server.address, "--stream", "s", *flags)
    ran = output(capsys, "run", "in.csv", *flags)
    assert sent.log_likelihood.notna().sum() > 20
    pd.testing.assert_frame_equal(sent, ran[sent.columns], check_exact=True)


def test_the_command_gives_the_librarys_responses(data, capsys):
    table = output(capsys, "responses", "in.csv", *VAR, "--at", "1996Q2", "--steps", "3")
    model = {"kind": "tvp_var", "particles": 50}
    expected = impulse_responses(data[["a", "b"]], model, 3, at="1996Q2")
    assert list(table) == ["time", "shock", "variable", "step", "response", "q0.05", "q0.95"]
    assert_allclose(table[expected.columns], expected, atol=1e-9)


def test_joint_paths_have_a_row_for_each_draw_and_date(data, capsys):
    table = output(capsys, "responses", "in.csv", *VAR, "--joint", "400", "--steps", "2")
    ahead = output(capsys, "run", "in.csv", *VAR, "--forecast", "2")[-2:]
    assert table.time.tolist() == ahead.time.tolist() * 400
    assert_allclose(table.groupby("time").b.mean(), ahead["b.predicted"], atol=0.3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["in.csv", *VAR, "--at", "2050Q1"], "no row has that time"),
        (["in.csv", *VAR, "--at", "soon"], "no row has that time"),
        (["in.csv", *VAR, "--at", "1990Q4"], "still warming up"),
        (["in.csv", *VAR, "--shock", "z"], "no shock is named 'z'"),
        (["in.csv", *VAR, "--steps", "-1"], "steps must be"),
        (["in.csv", *VAR, "--joint", "0"], "draws must be"),
        (["in.csv", "--column", "a"], "needs a tvp_var or a dsge model"),
        (VAR, "still warming up"),
        (["--model", "dsge", "--set", "parameters.phi_pi=0.5"], "indeterminacy"),
    ],
)
def test_bad_input_gets_one_clear_line(words, message, data, capsys):
    assert main(["responses", *words]) == 2
    assert message in capsys.readouterr().err
