"""The past of a stream that release 0.1.0 stored, whose ticks have no figures."""

from itertools import islice

import numpy as np
import pytest

from statecast.cli.archive import read_archive
from statecast.client import Client, Tick
from tests.golden.releases import HERE

FOLDER = HERE / "release-0.1.0"
QUICK = "local_level-0", "local_level-1"
NAMES = [
    pytest.param(path.stem, marks=[] if path.stem in QUICK else [pytest.mark.slow])
    for path in sorted(FOLDER.glob("*.export"))
]


def load(client, name):
    with (FOLDER / f"{name}.export").open("rb") as file:
        assert client.import_streams(read_archive(file, name)) == {}


@pytest.mark.parametrize("name", NAMES)
def test_its_figures_outlast_corrections_and_a_transfer(start_server, name):
    with Client(start_server().address) as client:
        load(client, name)
        first, count = client.history(name), client.get_stream(name).tick_count
        values = first.values.copy()

        def assert_as_issued(ticks):
            now = client.history(name)
            np.testing.assert_array_equal(now.values, values[:ticks])
            for figure in "predicted_means", "volatilities", "anomaly_scores":
                np.testing.assert_array_equal(getattr(now, figure), getattr(first, figure)[:ticks])

        for row in -1, -2, 1:
            values[row] = values[row + 3]
            client.amend(name, put=[Tick(name, values[row], sequence=int(first.sequences[row]))])
            assert_as_issued(len(first))
        client.rewind(name, tick_count=count - 3)
        exported = list(client.export_streams())
        client.delete_stream(name)
        assert client.import_streams(exported) == {}
        assert_as_issued(len(first) - 3)
        watched = list(islice(client.watch(name, past_ticks=5), 5))
        scores = [tick.estimate.anomaly_score for tick in watched]
        np.testing.assert_allclose(np.array(scores, float), first.anomaly_scores[-8:-3], rtol=1e-6)


def test_a_correction_among_newer_ticks_leaves_their_figures(start_server):
    """They share a segment with the old ones, whose figures come from a replay."""
    with Client(start_server().address) as client:
        load(client, name := "local_level-0")
        last = client.get_stream(name).sequence
        client.observe_batch(name, np.arange(5.0), sequences=range(last + 1, last + 6))
        issued = client.history(name).predicted_means
        client.amend(name, put=[Tick(name, 1e3, sequence=last + 2)])
        np.testing.assert_array_equal(client.history(name).predicted_means, issued)
