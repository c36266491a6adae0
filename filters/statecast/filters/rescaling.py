"""A whole state as it would have been, had every value so far been multiplied by a factor."""

import math

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.editing import CannotRescale, Rescales, Rescaling
from statecast.filters.engine import Engine
from statecast.filters.frame import Frame, Header, header_of
from statecast.filters.incidents.editing import rescale_layer
from statecast.filters.schedule import effects
from statecast.filters.ticks import LARGEST_VALUE

_LEVELS = [effects.PREVIOUS, effects.HELD]
_CHANGES = [effects.CHANGE, effects.OPENING_MEAN, effects.HOLIDAY_MEAN]
_SQUARES = [
    *(effects.ORDINARY_SQUARE, effects.ORDINARY_PRODUCT, effects.OPENING_VARIANCE),
    *(effects.HOLIDAY_VARIANCE, effects.OWED),
]


def rescaled(frame: Frame, engine: Engine, state: Floats, factors: float | Floats) -> Floats:
    """A copy. Raises `CannotRescale`, with a clause that says why."""
    header = header_of(frame, state := state.copy())
    # The factor of a value that has never been present changes nothing.
    factors = np.broadcast_to(factors, len(header.anchors))
    if (needed := factors[~np.isnan(header.anchors)]).size == 0 or (needed == 1).all():
        return state
    if (needed != (factor := float(needed[0]))).any():
        if frame.incidents.cells:
            raise CannotRescale("with `incidents`, all its values need the same factor")
        if not (frame.logs and frame.differences):
            raise CannotRescale("its values can have factors of their own only under log_return")
        header.anchors[:] += np.log(factors)
        return state
    if frame.incidents.min_change:
        raise CannotRescale("incidents.min_change is in the units sent")
    if frame.incidents.cells and {frame.lower, frame.upper} - {-math.inf, 0.0, math.inf}:
        raise CannotRescale("its incidents depend on `lower` or `upper`, in the units sent")
    if frame.logs:
        change = Rescaling(1.0, math.log(factor), _remembered(frame, header))
    elif 1 / LARGEST_VALUE <= factor <= LARGEST_VALUE / max(np.nanmax(abs(header.anchors)), 1.0):
        change = Rescaling(factor, 0.0, _remembered(frame, header))
    else:
        raise CannotRescale(f"a factor of {factor:g} takes its values out of range")
    header.anchors[:] = change.factor * header.anchors + change.shift
    rescale_layer(frame, header.incidents, factor)
    if not (frame.logs and frame.differences):  # where ratios are modelled, nothing else moves
        if not isinstance(engine, Rescales):
            raise CannotRescale("what it has learned does not follow a change of units exactly")
        engine.rescale(header.rest, change)
        _rescale_header(header, change)
    return state


def _remembered(frame: Frame, header: Header) -> Integers:
    """The places of the values, their lags and their guesses among the inputs."""
    if not frame.memory.further:
        return np.empty(0, np.int64)
    places = np.arange(len(header.inputs))
    clock = len(places) - frame.values - 1
    is_value = places % (frame.inputs + frame.values) >= frame.inputs
    return places[(is_value & (places < clock)) | (places > clock)]


def _rescale_header(header: Header, change: Rescaling) -> None:
    factor, shift, places = change
    header.inputs[places] = factor * header.inputs[places] + shift
    header.effects[:, _LEVELS] = factor * header.effects[:, _LEVELS] + shift
    header.effects[:, _CHANGES] *= factor
    header.effects[:, _SQUARES] *= factor * factor
