"""Wide and factor streams on a real server."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.vintages import JULY, JUNE, QUARTERLY, peer_of, peer_parameters, vintage
from statecast.analysis import fit, load_model, run
from statecast.client import Client, RefusedError
from statecast.models.reopening import open_parts, reopened, with_memory
from tests.factor.test_factor import MODEL, SPEC, TABLE


@pytest.fixture
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture(scope="module")
def fitted():
    return fit(vintage(JUNE), {"kind": "factor", "quarterly": QUARTERLY}, iterations=10).model


def test_julys_releases_and_revisions_sent_to_junes_stream_give_julys_nowcast(client, fitted):
    june, july = vintage(JUNE), vintage(JULY)
    news = july.where(july != june.reindex(july.index))
    client.create_stream("us", fitted.to_dict())
    client.observe_batch("us", june, times=june.index)
    monthly = news.assign(**dict.fromkeys(QUARTERLY, np.nan)).dropna(how="all")
    for date, values in monthly[-3:].iterrows():
        answer = client.observe("us", values, time=date + pd.Timedelta(days=20), include_state=True)
    client.observe_batch("us", monthly[:-3], times=monthly.index[:-3])
    answer = client.observe("us", monthly.iloc[-1], time=monthly.index[-1], include_state=True)

    def assert_nowcasts_are_those_of(table):
        peer = peer_of(table, fitted)
        results = peer.smooth(peer_parameters(peer, fitted), cov_type="none")
        cells = results.get_prediction("2016-06", "2016-09", information_set="smoothed")
        states = answer.estimate.states
        found = [states[f"GDPC1.{name}"] for name in ("backcast", "nowcast")]
        assert_allclose([one.mean for one in found], cells.predicted_mean.GDPC1.iloc[[0, 3]])
        variances = np.square([one.stddev for one in found])
        assert_allclose(variances, cells.var_pred_mean[[0, 3], -3, -3], atol=1e-9)

    assert_nowcasts_are_those_of(july.assign(**june[QUARTERLY]))
    quarterly = news[QUARTERLY].dropna(how="all").reindex(columns=news.columns)
    client.observe_batch("us", quarterly[:-1], times=quarterly.index[:-1])
    answer = client.observe("us", quarterly.iloc[-1], time=quarterly.index[-1], include_state=True)
    assert answer.estimate.tick_count == len(july)
    assert_nowcasts_are_those_of(july)


@pytest.mark.parametrize("month", ["2010-10-01", "2011-01-01"])
def test_a_quarterly_value_in_the_wrong_month_is_refused_with_the_reason(client, month):
    client.create_stream("us", MODEL)
    client.observe_batch("us", TABLE, times=TABLE.index)
    with pytest.raises(RefusedError, match="value 4 is quarterly"):
        client.observe("us", [np.nan, np.nan, np.nan, 2.0], time=month)
    assert client.get_stream("us").tick_count == len(TABLE)


def test_a_stream_of_a_thousand_values_gives_the_figures_of_run(client):
    random = np.random.default_rng(0)
    keys = {"transition": 0.8 * np.eye(3), "state_covariance": [1, 1, 1], "start": "stationary"}
    design, values = random.normal(size=(1000, 3)), random.normal(size=(4, 1000))
    model = load_model("linear", design=design, observation_covariance=[1] * 1000, **keys)
    client.create_stream("wide", model.to_dict())
    client.observe_batch("wide", values[:3])
    answer = client.observe("wide", values[3])
    assert answer.estimate.log_likelihood == run(values, model).log_likelihood.iloc[-1]


def test_a_stream_is_fitted_on_its_kept_rows_and_remembers_what_was_open(client):
    client.create_stream("us", MODEL)
    client.observe_batch("us", TABLE, times=TABLE.index)
    found, expected = client.fit_stream("us", SPEC), fit(TABLE, SPEC)
    assert_allclose(found.model["loadings"], expected.model.loadings)
    spec = load_model(SPEC)
    assert reopened(with_memory(expected.model, open_parts(spec))) == spec
