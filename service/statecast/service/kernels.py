"""Compiling the service's own few kernels, or loading them, before the first tick needs them."""

import numpy as np

from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.service import costs
from statecast.service.state.appending import AppendPlanner
from statecast.service.state.entries import table_of
from statecast.service.state.issuing import compile_issuing
from statecast.service.state.page_table import compile_page_table
from statecast.service.state.record import Stamp
from statecast.service.state.slabs import place_states
from statecast.service.ticks.late import compile_lateness


def compile_kernels() -> None:
    ticks, none = Ticks.of_one_stream(np.empty((0, 1))), np.empty(0, np.int64)
    costs.running_seconds([costs.Rates(1.0, 1.0, 1.0, 1.0)], none, ticks, REPLAY)
    compile_page_table()
    place_states(np.empty((0, 1)), none)
    compile_issuing()
    compile_lateness()
    AppendPlanner(0, 0, 8).plan([], table_of([]), none, none, Stamp.draw())
