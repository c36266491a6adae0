"""history, amend and rewind, through both clients."""

from datetime import timedelta
from itertools import islice

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import run
from statecast.client import Outcome, OutcomeUnknownError, RefusedError, Tick
from tests.service.calls import TREND

HOURS = pd.date_range("2024-01-01", periods=300, freq="h", unit="ns", name="time")
VALUES = pd.Series(100 + np.random.default_rng(0).normal(size=300), HOURS, name="y")


def fill(client, name="s", model=TREND, count=300, **options):
    client.create_stream(name, model, **options)
    client.observe_batch(name, VALUES[:count], times=HOURS[:count], sequences=range(1, count + 1))


def reason(call, *arguments, **options):
    with pytest.raises(RefusedError) as refused:
        call(*arguments, **options)
    return refused.value.reason


def test_history_is_the_table_of_run_whatever_is_amended(connect, embedded):
    fill(client := connect(embedded.address), model="auto", keep=timedelta(days=30))
    client.amend("s", put=[Tick("s", 7.0, time=HOURS[250])])
    table, expected = client.history("s").to_pandas(), run(VALUES, "auto")
    expected.insert(0, "y", VALUES.mask(HOURS[250] == HOURS, 7.0), allow_duplicates=True)
    expected = expected.loc[:, ~expected.columns.duplicated()]
    assert table.pop("sequence").tolist() == list(range(1, 301))
    assert {"y.q0.05", "y.volatility", "y.usual_upper", "anomaly_score", "incident"} < set(table)
    pd.testing.assert_frame_equal(
        table, expected[table.columns], rtol=1e-6, check_freq=False, check_dtype=False
    )
    assert client.history("s", HOURS[5], HOURS[9]).sequences.tolist() == [6, 7, 8, 9, 10]
    assert client.history("s", until=HOURS[9], last=2).sequences.tolist() == [9, 10]
    assert client.history("s", since="2030-01-01").to_pandas().empty


def test_a_long_history_comes_in_pages_and_needs_no_times(connect, embedded):
    client, values = connect(embedded.address), np.arange(25_000.0)
    client.create_stream("s", TREND, keep=25_000)
    client.observe_batch("s", values)
    table = client.history("s").to_pandas()
    assert table.y.to_dict() == dict(enumerate(values))
    assert "incident" not in table
    assert client.history("s", last=12_000).values[:, 0].tolist() == values[-12_000:].tolist()


def test_a_band_on_a_large_level_keeps_its_width(connect, embedded):
    client = connect(embedded.address)
    client.create_stream("s", TREND)
    given = client.observe_batch(
        "s", 1e12 + VALUES[:50], quantiles=[0.05, 0.95], include_predicted=True
    )
    history = client.history("s")
    widths = (history.predicted_upper - history.predicted_lower)[:, 0]
    np.testing.assert_allclose(widths, np.diff(given.predicted_quantiles)[:, 0], rtol=1e-3)


def test_a_split_whose_answer_is_lost_is_applied_once(connect, relay):
    fill(client := connect(relay.address), count=20)
    relay.faults += ["unheard", "lost"]
    assert client.amend("s", scale=(HOURS[10], 0.5)).duplicate
    impatient = connect(relay.address, retry_for=0)
    relay.faults += ["unheard"]
    with pytest.raises(OutcomeUnknownError) as doubt:
        impatient.amend("s", scale=(HOURS[10], 0.5))
    again = client.amend("s", scale=(HOURS[10], 0.5), amendment_id=doubt.value.amendment_id)
    assert again.duplicate
    assert client.history("s").values[9:11, 0].tolist() == [VALUES.iloc[9] / 4, VALUES.iloc[10]]


def test_a_client_numbers_its_ticks_rightly_after_each_correction(connect, embedded):
    client = connect(embedded.address, number_ticks=True)

    def observe(place):
        answer = client.observe("s", 100.0, time=HOURS[place])
        assert answer.outcome == Outcome.APPLIED
        return answer.sequence, answer.estimate.tick_count

    fill(client, count=10)
    client.rewind("s", tick_count=5)
    assert observe(6) == (11, 6)
    client.amend("s", put=[Tick("s", 100.0, time=HOURS[5], sequence=20)])
    assert observe(7) == (21, 8)
    assert client.update_stream("s", reset=True, sequence=0, dry_run=True).sequence == 0
    assert observe(8) == (22, 9)
    client.update_stream("s", reset=True, sequence=0)
    assert observe(0) == (1, 1)


