"""Times in errors, and what a tick that came late is told."""

import numpy as np

from statecast.filters.refusals import TickError
from statecast.filters.ticks import Status


def naming_blocker(error: TickError, last_time: int) -> TickError:
    """Add the time of the stream's last tick, if that is why the tick was refused."""
    if error.reason != Status.LATE_TICK.name:
        return error
    return TickError(error.reason, f"{error}, {shown_time(last_time)}", error.index)


def shown_time(nanos: int) -> str:
    """In UTC, to the precision that it has."""
    return str(np.datetime_as_string(np.datetime64(nanos, "ns"), "auto"))
