"""Stored streams meet a release with a later layout, or with a newer key."""

from contextlib import contextmanager

import numpy as np
import pytest

from statecast.filters.linear.engine import LinearEngine
from statecast.models.kinds import KINDS
from statecast.models.kinds.local import LocalLevel
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    TREND,
    batch,
    create,
    failure,
    forecasts,
    get,
    observe,
    smooth,
    walk,
)
from tests.versions.test_newer_keys import ASKED, Toy


@pytest.fixture
def later_release(monkeypatch):
    """Within it, the linear engine has a second layout. Gives the states that were upgraded."""

    @contextmanager
    def release():
        upgraded = []
        with monkeypatch.context() as patch:
            patch.setattr(LinearEngine, "upgrades", (lambda rest: upgraded.append(rest) or rest,))
            yield upgraded

    return release


def test_a_new_replica_upgrades_what_it_writes_and_an_old_one_then_refuses_it(
    store_settings, start_server, later_release
):
    values, old = walk(260), start_server(**store_settings)
    for name in ("written", "read"):
        create(old, name)
        for part in np.split(values[:250], 10):
            batch(old, [name], part)
    exported = old.stub.ExportStreams(pb.ExportStreamsRequest(prefix="written")).streams
    with later_release() as upgraded:
        new = start_server(**store_settings)
        assert get(new, "read").tick_count == 250
        answers = [observe(new, "written", value).estimate for value in values[250:]]
        assert upgraded
        assert [each.forecast[0].mean for each in answers] == list(forecasts(TREND, values)[250:])
        assert len(smooth(new, "written").ticks) >= 200  # from a checkpoint in the first layout
    _, reason, message = failure(observe, old, "written", 1)
    assert (reason, "newer statecast" in message) == ("INCOMPATIBLE_RECORD", True)
    assert observe(old, "read", 1).estimate.tick_count == 251
    with later_release():
        assert get(new, "written").tick_count == 260
        request = pb.ImportStreamsRequest(streams=exported, replace=True)
        assert not new.stub.ImportStreams(request).errors
        assert observe(new, "written", values[250]).estimate == answers[0]


def test_a_start_up_call_goes_on_working_when_its_kind_gains_keys(
    store_settings, start_server, monkeypatch
):
    class Released(LocalLevel):
        kind: str = "toy"

    monkeypatch.setitem(KINDS, "toy", Released)
    old = start_server(**store_settings)
    create(old, "a", ASKED)
    observe(old, "a", 1)
    monkeypatch.setitem(KINDS, "toy", Toy)
    new = start_server(**store_settings)
    assert create(new, "a", ASKED).tick_count == 1
    assert failure(create, new, "a", {**ASKED, "robust": True})[0] == "ALREADY_EXISTS"
