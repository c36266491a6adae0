"""The commands of a stream's past, and what `send` and the follower make of it."""

import io
import json
import shlex
import time

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import run
from statecast.cli.main import main
from statecast.client import Client
from tests.docs.pages import run_page
from tests.service.calls import ALL_TREND, TREND
from tests.watching.test_following import standing_in, success

DAYS = pd.date_range("2024-01-01", periods=40, name="date")
VALUES = pd.Series(np.random.default_rng(0).normal(100, size=40).round(2), DAYS, name="y")


class Shell:
    def __init__(self, address, capsys):
        self.client, self._address, self._capsys = Client(address), address, capsys

    def __call__(self, line):
        status = main([*shlex.split(line), "--server", self._address])
        self.out, self.err = self._capsys.readouterr()
        return status

    def send(self, table, flags="", **writing):
        table.to_csv("in.csv", **writing)
        return self(f"send in.csv --stream s --quiet {flags}")

    def cure(self):
        """Run the command that the last message named."""
        return self(self.err.split("`")[1].removeprefix("statecast "))

    def holds(self, values, name="s"):
        expected = run(np.r_[values, np.nan], TREND)["y.predicted"].iloc[-1]
        return self.client.forecast(name).steps[0].forecast[0].mean == expected


@pytest.fixture
def shell(start_server, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)  # the follower would take SIGTERM
    rules = [{"match": "month/*", "keep": "30d"}, *ALL_TREND]
    shell = Shell(start_server(rules=rules, kept_ticks=10).address, capsys)
    with shell.client:
        yield shell


def test_each_part_of_an_amendment_has_its_flag(shell):
    assert shell("create s --keep 100") == shell.send(VALUES) == 0
    parts = "--put 2024-02-01 -5 --put sequence=35 nan --drop 2024-02-03 --scale 2024-02 2"
    for _ in range(2):
        assert shell(f"amend s {parts} --ignore 2024-01-03 2024-01-04 --amendment-id mine") == 0
    assert "nothing changed" in shell.err
    assert shell("rewind s --time 2024-02-07") == 0
    expected = VALUES.where(DAYS >= "2024-02", 2 * VALUES).drop(pd.Timestamp("2024-02-03"))
    expected[["2024-02-01", "2024-02-04", "2024-01-03", "2024-01-04"]] = -5, *[np.nan] * 3
    assert shell.holds(expected[:"2024-02-07"])
    assert shell("history s --since 2024-01-31 --until 2024-02-01") == 0
    table = pd.read_csv(io.StringIO(shell.out))
    assert table.y.tolist() == [2 * VALUES["2024-01-31"], -5]
    issued = run(VALUES, TREND)["y.predicted"][30:32]
    np.testing.assert_allclose(table["y.predicted"], issued, rtol=1e-6)
    assert shell("streams --show s") == 0
    assert [change["kind"] for change in json.loads(shell.out)["changes"]] == [
        "amendment",
        "rewind",
    ]
    assert shell("amend --prefix none/ --ignore 2030 2031") == 1
    for bad in ("s", "s --drop yesterday", "s --put 2024-02-01 x", "--prefix s --drop 2024"):
        assert (shell(f"amend {bad}"), shell.err.count("\n")) == (2, 1)


def test_update_changes_one_key_in_place_and_a_dry_run_nothing(shell):
    shell.send(VALUES)
    assert shell("update s --set noise_variance=3 --dry-run") == 0
    assert shell.holds(VALUES)
    assert shell("update s --set late=insert --keep-state --keep 30d") == 0
    stream = shell.client.get_stream("s")
    assert (stream.tick_count, stream.keep, stream.model["late"]) == (40, "30d", "insert")
    assert shell.holds(VALUES)


@pytest.mark.parametrize("dated", [True, False])
def test_a_revised_file_amends_only_what_differs(shell, dated):
    first, revised = VALUES[:35].copy(), VALUES.copy()
    first.iloc[[4, 20]], revised.iloc[[4, 9]] = np.nan, (np.nan, 5.0)
    if dated:
        first = first.drop(DAYS[[0, 30]])
    options = {"index": dated, "na_rep": "NaN"}
    assert shell.send(first, "--keep 1y" if dated else "--keep 100", **options) == 0
    assert shell.send(revised, "--amend", **options) == 0
    assert f"sent 5 rows to 's'; amended {4 if dated else 2} of the 35" in shell.err
    assert shell.holds(revised)
    assert shell.send(revised, "--amend", **options) == 0
    assert "amended 0 of the 40" in shell.err
    assert len(shell.client.get_stream("s").changes) == 1


def test_rows_that_are_no_longer_kept_are_counted_and_left(shell):
    shell.send(VALUES)
    kept = shell.client.get_stream("s").kept_tick_count
    assert shell.send(VALUES + 1, "--amend") == 0
    assert f"{40 - kept} are no longer kept" in shell.err
    assert shell.holds(np.r_[VALUES[:-kept], VALUES[-kept:] + 1])


def test_send_says_why_it_sent_nothing_and_its_cures_work(shell):
    shell.send(VALUES[:30])
    assert shell.send(VALUES[:30]) == 0
    assert "nothing was sent, as no row is new" in shell.err
    shell.client.observe("s", 1.0, time="2204-01-31")
    assert shell.send(VALUES) == 1
    assert "2204-01-31" in shell.err
    assert shell.cure() == shell.send(VALUES) == 0
    assert shell.holds(VALUES)
    assert shell("update s --reset") == 0
    assert shell.send(VALUES) == 1
    assert "was reset but kept its sequence" in shell.err
    assert shell.cure() == shell.send(VALUES) == 0
    assert shell.holds(VALUES)


def test_the_follower_keeps_a_week_and_loads_it_again_after_a_full_reset(shell):
    now = int(time.time()) // 60 * 60
    samples = [[now - 60 * (50 - place), str(value)] for place, value in enumerate(VALUES)]

    def answer(_, form):
        if "start" not in form:
            return success([now, str(now)])
        within = [one for one in samples if float(form["start"]) <= one[0] <= float(form["end"])]
        return success([{"metric": {"__name__": "m"}, "values": within}] if within else [])

    with standing_in(answer) as url:
        follow = f"follow-prometheus {url} m --once --quiet --backfill 1h"
        assert shell(follow) == 0
        assert "1 new stream will keep 7d of ticks, about 1.0 MB" in shell.err
        assert len(shell.client.history("m")) == 40
        assert shell(f"{follow} --prefix month/") == shell(f"{follow} --prefix 1/ --keep 1h") == 0
        keeps = [shell.client.get_stream(name).keep for name in ("m", "month/m", "1/m")]
        assert keeps == ["7d", "30d", "1h"]
        assert shell("update m --reset") == shell(follow) == 0
        assert "was reset but kept its sequence" in shell.err
        assert shell.client.get_stream("m").tick_count == 0
        assert shell.cure() == shell(follow) == 0
        assert shell.holds(VALUES, "m")


def test_the_manual_runs_and_its_stream_ends_reset(start_server):
    names = run_page("docs/past.md", start_server().address)
    assert 1000 in names["past"].y[names["past"].anomaly_score > 3].tolist()
    assert names["done"].stream.estimate.forecast[0].mean == pytest.approx(100, abs=1)
    with names["client"] as client:
        assert client.resume("load") == 0
