"""The three ways of sending ticks: their numbers, their sequences and their refusals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from statecast.models.kinds import KINDS
from statecast.models.reading import parse_model
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    TREND,
    batch,
    create,
    failure,
    forecasts,
    get,
    observe,
    offline,
    tick,
    walk,
)

APPLIED, DUPLICATE, REJECTED = pb.OUTCOME_APPLIED, pb.OUTCOME_DUPLICATE, pb.OUTCOME_REJECTED


@pytest.fixture
def server(store_settings, start_server):
    return start_server(**store_settings, rules=ALL_TREND)


def test_the_nile_through_redis_gives_the_published_likelihood(
    shared_data, redis_url, start_server
):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    volumes = np.loadtxt(shared_data / "nile.csv", delimiter=",", skiprows=1)[:, 1]
    server = start_server(redis=redis_url)
    create(server, "nile", {**LEVEL, "level_variance": 1469.1, "noise_variance": 15099})
    estimates = [observe(server, "nile", v, include_state=True).estimate for v in volumes]
    assert np.isnan(estimates[0].log_likelihood)
    assert sum(e.log_likelihood for e in estimates[1:]) == pytest.approx(-632.545625, abs=1e-6)
    peer = UnobservedComponents(volumes, "llevel", use_exact_diffuse=True)
    peer.ssm.tolerance = 0  # or it freezes the variance once that has nearly settled
    fitted = peer.filter([15099, 1469.1])
    levels = [e.states["level"] for e in estimates]
    assert_allclose([s.mean for s in levels], fitted.filtered_state[0], rtol=0, atol=1e-8)
    assert_allclose(
        [s.stddev**2 for s in levels], fitted.filtered_state_cov[0, 0], rtol=0, atol=1e-8
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_way_in_gives_the_numbers_of_an_offline_run(store_settings, start_server, kind):
    server = start_server(**store_settings, kept_ticks=8)
    example = KINDS[kind].examples[0]
    model, rng, count = parse_model({**example.options, "kind": kind}), np.random.default_rng(1), 40
    values = rng.poisson(9.0, (count, len(model.value_names))) + 1.0
    values += rng.random(values.shape) * (example.takes != "counts")
    values[7] = np.nan
    inputs, levels = rng.random((count, len(model.input_names))), [0.9, 0.1]
    expected = offline(model.to_dict(), values, inputs, [0.5, *levels])
    for name in ("unary", "streamed", "batched"):
        create(server, name, model.to_dict())

    def requests(name):
        for row in range(count):
            yield tick(name, *values[row], inputs=inputs[row], quantile_levels=levels)

    for answers in (
        map(server.stub.Observe, requests("unary")),
        server.stub.ObserveStream(requests("streamed")),
    ):
        for row, answer in enumerate(answers):
            estimate = answer.estimate
            for side in ("forecast", "predicted"):
                given = [
                    [d.mean, d.stddev, d.median, *d.quantiles] for d in getattr(estimate, side)
                ]
                assert_array_equal(given, getattr(expected, side)[row])
            assert_array_equal(estimate.volatility, expected.volatility[row])
            assert_array_equal(estimate.log_likelihood, expected.log_likelihood[row])
            assert_array_equal(estimate.anomaly_score, expected.anomaly_score[row])
            assert (estimate.tick_count, estimate.warming_up) == (row + 1, expected.warming_up[row])
        assert row == count - 1
    for rows in (slice(0, 3), slice(3, 33), slice(33, count)):
        columns = {
            "inputs": inputs[rows].ravel(),
            "quantile_levels": levels,
            "include_predicted": True,
        }
        answer = batch(server, ["batched"], values[rows].ravel(), **columns)
        assert_array_equal(answer.forecast_means, expected.forecast[rows, :, 0].ravel())
        assert_array_equal(answer.forecast_stddevs, expected.forecast[rows, :, 1].ravel())
        assert_array_equal(answer.forecast_quantiles, expected.forecast[rows, :, 3:].ravel())
        assert_array_equal(answer.predicted_quantiles, expected.predicted[rows, :, 3:].ravel())
        assert_array_equal(answer.volatilities, expected.volatility[rows].ravel())
        assert_array_equal(answer.regime_probabilities, expected.regimes[rows].ravel())
        assert_array_equal(answer.log_likelihoods, expected.log_likelihood[rows])
        assert_array_equal(answer.anomaly_scores, expected.anomaly_score[rows])
    for name in ("unary", "streamed", "batched"):
        stream = get(server, name)
        assert stream.estimate.forecast[0].mean == expected.forecast[-1, 0, 0]
        regimes = [stream.estimate.regime_probabilities[regime] for regime in stream.regime_names]
        assert_array_equal(regimes, expected.regimes[-1])


def test_a_retry_of_the_last_tick_gets_its_answer_and_an_older_one_gets_none(server):
    answers = [observe(server, "s", v, sequence=10 * i) for i, v in enumerate(walk(4), 1)]
    again = observe(server, "s", 1e6, sequence=40)
    assert (again.outcome, again.estimate) == (DUPLICATE, answers[-1].estimate)
    older = observe(server, "s", 1e6, sequence=30)
    assert (older.outcome, older.sequence, older.HasField("estimate")) == (DUPLICATE, 40, False)
    observe(server, "s", 5.0)
    assert not observe(server, "s", 1e6, sequence=40).HasField("estimate")
    assert get(server, "s").tick_count == 5


@pytest.mark.parametrize("count", [4, 400])
def test_retries_within_a_batch_and_of_a_whole_batch(server, count):
    values, sequences = walk(count), list(range(1, count + 1))
    expected = forecasts(TREND, values)
    first = batch(server, ["s"], [*values, 0, 0], sequences=[*sequences, count, 2])
    assert first.outcomes == [APPLIED] * count + [DUPLICATE] * 2
    assert_array_equal(first.forecast_means, [*expected, expected[-1], np.nan])
    second = batch(server, ["s"], values, sequences=sequences)
    assert second.outcomes == [DUPLICATE] * count
    assert_array_equal(second.forecast_means, [np.nan] * (count - 1) + [expected[-1]])
    assert not second.errors


def test_a_tick_cannot_overtake_a_failed_one(server):
    ticks = [
        tick("s", 1, sequence=4, previous_sequence=0),
        tick("s", np.inf, sequence=5, previous_sequence=4),
        tick("s", 3, sequence=6, previous_sequence=5),
        tick("s", 3, sequence=2**64 - 1, previous_sequence=4),
    ]
    answers = list(server.stub.ObserveStream(iter(ticks)))
    assert [(a.outcome, a.error.reason, a.error.index, a.sequence) for a in answers] == [
        (APPLIED, "", 0, 4),
        (REJECTED, "INVALID_VALUE", 1, 4),
        (REJECTED, "SEQUENCE_GAP", 2, 4),
        (APPLIED, "", 0, 2**64 - 1),
    ]
    assert get(server, "s").sequence == 2**64 - 1


BAD_TICKS = [
    ([np.inf], {}, "INVALID_ARGUMENT", "INVALID_VALUE", "must be finite"),
    ([1e300], {}, "INVALID_ARGUMENT", "INVALID_VALUE", "1e+300"),
    ([1, 2], {}, "INVALID_ARGUMENT", "WRONG_VALUE_COUNT", "takes 1 value per tick, got 2"),
    ([], {}, "INVALID_ARGUMENT", "WRONG_VALUE_COUNT", "got 0"),
    ([1], {"inputs": [1]}, "INVALID_ARGUMENT", "WRONG_INPUT_COUNT", "takes 0 inputs"),
    ([1], {"previous_sequence": 9}, "FAILED_PRECONDITION", "SEQUENCE_GAP", "follows sequence 9"),
    ([1], {"quantile_levels": [1]}, "INVALID_ARGUMENT", "INVALID_REQUEST", "between 0 and 1"),
    ([1], {"quantile_levels": [np.nan]}, "INVALID_ARGUMENT", "INVALID_REQUEST", "got nan"),
    ([1], {"quantile_levels": [0.5] * 129}, "INVALID_ARGUMENT", "LIMIT_EXCEEDED", "128"),
    ([1], {"time": {"seconds": 10**12}}, "INVALID_ARGUMENT", "INVALID_TIME", "2261"),
]


def test_a_bad_tick_is_refused_by_name_changes_nothing_and_creates_no_stream(server):
    batch(server, ["s"], walk(3))
    before = get(server, "s")
    for values, fields, code, reason, words in BAD_TICKS:
        for name in ("s", "new"):
            status = failure(observe, server, name, *values, **fields)
            assert status[:2] == (code, reason)
            assert words in status[2]
            [answer] = server.stub.ObserveStream(iter([tick(name, *values, **fields)]))
            assert (answer.outcome, answer.error.reason) == (REJECTED, reason)
    assert get(server, "s") == before
    assert failure(get, server, "new")[:2] == ("NOT_FOUND", "STREAM_NOT_FOUND")


def test_a_late_tick_is_refused_and_an_equal_time_is_not(server):
    observe(server, "s", 1, time={"seconds": -5, "nanos": 7})
    late = failure(observe, server, "s", 2, time={"seconds": -5, "nanos": 6})
    assert late[:2] == ("FAILED_PRECONDITION", "LATE_TICK")
    assert "1969-12-31T23:59:55.000000007; if that tick's time is wrong, `rewind`" in late[2]
    assert observe(server, "s", 2, time={"seconds": -5, "nanos": 7}).outcome == APPLIED
    assert get(server, "s").time.ToNanoseconds() == -5 * 10**9 + 7


def test_bad_ticks_keep_their_places_in_a_batch_and_fail_no_other(server):
    create(server, "level", LEVEL)
    ids = ["level", "trend", "x" * 513, "level", "trend", "level"]
    answer = batch(server, ids, [1, np.inf, 3, 4, 4, 5, 6], value_counts=[1, 1, 1, 2, 1, 1])
    assert answer.outcomes == [APPLIED, REJECTED, REJECTED, REJECTED, APPLIED, APPLIED]
    assert [(error.index, error.reason) for error in answer.errors] == [
        (1, "INVALID_VALUE"),
        (2, "INVALID_STREAM_ID"),
        (3, "WRONG_VALUE_COUNT"),
    ]
    first, second = forecasts(LEVEL, [1, 6])
    assert_array_equal(
        answer.forecast_means, [first, *[np.nan] * 4, *forecasts(TREND, [5]), second]
    )
    names = [answer.regime_sets[index].names[:] for index in answer.regime_set_indexes]
    assert names == [["steady"], [], [], [], ["steady"], ["steady"]]
    assert answer.regime_probabilities == [1, 1, 1]
    assert get(server, "level").tick_count == 2


def test_a_batch_whose_columns_disagree_fails_whole(server):
    for ids, values, columns in [
        (["a", "b"], [1, 2, 3], {}),
        (["a", "b"], [1, 2], {"sequences": [1]}),
        (["a"], [1, 2], {"sequences": [1, 2], "time_unix_nanos": [1, 2, 3]}),
        (["a", "b"], [1, 2], {"value_counts": [1, 2]}),
        (["a", "b"], [1, 2], {"inputs": [1]}),
        ([], [1], {}),
    ]:
        assert failure(batch, server, ids, values, **columns)[:2] == (
            "INVALID_ARGUMENT",
            "INVALID_REQUEST",
        )
    assert not server.stub.ListStreams(pb.ListStreamsRequest()).streams
    assert not batch(server, [], []).outcomes
    assert not batch(server, ["a"], []).outcomes


def test_concurrent_calls_of_every_sort_each_get_their_own_answers(server):
    def send(number):
        name, values, levels = f"s{number}", walk(30, number), [0.01 * (number + 1)]
        if number % 3 == 0:
            pairs = [
                batch(server, [name] * 2, pair, quantile_levels=levels)
                for pair in values.reshape(-1, 2)
            ]
            quantiles = [q for answer in pairs for q in answer.forecast_quantiles]
        else:
            ticks = (tick(name, value, quantile_levels=levels) for value in values)
            answers = (
                map(server.stub.Observe, ticks) if number % 2 else server.stub.ObserveStream(ticks)
            )
            quantiles = [q for answer in answers for q in answer.estimate.forecast[0].quantiles]
        assert_array_equal(quantiles, offline(TREND, values, levels=levels).forecast[:, 0, 2])

    with ThreadPoolExecutor(24) as threads:
        list(threads.map(send, range(24)))


def test_streams_that_each_have_their_own_model_share_a_batch(server):
    models = {f"s{number}": {**LEVEL, "noise_variance": number + 0.5} for number in range(20)}
    for name, keys in models.items():
        create(server, name, keys)
    values = walk(60).reshape(3, 20)
    means = np.reshape(batch(server, list(models) * 3, values.ravel()).forecast_means, (3, 20))
    for column, keys in enumerate(models.values()):
        assert_array_equal(means[:, column], forecasts(keys, values[:, column]))