def test_late_ticks_are_marked_in_a_batch(connect, embedded):
    client, order = connect(embedded.address), [0, 1, 3, 4, 2, 5]
    client.create_stream("s", {**TREND, "late": "insert"})
    answers = client.observe_batch("s", VALUES.iloc[order], times=HOURS[order])
    assert (answers.errors, answers.inserted.nonzero()[0].tolist()) == ({}, [4])
    assert client.history("s").values[:, 0].tolist() == VALUES[:6].tolist()
    expected = run(VALUES[:7], TREND)["y.predicted"].iloc[-1]
    assert client.forecast("s").steps[0].forecast[0].mean == expected


def test_a_span_is_ignored_by_every_present_stream_of_a_prefix(connect, embedded):
    client = connect(embedded.address)
    for name in ("a/1", "a/2", "b"):
        fill(client, name, count=10)
    done = client.amend(prefix="a/", ignore=[(HOURS[8], HOURS[11])])
    assert (done.stream, done.stream_count, done.errors) == (None, 2, {})
    answers = client.observe_batch(["a/1", "a/2", "b"], [1e6] * 3, times=HOURS[11])
    assert (answers.forecast_means > 1000).tolist() == [False, False, True]
    assert client.get_stream("a/2").ignored == [(HOURS[8], HOURS[11])]
    client.amend(prefix="a/", heed=[(HOURS[9], HOURS[20])])
    assert client.history("a/1").to_pandas().ignored.to_numpy().nonzero()[0].tolist() == [8]
    assert reason(client.amend, prefix="a/", drop=[HOURS[3]]) == "INVALID_REQUEST"


def test_a_watcher_is_told_of_changes_and_goes_on_by_its_cursor(connect, embedded):
    fill(client := connect(embedded.address), count=5)
    *_, last = islice(client.watch("s", past_ticks=5, include_changes=True), 5)
    client.rewind("s", tick_count=2, amendment_id="undo")
    client.observe("s", 7.0, time=HOURS[3])
    change, tick = islice(client.watch("s", after_cursors={"s": last.cursor}), 2)
    assert (change.change.kind, change.change.amendment_id) == ("rewind", "undo")
    assert (tick.change, tick.values, tick.estimate.tick_count) == (None, [7.0], 3)
    assert last.cursor < change.cursor < tick.cursor


def test_a_correction_that_cannot_be_made_says_why_and_changes_nothing(connect, start_server):
    fill(client := connect(start_server(kept_ticks=20).address))
    client.observe_batch("s", [1.0, 2.0], times=[HOURS[-1]] * 2)
    before, good = client.get_stream("s"), {"drop": [HOURS[-2]]}
    with pytest.raises(RefusedError, match=str(before.earliest_time)[:13]) as refused:
        client.amend("s", put=[Tick("s", 1.0, time=HOURS[0])], **good)
    assert refused.value.reason == "BEYOND_KEPT"
    for parts, expected in [
        ({"put": [Tick("s", 1.0, time=HOURS[-1])], **good}, "AMBIGUOUS_TICK"),
        ({"put": [Tick("s", [1.0, 2.0], time=HOURS[-3])], **good}, "WRONG_VALUE_COUNT"),
        ({"put": [Tick("s", np.inf, time=HOURS[-3])], **good}, "INVALID_VALUE"),
        ({"drop": [HOURS[-2], HOURS[-2] + pd.Timedelta("1s")]}, "TICK_NOT_FOUND"),
        ({"ignore": [(HOURS[-2], HOURS[-3])], **good}, "INVALID_REQUEST"),
        *(({"scale": (HOURS[-2], bad)}, "INVALID_REQUEST") for bad in (0, np.nan, np.inf, "2")),
        ({"put": [Tick("other", 1.0, time=HOURS[-3])]}, "INVALID_REQUEST"),
        ({"put": [Tick("s", 1.0)]}, "INVALID_REQUEST"),
        ({"ignore": (HOURS[-3], HOURS[-2])}, "INVALID_REQUEST"),
        ({"drop": [None]}, "INVALID_REQUEST"),
        ({}, "INVALID_REQUEST"),
    ]:
        assert reason(client.amend, "s", **parts) == expected, parts
    assert reason(client.rewind, "s", tick_count=3) == "BEYOND_KEPT"
    assert reason(client.rewind, "s") == "INVALID_REQUEST"
    assert reason(client.update_stream, "s", keep="a while") == "INVALID_REQUEST"
    assert reason(client.amend, "absent", **good) == "STREAM_NOT_FOUND"
    assert client.get_stream("s") == before
