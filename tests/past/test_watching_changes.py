"""A watcher of a stream that is corrected faster than it reads."""

from itertools import islice

import numpy as np
import pandas as pd

from statecast.client import Client
from tests.service.calls import LEVEL

HOURS = pd.date_range("2020-01-01", periods=100, freq="h")


def test_changes_that_are_no_longer_listed_are_not_skipped_ticks(start_server):
    with Client(start_server().address) as client:
        client.create_stream("s", LEVEL | {"late": "insert"})
        client.observe_batch("s", np.zeros(50), times=HOURS[:50])
        times = np.column_stack([HOURS[:49] + pd.Timedelta("1min"), HOURS[50:99]]).ravel()
        client.observe_batch("s", np.ones(98), times=times)
        watched = client.watch("s", after_cursors={"s": 50})
        ticks = list(islice((each for each in watched if not each.change), 49))
    assert [tick.skipped for tick in ticks] == [0] * 49
