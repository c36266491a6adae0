"""How a step hands a tick to the incident layer.

As with the schedule, the layer is compiled once and called by its address. Engines import nothing
of it but this file, so a change to the layer compiles none of them again.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from statecast.filters.arrays import Floats
from statecast.filters.compiling import intrinsic

OPEN = 0  # the cell of the layer's state that holds the open incident's number, or 0
VERDICT = types.UniTuple(types.float64, 2)  # the tick's incident score, and its incident


class Layer(NamedTuple):
    """What a model asks of the layer. With no cells it is off."""

    cells: int = 0  # of a stream's state
    direction: int = 0  # 1 for above, -1 for below, 0 for both
    min_change: float = 0.0
    min_relative_change: float = 0.0
    sensitivity: float = 1.0
    adopt_seconds: float = np.inf
    adopt_ticks: float = np.inf
    constants: Floats = np.empty(0)  # a `Constants`, as data so that a search compiles nothing
    code: int = 0  # the address of `judging.judge`, once this is packed


@intrinsic
def call_judge(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        form = context.call_conv.get_function_type(VERDICT, arguments.types)
        callee = builder.inttoptr(given[0], form.as_pointer())
        members = [builder.extract_value(given[1], place) for place in range(len(arguments))]
        call = context.call_conv.call_function
        return call(builder, callee, VERDICT, arguments.types, members)[1]

    return VERDICT(types.int64, arguments), generate
