"""Room for states, as rows of arrays that never move, since compiled code steps them in place."""

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import short_entry_point
from statecast.filters.copying import copy_whole
from statecast.filters.views import address_of, floats_from

_SLAB_BYTES = 1 << 16  # small, because a slab is freed only once all of its rows are


class Slab:
    __slots__ = ("free", "row_bytes", "rows")

    def __init__(self, row_bytes: int) -> None:
        self.row_bytes = row_bytes
        self.rows = np.empty((max(1, _SLAB_BYTES // row_bytes), row_bytes // 8))
        first = address_of(self.rows)
        self.free = list(range(first, first + self.rows.nbytes, row_bytes))


class Slabs:
    """States of one size share slabs, whatever their models."""

    def __init__(self) -> None:
        self._with_room: dict[int, dict[Slab, None]] = {}
        self.bytes = 0

    def take(self, count: int, row_bytes: int) -> tuple[list[int], list[Slab]]:
        """The addresses of so many rows, and the slab of each."""
        addresses: list[int] = []
        slabs: list[Slab] = []
        with_room = self._with_room.setdefault(row_bytes, {})
        while wanted := count - len(addresses):
            if with_room:
                slab, _ = with_room.popitem()
            else:
                slab = Slab(row_bytes)
                self.bytes += slab.rows.nbytes
            addresses += slab.free[:wanted]
            slabs += [slab] * (len(addresses) - len(slabs))
            del slab.free[:wanted]
            if slab.free:
                with_room[slab] = None
        return addresses, slabs

    def give_back(self, addresses: list[int], slabs: list[Slab]) -> None:
        for address, slab in zip(addresses, slabs, strict=True):
            slab.free.append(address)
        for slab in set(slabs):
            self._with_room[slab.row_bytes][slab] = None
            if len(slab.free) == len(slab.rows):
                del self._with_room[slab.row_bytes][slab]
                self.bytes -= slab.rows.nbytes


@short_entry_point
def place_states(states: Floats, addresses: Integers) -> None:
    """Copy a row of `states` to each address, or the only row to all of them."""
    for i in range(len(addresses)):
        state = states[min(i, len(states) - 1)]
        copy_whole(state, floats_from(addresses[i], state.shape))
