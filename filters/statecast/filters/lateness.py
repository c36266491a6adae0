"""What a tick that came late is told."""

import numpy as np

from statecast.filters.refusals import TickError
from statecast.filters.ticks import Status


def naming_blocker(error: TickError, last_time: int) -> TickError:
    """Add the time of the stream's last tick, if that is why the tick was refused."""
    if error.reason != Status.LATE_TICK.name:
        return error
    time = np.datetime_as_string(np.datetime64(last_time, "ns"), "auto")
    return TickError(error.reason, f"{error}, {time}", error.index)
