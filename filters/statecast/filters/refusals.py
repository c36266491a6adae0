"""Why a tick was refused, in words."""

import numpy as np

from statecast.filters.frame import LOGS, Frame
from statecast.filters.ticks import LARGEST_VALUE, Status, Ticks


class TickError(ValueError):
    """A tick was refused and changed nothing. `reason` is the name that the service gives too."""

    def __init__(self, reason: str, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.reason = reason
        self.index = index


def refusal(frame: Frame, ticks: Ticks, row: int, status: int, sequence: int = 0) -> TickError:
    """The error for a tick that got `status` from a stream that stood at `sequence`."""
    match reason := Status(status):
        case Status.DUPLICATE:
            message = f"sequence {ticks.sequences[row]} is not above the stream's, {sequence}"
        case Status.SEQUENCE_GAP:
            previous = ticks.previous_sequences[row]
            message = f"the tick follows sequence {previous}, but the stream is at {sequence}"
        case Status.LATE_TICK:
            time = np.datetime_as_string(np.datetime64(int(ticks.times[row]), "ns"), "auto")
            message = f"the time {time} is earlier than that of the tick before"
        case Status.INVALID_VALUE:
            message = _bad_number("value", ticks.values[row].tolist(), [frame.logs] * frame.values)
        case Status.INVALID_INPUT:
            logs = frame.input_transforms[:, LOGS].tolist() or [False] * frame.inputs
            message = _bad_number("input", ticks.inputs[row].tolist(), logs)
        case _:
            values = ", ".join(map(repr, ticks.values[row].tolist()))
            message = f"the model gives {values} no probability, or yields no number at this tick"
    return TickError(reason.name, message, row)


def _bad_number(noun: str, numbers: list[float], logs: list[bool]) -> str:
    for position, number in enumerate(numbers, 1):
        name = f"{noun} {position}" if len(numbers) > 1 else f"the {noun}"
        if abs(number) > LARGEST_VALUE:
            return f"{name} is {number}; it must be finite and within ±{LARGEST_VALUE:g}"
        if logs[position - 1] and number <= 0:
            return f"{name} is {number}; a transform that takes logs needs it above 0"
    position = int(np.argmax(np.isnan(numbers))) + 1
    return f"input {position} is missing; only a tick with no values may lack an input"
