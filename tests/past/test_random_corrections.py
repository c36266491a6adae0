"""However its past is corrected, a stream is an offline filter over the corrected ticks."""

import itertools
from collections import Counter

import pytest

from statecast.client import Client
from statecast.models.kinds import KINDS
from tests.kinds.cases import Case, cases
from tests.past.scenario import Scenario
from tests.service.fixtures import ServerThread

KEPT_TICKS = 8


class Replicas:
    """Two servers on one store, each with a client."""

    def __init__(self, settings):
        self._settings, self.next_number = settings, itertools.count().__next__
        self._servers, self.clients = [None, None], [None, None]
        for place in range(2):
            self.restart(place)

    def restart(self, place):
        self.stop(place)
        self._servers[place] = ServerThread(kept_ticks=KEPT_TICKS, **self._settings)
        self.clients[place] = Client(self._servers[place].address)

    def stop(self, place):
        if self._servers[place]:
            self.clients[place].close()
            self._servers[place].stop()


@pytest.fixture(scope="module", params=["redis", "sqlite"])
def replicas(request, tmp_path_factory):
    settings = {"data_dir": tmp_path_factory.mktemp("streams")}
    if request.param == "redis":
        (redis := request.getfixturevalue("shared_redis")).client.flushall()
        settings = {"redis": redis.url}
    yield (replicas := Replicas(settings))
    for place in range(2):
        replicas.stop(place)


def play(replicas, case, seed, steps, *, keep=20, incidents=False, first_ticks=10):
    scenario = Scenario(replicas, case, seed, keep=keep, incidents=incidents)
    scenario.run(steps, first_ticks)
    return scenario.done


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_what_it_would_have_been(replicas, kind):
    done = play(replicas, Case(kind, KINDS[kind].examples[0]), list(KINDS).index(kind), 6)
    assert done["amend"] + done["rewind"]


def test_every_sort_of_correction_mixes_with_the_others(replicas):
    done = Counter()
    for seed, kind in enumerate(["auto", "local_level"]):
        case = Case(kind, KINDS[kind].examples[0])
        done += play(replicas, case, seed, 50, keep=40, incidents=True, first_ticks=150)
    wanted = {"drop", "scale", "put", "ignore", "rewind", "rescale", "adopt", "change_model"}
    assert wanted | {"retry", "trimmed", "BEYOND_KEPT"} <= set(done)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 104))
@cases()
def test_every_example_through_a_long_past(replicas, case, seed):
    keep, first_ticks = [(8, 5), (20, 10), (60, 150), (400, 300)][seed % 4]
    play(replicas, case, seed, 60, keep=keep, incidents=seed % 4 > 1, first_ticks=first_ticks)
