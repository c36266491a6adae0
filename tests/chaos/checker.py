"""Comparing what the clients were told with what the store holds, and with an offline run."""

from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from statecast.client import Outcome
from statecast.filters.frame import SEQUENCE
from statecast.filters.report import Query
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.models.reading import parse_model
from statecast.service.errors import ServiceError
from statecast.service.state.loader import Loader
from statecast.service.state.served_models import ServedModels
from statecast.service.stores.redis_store import RedisStore
from tests.chaos.feeds import MODELS

# Why a valid tick may go unapplied, or be in doubt, while faults last.
_PASSING = {
    *("", "STORE_UNAVAILABLE", "OUTCOME_UNKNOWN", "CONTENDED", "OVERLOADED", "UNREACHABLE"),
    *("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED", "INTERNAL", "UNKNOWN"),  # gRPC's own
}


class Finding(NamedTuple):
    kind: str
    stream_id: str
    detail: str


async def check(url, feeds, client, *, may_lose):
    """`may_lose` allows that Redis dropped commits, as long as their senders made up for them."""
    by_stream = defaultdict(list)
    for feed in feeds:
        by_stream[feed.stream_id].append(feed)
    store = RedisStore(url, 30)
    try:
        await store.open()
        loader, findings = Loader(store, ServedModels((), 0)), []
        for stream_id, own in by_stream.items():
            found = [*await _check_stream(loader, client, own), *_check_answers(own, may_lose)]
            findings += [Finding(kind, stream_id, detail) for kind, detail in dict(found).items()]
        listed = set(await store.list_ids("", "", 2 * len(by_stream)))
        owed = {feed.stream_id for feed in feeds if any(told.acknowledged for told in feed.told)}
        return findings + [Finding("unlisted", name, "not in the index") for name in owed - listed]
    finally:
        await store.close()


def applied_again(feed):
    """The acknowledgements that the store forgot: it later applied the same tick anew."""
    last = {}
    for told in feed.told:
        if told.outcome == Outcome.APPLIED and told.place in last:
            yield last[told.place]
        if told.outcome == Outcome.APPLIED or (told.acknowledged and told.place not in last):
            last[told.place] = told


async def _check_stream(loader, client, feeds):
    stream_id, found = feeds[0].stream_id, []
    try:
        stored, _, ticks = await loader.get_kept(stream_id)
        held = ticks.values[:, 0].tolist()
        found += check_ticks(feeds, held)
        state, _ = stored.replay(REPLAY)
    except ServiceError as error:
        if error.reason == "STREAM_NOT_FOUND":
            return list(check_ticks(feeds, []))
        return [*found, ("unreadable", str(error))]
    expected, forecasts = _offline(stream_id, held)
    expected.view(np.uint64)[SEQUENCE] = len(feeds[0].values) * feeds[0].sequenced
    served = (await client.get_stream(stream_id)).estimate
    if state.tobytes() != expected.tobytes():
        found.append(("drifted", "its state is not that of an offline run"))
    if served.tick_count != len(held) or not _same(served.forecast[0].mean, forecasts[-1]):
        found.append(("drifted", "GetStream does not give an offline run's forecast"))
    return [*found, *check_figures(feeds, held, forecasts)]


def check_ticks(feeds, held):
    """`held` is the value of every tick in the stream's record, in order."""
    counts, places = Counter(held), {value: place for place, value in enumerate(held)}
    allowed = set()
    for feed in feeds:
        for told in feed.told:
            value = feed.values[told.place]
            if told.outcome != Outcome.REJECTED:
                allowed.add(value)
            if told.acknowledged and not counts[value]:
                yield "lost", f"tick {told.place + 1} was acknowledged, and is not there"
        present = [places[value] for value in feed.values if value in places]
        if feed.sequenced and len(present) < len(feed.values):
            yield "incomplete", f"it has {len(present)} of its {len(feed.values)} ticks"
        if feed.sequenced and any(first > second for first, second in pairwise(present)):
            yield "disordered", "a tick overtook an earlier one"
    for value, count in counts.items():
        if count > 1:
            yield "twice", f"the tick at {places[value] + 1} is there {count} times"
        if value not in allowed:
            yield "phantom", f"the tick at {places[value] + 1} was refused, or never sent"


def check_figures(feeds, held, forecasts):
    places = {value: place for place, value in enumerate(held)}
    for feed in feeds:
        for told in feed.told:
            place = places.get(feed.values[told.place])
            if not (told.acknowledged and told.tick_count) or place is None:
                continue
            if told.tick_count != place + 1 or not _same(told.forecast, forecasts[place]):
                yield "misinformed", f"the answer to tick {told.place + 1} is not an offline run's"


def _check_answers(feeds, may_lose):
    for feed in feeds:
        for told in feed.told:
            if told.reason not in _PASSING and not (may_lose and told.reason == "SEQUENCE_GAP"):
                yield "refused", f"tick {told.place + 1} met {told.reason}"
        if not may_lose and any(applied_again(feed)):
            yield "reapplied", "a tick was acknowledged, and later applied anew"


@cache
def _stepper(name):
    return parse_model(MODELS[name]).stepper()


def _offline(stream_id, values):
    stepper = _stepper(stream_id.split("/")[1])
    state, ticks = stepper.start(), Ticks.of_one_stream(np.reshape(values, (-1, 1)))
    return state, stepper.step_all(state, ticks, Query()).figures().forecast[:, 0, 0]


def _same(first, second):
    return first == second or (first != first and second != second)
