"""Creating, reading, listing, changing and deleting streams."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from statecast.models.kinds import DEFAULT_KIND, KINDS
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
    model,
    observe,
    walk,
)


def update(server, stream_id, keys=None, **fields):
    request = pb.UpdateStreamRequest(stream_id=stream_id, model=keys and model(keys), **fields)
    return server.stub.UpdateStream(request)


def delete(server, stream_id):
    return server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id=stream_id))


def pages(server, **fields):
    token = ""
    while True:
        page = server.stub.ListStreams(pb.ListStreamsRequest(page_token=token, **fields))
        yield [stream.stream_id for stream in page.streams]
        if not (token := page.next_page_token):
            return


def test_creating_again_is_fine_with_the_same_model_only(server):
    stream = create(server, "s")
    assert (stream.model.options["transform"], stream.HasField("estimate")) == ("none", False)
    observe(server, "s", 1)
    assert create(server, "s", {**TREND, "transform": "none"}).tick_count == 1
    again = pb.CreateStreamRequest(stream_id="s", model=stream.model)
    assert server.stub.CreateStream(again).tick_count == 1
    assert failure(create, server, "s", LEVEL)[:2] == ("ALREADY_EXISTS", "STREAM_EXISTS")


def test_a_bad_model_is_refused_by_name(server):
    for keys, words in [
        ({"kind": "local_levl"}, 'did you mean "local_level"'),
        ({"kind": "model.yaml"}, "unknown kind"),
        ({**LEVEL, "noise_varaince": 1}, 'did you mean "noise_variance"'),
        ({**LEVEL, "noise_variance": -1}, "noise_variance"),
        ({**LEVEL, "noise_variance": np.nan}, "noise_variance"),
        ({**LEVEL, "noise_variance": np.inf}, "noise_variance"),
    ]:
        code, reason, message = failure(create, server, "s", keys)
        assert (code, reason) == ("INVALID_ARGUMENT", "INVALID_MODEL")
        assert words in message
    assert list(pages(server)) == [[]]


def test_any_printable_id_is_its_own_stream_and_no_other_is_taken(server):
    good = [
        'up{job="api"}',
        "a",
        "a:h",
        "}{",
        "*",
        "%",
        "円\u3000ドル",
        "é" * 256,
        "👩\u200d💻",
        " a",
    ]
    for count, name in enumerate(good, 1):
        create(server, name)
        batch(server, [name], walk(count))
    assert [get(server, name).tick_count for name in good] == list(range(1, len(good) + 1))
    assert list(pages(server)) == [sorted(good, key=str.encode)]
    assert list(pages(server, prefix="*")) == [["*"]]
    for name in ["", "é" * 256 + "x", "a\nb", "a\0", "\u202eab"]:
        for call in (create, get, delete, update, lambda server, name: observe(server, name, 1)):
            _, reason, message = failure(call, server, name)
            assert (reason, message.isprintable()) == ("INVALID_STREAM_ID", True)


def test_pages_cover_a_prefix_once_and_in_order(store_settings, start_server):
    server = start_server(**store_settings, rules=ALL_TREND)
    names = [f"fx/{number}" for number in range(1_200)]
    batch(server, [*names, "fx", "fx0", "fw/"], walk(1_203))
    listed = list(pages(server, prefix="fx/", page_size=5_000))
    assert [len(page) for page in listed] == [1_000, 200]
    assert [name for page in listed for name in page] == sorted(names)
    assert list(pages(server, prefix="fx/119", page_size=11)) == [
        sorted(n for n in names if n.startswith("fx/119"))
    ]
    bad = pb.ListStreamsRequest(page_token="not a token")
    assert failure(server.stub.ListStreams, bad)[1] == "INVALID_REQUEST"


def test_the_first_rule_that_matches_gives_the_model(start_server):
    rules = [{"match": "a[1]/?", "model": LEVEL}, {"match": "a*", "model": TREND}]
    server = start_server(rules=rules)
    for name, kind in {"a[1]/x": "local_level", "a1/x": "local_trend", "ba": DEFAULT_KIND}.items():
        observe(server, name, 1)
        assert get(server, name).model.kind == kind
    assert (
        server.stub.CreateStream(pb.CreateStreamRequest(stream_id="ab")).model.kind == "local_trend"
    )


def test_a_stream_deleted_and_made_again_elsewhere_is_not_taken_for_the_cached_one(
    store_settings, start_server
):
    one, other = start_server(**store_settings), start_server(**store_settings)
    create(one, "s")
    batch(one, ["s"], [1, 2, 3], sequences=[1, 2, 3])
    delete(other, "s")
    assert failure(delete, one, "s")[0] == "NOT_FOUND"
    create(other, "s")
    batch(other, ["s"], [7, 9, 8])
    answer = observe(one, "s", 6, sequence=2)
    assert answer.outcome == pb.OUTCOME_APPLIED
    assert answer.estimate.forecast[0].mean == forecasts(TREND, [7, 9, 8, 6])[-1]


def test_a_new_model_runs_over_the_kept_ticks_and_keeps_the_sequence(store_settings, start_server):
    server, values = start_server(**store_settings, kept_ticks=20), walk(101)
    create(server, "s")
    batch(server, ["s"], values[:100], sequences=[*range(1, 11), *[0] * 90])
    stream = update(server, "s", LEVEL)
    assert (stream.model.kind, stream.sequence, stream.tick_count) == ("local_level", 10, 21)
    assert observe(server, "s", 0, sequence=10).outcome == pb.OUTCOME_DUPLICATE
    answer = observe(server, "s", values[100], sequence=11, previous_sequence=10)
    assert answer.estimate.forecast[0].mean == forecasts(LEVEL, values[79:])[-1]


def test_a_reset_forgets_all_but_the_model_and_the_sequence(server):
    create(server, "s")
    batch(server, ["s"], walk(300), sequences=range(1, 301))
    stream = update(server, "s", reset=True)
    assert (stream.tick_count, stream.kept_tick_count, stream.sequence) == (0, 0, 300)
    answer = batch(server, ["s"], [0, 1, 2, 4], sequences=range(300, 304))
    assert_array_equal(answer.forecast_means, [np.nan, *forecasts(TREND, [1, 2, 4])])


def test_a_model_that_refuses_the_kept_ticks_changes_nothing(server):
    create(server, "s")
    batch(server, ["s"], [1, -2, 3, 4])
    before, logged = get(server, "s"), {**LEVEL, "transform": "log"}
    _, reason, message = failure(update, server, "s", logged)
    assert (reason, "-2.0" in message, "reset" in message) == ("INCOMPATIBLE_MODEL", True, True)
    assert get(server, "s") == before
    assert update(server, "s", logged, reset=True).model.options["transform"] == "log"
    assert failure(update, server, "other", LEVEL)[0] == "NOT_FOUND"


@pytest.mark.parametrize("kind", KINDS)
def test_each_listed_kind_has_an_example_that_the_server_takes(start_server, kind):
    server = start_server()
    listed = server.stub.ListModelKinds(pb.ListModelKindsRequest())
    [entry] = [entry for entry in listed.kinds if entry.kind == kind]
    assert listed.default_kind == DEFAULT_KIND
    assert entry.description
    assert set(entry.example.options) <= set(entry.keys)
    request = pb.CreateStreamRequest(stream_id="s", model=entry.example)
    assert server.stub.CreateStream(request).model == entry.example
