"""What a stream holds, told from a level that depends on every tick and on their order."""

import pytest

from statecast.client import Client

LEVEL = {"kind": "local_level", "level_variance": 1, "noise_variance": 50}


def assert_holds(server, values, stream_id="s"):
    level, variance = values[0], 50
    for value in values[1:]:
        gain = (variance + 1) / (variance + 51)
        level, variance = level + gain * (value - level), 50 * gain
    with Client(server.address) as client:
        stream = client.get_stream(stream_id, include_state=True)
    assert stream.tick_count == len(values)
    assert stream.estimate.states["level"].mean == pytest.approx(level, rel=1e-12)
