"""The server and the commands give the library's covariance and portfolio."""

import asyncio
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.markets import simulated_market
from statecast.cli.main import main
from statecast.client import AsyncClient, Client, RefusedError
from tests.covariance.books import fed, model, names, prices_of

PRICES = prices_of(simulated_market(4, 150))
MODEL = model(4, transform="log_return")


@pytest.fixture
def client(server):
    with Client(server.address) as client:
        client.create_stream("book", MODEL)
        client.observe_batch("book", PRICES)
        yield client


def test_the_server_gives_the_librarys_figures(server, client):
    live, weights = fed(PRICES, transform="log_return"), {"s3": -1.0, "s0": 2.0}
    assert_array_equal(client.covariance("book"), live.covariance())

    async def ask():
        async with AsyncClient(server.address) as other:
            return await other.portfolio("book", [2, 0, 0, -1], [0.01, 0.95], steps=3)

    expected = live.portfolio(weights, [0.01, 0.95], 3)
    for found in (client.portfolio("book", weights, [0.01, 0.95], 3), asyncio.run(ask())):
        for name, figure in vars(expected).items():
            assert_array_equal(getattr(found, name), figure)
        assert (found.tick_count, found.warming_up) == (150, False)


def test_a_bad_portfolio_is_refused_by_name(client):
    client.create_stream("empty", MODEL)
    for arguments, message in [
        (("book", [1, 2]), "needs 4 weights, one for each value; got 2"),
        (("book", [1, np.inf, 0, 0]), "the weight of 's1' must be finite"),
        (("book", {"s7": 1}), "no value 's7'"),
        (("book", [[1, 2]]), "a list of numbers"),
        (("book", [1] * 4, [1.5]), "a level of risk"),
        (("book", [1] * 4, [0.01] * 9), "the limit is 8 levels"),
        (("book", [1] * 4, [0.01], 1001), "1 to 1,000 steps"),
        (("empty", [1] * 4), "too few ticks"),
    ]:
        with pytest.raises(RefusedError, match=message):
            client.portfolio(*arguments)


@pytest.mark.parametrize(
    ("transform", "keep"), [("log_return", None), ("difference", None), ("difference", 5_000)]
)
def test_a_split_of_one_asset_leaves_the_others_alone(server, transform, keep):
    prices, days = prices_of(simulated_market(4, 4_000)), pd.date_range("2000-01-01", periods=4_000)
    prices[:-1, 3] = prices[-5:, 2] = np.nan
    sent = prices.copy()
    sent[:-2] *= [1, 3, 2, 5]
    with Client(server.address) as client:
        client.create_stream("split", model(4, transform=transform), keep=keep)
        client.observe_batch("split", sent, times=days)
        for factors, message in [
            ({"s9": 2}, "no value 's9'"),
            ({"s1": 0}, "above 0"),
            ({}, "name"),
        ]:
            with pytest.raises(RefusedError, match=message):
                client.amend("split", scale=(days[-2], factors))
        scale = days[-2], {"s1": 1 / 3, "s3": 0.2}
        if transform == "difference" and not keep:
            with pytest.raises(RefusedError, match="only under log_return"):
                client.amend("split", scale=scale)
            return
        client.amend("split", scale=scale)
        words = ["amend", "split", "--scale", str(days[-2].date()), "s2=0.5"]
        assert main([*words, "--server", server.address]) == 0
        assert_allclose(client.history("split", since=days[-20]).values, prices[-20:])
        client.observe("split", prices[-6], time=days[-1] + pd.Timedelta("1D"))
        expected = fed(np.vstack([prices, prices[-6]]), transform=transform).covariance()
        assert_allclose(client.covariance("split"), expected, rtol=1e-7)


def test_the_commands_ask_a_file_or_a_stream_alike(start_server, tmp_path, capsys):
    table = pd.DataFrame(PRICES, pd.bdate_range("2024-01-01", periods=150, name="date"), names(4))
    table.iloc[:40, 2] = np.nan
    table.to_csv(file := str(tmp_path / "prices.csv"))
    at, logs = ["--server", start_server().address], ["--set", "transform=log_return"]
    assert main(["send", file, "--stream", "book", "--model", "covariance", *logs, *at]) == 0
    live, printed = fed(table.to_numpy(), transform="log_return"), []
    for source in ([file, *logs], ["--stream", "book", *at]):
        for words in (["covariance"], ["portfolio", "--weights", "s1=0.5,s2=-1"]):
            capsys.readouterr()
            assert main([*words, *source]) == 0
            printed.append(pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0))
    risk = live.portfolio([0, 0.5, -1, 0])
    for matrix, rows in (printed[:2], printed[2:]):
        assert_allclose(matrix.loc[names(4), names(4)], live.covariance())
        assert_allclose(rows.volatility, [risk.volatility, *risk.contributions])
        assert rows.loc["portfolio", "value_at_risk0.01"] == pytest.approx(risk.value_at_risk[0])


def test_a_tick_of_500_assets_writes_little_more_than_its_values(start_redis, start_server):
    redis, returns = start_redis(), simulated_market(500, 90)
    with Client(start_server(redis=redis.url).address) as client:
        client.create_stream("wide", model(500))
        client.observe_batch("wide", returns[:30])
        written = []
        for today in returns[30:]:
            before = redis.client.info("stats")["total_net_input_bytes"]
            client.observe("wide", today)
            written.append(redis.client.info("stats")["total_net_input_bytes"] - before)
        assert_array_equal(client.covariance("wide"), fed(returns).covariance())
        assert client.portfolio("wide", np.ones(500), steps=10).value_at_risk[0] < 0
    state_bytes = 16 * 500**2
    assert np.median(written) < 30_000
    assert np.mean(written) < state_bytes / 10
