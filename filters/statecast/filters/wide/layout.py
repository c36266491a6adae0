"""A wide model's arrays, and the layout of its state.

    value = intercept + design(now) + weight * design(copy) + offset + noise

Values are not variables of the Gaussian, as they are in `filters.linear`, so its size does not
depend on their number. `now` is the states or, where values are sums, the states summed over the
tick's steps. The last terms are a value's own, and say what it needs of the ticks before:

- A sum that is still open needs the states summed since it was last present.
- An autoregressive noise needs its last value, which is that value less design(states) then.

Either is a `copy` of `now`, which all the values that were last present at one tick share.

The Gaussian's variables are the states, any sums, two helpers, and then the copies. The linear
engine moves all but the copies, and takes the sums and the helpers for its values.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.linear.gaussian import Affine, Gaussian, gaussian_in, gaussian_size
from statecast.filters.linear.system import Matrices, System
from statecast.filters.views import floats_at

# The first helper reads every state that a value so far has read. The second is scratch.
HELPERS = 2

# The columns of `Past.own`. COPY counts from 1; it is 0 for none, and WANTED for the next one made.
COPY, WEIGHT, OFFSET, VARIANCE = range(4)
OWN, WANTED = 4, -1.0

# `Past.marks`: the last tick's month, counted from 1970, and whether a tick's time has told it.
MONTH, DATED = range(2)
MARKS = 2


class Months(NamedTuple):
    """For a model that has one tick in each period of the calendar."""

    step: int = 0  # the months in a period, or 0 if time counts as in any other model
    quarterly: Integers = np.empty(0, np.int64)  # values that only a quarter's last month can hold
    readouts: Floats = np.empty((0, 0, 0))  # for each month of a quarter, if they differ


class WideSystem(NamedTuple):
    linear: System
    values: int
    first: int  # the first variable of `now`
    copied: int  # how many variables of `now` a copy holds
    copies: int
    own_sums: bool  # `now` has each value's whole sum, which takes fewer variables if they are few
    remembers: bool  # the values' own terms outlast a tick
    persistence: Floats  # the autoregressive coefficient of each value's noise
    months: Months


class Work(NamedTuple):
    matrices: Matrices
    design: Affine  # with no intercepts
    intercepts: Floats
    noises: Floats  # the variance that a step adds to each value's noise
    carried: Floats  # as the linear engine is to see it
    means: Floats  # of this tick's values, as predicted
    variances: Floats  # likewise; NaN if a value is diffuse
    floors: Floats  # below which what is left of such a variance is rounding error
    decays: Floats  # the share of the last tick's noise that is still in each value
    users: Integers  # of each copy
    own: Floats  # `Past.own`, if the state has no need of it
    spare: Floats  # room for a state


class Past(NamedTuple):
    """What a state holds after its Gaussian."""

    marks: Floats
    births: Floats  # the number of the tick at which each copy was made, or 0 if it is free
    own: Floats


@inlined
def first_copy(system: WideSystem) -> int:
    return system.linear.states + system.linear.values


@inlined
def variables(system: WideSystem) -> int:
    return first_copy(system) + system.copies * system.copied


@inlined
def start_of_past(system: WideSystem) -> int:
    return gaussian_size(variables(system), system.linear.capacity)


def state_size(system: WideSystem) -> int:
    return start_of_past(system) + MARKS + system.copies + OWN * system.values * system.remembers


@inlined
def gaussian_of(system: WideSystem, state: Floats) -> Gaussian:
    return gaussian_in(state, variables(system), system.linear.capacity)


@inlined
def past_of(system: WideSystem, work: Work, state: Floats) -> Past:
    start, own = start_of_past(system), work.own
    if system.remembers:
        own = floats_at(state, start + MARKS + system.copies, (system.values, OWN))
    births = floats_at(state, start + MARKS, (system.copies,))
    return Past(floats_at(state, start, (MARKS,)), births, own)


@inlined
def from_row(gaussian: Gaussian, first: int) -> Gaussian:
    return Gaussian(gaussian.counts, gaussian.mean[first:], gaussian.factor[first:])


@inlined
def copy_in(system: WideSystem, gaussian: Gaussian, copy: int) -> Gaussian:
    """A view that starts at a copy, counted from 0."""
    return from_row(gaussian, first_copy(system) + copy * system.copied)
