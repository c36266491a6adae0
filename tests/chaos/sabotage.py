"""Taking a safeguard out of a replica, from outside, to show that the checker notices."""

import functools
import uuid

import numpy as np

from statecast.filters.frame import SEQUENCE
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import ANY_SEQUENCE
from statecast.filters.views import floats_from
from statecast.service.edge.servicer import StreamService
from statecast.service.stores import redis_scripts


def without_version_check():
    for script in (redis_scripts.APPEND, redis_scripts.REPLACE):
        body = script.source.decode().removeprefix("#!lua\n")
        assert body.count("== expected") == 1
        script.__init__(body.replace("== expected", "~= nil"))


def without_sequence_check():
    """Sequences are still stored and reported, but no tick is refused for its own."""
    step = Stepper.step_at

    def admit_all(self, addresses, ticks, *query):
        unnumbered = ticks._replace(
            sequences=np.zeros_like(ticks.sequences),
            previous_sequences=np.full_like(ticks.sequences, ANY_SEQUENCE),
        )
        report = step(self, addresses, unnumbered, *query)
        for address, sequence in zip(addresses[ticks.streams], ticks.sequences, strict=True):
            counters = floats_from(int(address), (self.state_size,)).view(np.uint64)
            counters[SEQUENCE] = max(counters[SEQUENCE], sequence)
        np.maximum(report.sequences, ticks.sequences, out=report.sequences)
        return report

    Stepper.step_at = admit_all


def without_amendment_ids():
    """Every correction looks new, so none is known for a retry."""
    for name in ("Amend", "Rewind"):
        handle = getattr(StreamService, name)

        @functools.wraps(handle)
        async def forgetful(self, request, context, handle=handle):
            request.amendment_id = uuid.uuid4().hex
            return await handle(self, request, context)

        setattr(StreamService, name, forgetful)


SABOTAGE = {
    "version": without_version_check,
    "sequence": without_sequence_check,
    "amendment-id": without_amendment_ids,
}
