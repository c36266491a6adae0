"""A stepper that says why a tick has no place among a model's periods."""

from statecast.filters.refusals import TickError
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Status, Ticks
from statecast.filters.wide.refusals import out_of_place


class PeriodStepper(Stepper):
    def why_refused(self, ticks: Ticks, row: int, status: int, sequence: int) -> TickError:
        months = self.engine.system.months
        if months.step and status == Status.IMPOSSIBLE_TICK:
            return out_of_place(months, ticks.values[row], int(ticks.times[row]), row)
        return super().why_refused(ticks, row, status, sequence)
