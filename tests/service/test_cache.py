"""The cache against a dictionary, and the Python that a batch runs."""

import ctypes
import sys
import threading

import numpy as np
import pytest

from statecast.models.reading import parse_model
from statecast.service.state.cache import StreamCache
from statecast.service.state.entries import ADDRESS, END, state_at
from statecast.service.state.served_models import ServedModels
from statecast.service.ticks import batcher
from tests.service.calls import ALL_TREND, LEVEL, TREND, batch


@pytest.mark.parametrize("seed", range(5))
def test_a_stream_is_as_it_was_left_or_gone_and_a_held_one_never_goes(seed):
    random, served, limit = np.random.default_rng(seed), ServedModels([], 10), 400_000
    models = [served.serve(parse_model(keys)) for keys in (LEVEL, TREND, {})]
    cache, known = StreamCache(limit), {}
    [held] = cache.add(["held"], models[0])
    for turn in range(1, 200):
        names = [f"s{number}" for number in random.choice(1_500, 40, replace=False)]
        for name, slot in zip(names, cache.hold(names), strict=True):
            if slot:
                model, entry = cache.models[slot], cache.entries[slot]
                assert (model, entry[END], state_at(int(entry[ADDRESS]), model)) == known[name]
        if new := [name for name in names if not cache.slot_of(name)]:
            cache.add(new, models[random.choice(3, p=[0.45, 0.45, 0.1])])
        slots = cache.find(names)
        entries = cache.entries[slots]
        entries[:, END] = turn
        for name, model, entry in zip(names, cache.models[slots], entries, strict=True):
            known[name] = model, turn, random.bytes(len(model.start))
            ctypes.memmove(int(entry[ADDRESS]), known[name][2], len(model.start))
        cache.keep(slots, entries)
        cache.drop(names[0])
        cache.drop("held")
        assert cache.bytes <= limit
        assert (cache.slot_of("held"), cache.slot_of(names[0])) == (held, 0)
    cache.free(np.setdiff1d(cache.find(["held", *known]), [0]))
    assert (len(cache), cache.bytes) == (0, 0)


def test_a_usual_batch_runs_no_python_for_each_stream(redis_url, start_server, monkeypatch):
    monkeypatch.setattr(batcher, "LONG_SECONDS", 1.0)  # so that both sizes take one way
    lines, counts = [0], []

    def count(frame, event, _):
        lines[0] += event == "line"
        return count if "statecast" in frame.f_globals.get("__name__", "") else None

    threading.settrace(count)
    try:
        server = start_server(redis=redis_url, rules=ALL_TREND)
    finally:
        threading.settrace(sys.gettrace())
    for streams in (100, 2_000):
        names, runs = [f"{streams}/{number}" for number in range(streams)], []
        for _ in range(4):
            lines[0] = 0
            assert not batch(server, names, np.ones(streams)).errors
            runs.append(lines[0])
        counts.append(min(runs))
    assert 0 < counts[1] < counts[0] + 200
