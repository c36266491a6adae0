"""`factor` on the New York Fed's data of 2016, beside statsmodels' DynamicFactorMQ."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.vintages import (
    FEW,
    JULY,
    JUNE,
    QUARTERLY,
    peer_of,
    peer_parameters,
    standardising,
    vintage,
)
from statecast.analysis import Filter, TickError, fit, forecast, run, smooth

KEYS = {"kind": "factor", "quarterly": QUARTERLY[:2]}
BLOCKS = {"labour": ["UNRATE", "PAYEMS", "ULCNFB"], "demand": ["RSAFS", "TTLCONS", "GDPC1"]}


@pytest.fixture(scope="module")
def june():
    return vintage(JUNE).loc["2000":, FEW]


@pytest.fixture(scope="module")
def fitted(june):
    return fit(june, KEYS)


def peer_at(table, model):
    peer = peer_of(table, model)
    return peer.smooth(peer_parameters(peer, model), cov_type="none")


@pytest.mark.parametrize(
    "keys",
    [{}, {"idiosyncratic": "white"}, {"factors": 2, "factor_order": 6}, {"blocks": BLOCKS}],
)
def test_the_likelihood_and_the_blank_cells_are_those_of_statsmodels(june, keys):
    holed = june.mask(np.random.default_rng(0).random(june.shape) < 0.1)
    holed.iloc[40:70, 0] = np.nan
    found = fit(holed, KEYS | keys, iterations=4)
    table, peer = smooth(holed, found.model), peer_at(holed, found.model)
    expected = peer.llf - standardising(holed, found.model)
    assert_allclose([found.log_likelihood, table.log_likelihood.sum()], expected, rtol=1e-10)
    cells, blank = peer.get_prediction(information_set="smoothed"), holed.isna().to_numpy()
    for column, theirs in (("smoothed", cells.predicted_mean), ("smoothed_stddev", cells.se_mean)):
        ours = table.filter(regex=rf"\.{column}$").to_numpy()
        assert_allclose(ours[blank], np.asarray(theirs)[blank], rtol=1e-6, atol=1e-7)


def test_all_29_series_have_the_likelihood_of_statsmodels():
    table = vintage(JUNE)
    model = fit(table, KEYS | {"quarterly": QUARTERLY}, iterations=4).model
    peer = peer_of(table, model)
    expected = peer.loglike(peer_parameters(peer, model)) - standardising(table, model)
    assert_allclose(run(table, model).log_likelihood.sum(), expected, rtol=1e-10)


def test_the_fit_is_a_maximum_and_above_that_of_statsmodels(june, fitted):
    peer = peer_of(june, fitted.model)
    with warnings.catch_warnings(action="ignore"):
        theirs = peer.fit(return_params=True, tolerance=1e-5)
    ours = peer_parameters(peer, fitted.model)
    assert fitted.converged
    assert peer.loglike(ours) > peer.loglike(theirs)
    for nudge in 0.01 * ours * np.eye(len(ours)):
        assert (
            max(peer.loglike(ours + nudge), peer.loglike(ours - nudge)) < peer.loglike(ours) + 1e-3
        )


@pytest.mark.parametrize("month", ["2016-01", "2016-02", "2016-03"])
def test_the_nowcast_and_the_backcast_are_this_quarter_and_the_last(june, fitted, month):
    known = june.loc[:month].copy()
    known.loc["2015-12":, "GDPC1"] = np.nan
    last = run(known, fitted.model).iloc[-1]
    cells = smooth(known.reindex(june.index[:-3]), fitted.model)
    for state, date in (("nowcast", "2016-03-01"), ("backcast", "2015-12-01")):
        assert_allclose(
            last[[f"state.GDPC1.{state}", f"state.GDPC1.{state}.stddev"]],
            cells.loc[date, ["GDPC1.smoothed", "GDPC1.smoothed_stddev"]],
        )
    if month != "2016-03":
        ahead = forecast(known, fitted.model, 2).loc["2016-03-01", "GDPC1.predicted"]
        assert ahead == pytest.approx(last["state.GDPC1.nowcast"])


def test_a_filter_merges_julys_releases_and_revisions_into_junes_rows(june, fitted):
    july, live = vintage(JULY).loc["2000":, FEW].dropna(how="all"), Filter(fitted.model)
    live.observe_many(june)
    news = july.where(july != june.reindex(july.index)).dropna(how="all")
    for date, values in news[::-1].iterrows():
        live.observe(values.where(np.arange(8) < 3), time=date + pd.Timedelta(days=27, hours=9))
        estimate = live.observe(values.where(np.arange(8) >= 3), time=date)
    expected = run(july, fitted.model).iloc[-1]
    assert len(news) > 10
    assert estimate.tick_count == len(july)
    assert estimate.states["GDPC1.nowcast"].mean == pytest.approx(expected["state.GDPC1.nowcast"])
    with pytest.raises(TickError, match="no longer has the row"):
        Filter.from_bytes(live.to_bytes()).observe(july.iloc[-1], time=july.index[-1])
