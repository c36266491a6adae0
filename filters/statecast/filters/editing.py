"""What an engine may offer for changes to a state that no tick makes."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from statecast.filters.arrays import Floats, Integers


class CannotRescale(ValueError):
    """A state cannot be made what scaled values would have made it."""


class Rescaling(NamedTuple):
    """Each past value, on the modelled scale, becomes `factor` times itself plus `shift`.

    Only one of the two is ever in use: a shift is what a factor comes to under `log`.
    """

    factor: float
    shift: float
    remembered: Integers  # the places among a tick's inputs that hold values, as in `Memory`


class Rescales(ABC):
    """An engine whose state can follow a change of units."""

    @abstractmethod
    def rescale(self, state: Floats, change: Rescaling) -> None:
        """In place and exactly, or else raise `CannotRescale`, with a clause that says why."""


class KnowsUsual(ABC):
    """An engine of one value that keeps a slow level beneath its seasons."""

    @abstractmethod
    def usual_level(self, state: Floats) -> tuple[float, float] | None:
        """That level and the mean size of a residual from it, if it has them and holds steady."""


class HoldsParameters(ABC):
    """An engine whose state holds fixed parameters, or what was worked out from them."""

    @abstractmethod
    def take_over(self, state: Floats, source: Self) -> None:
        """Make a state of `source` this engine's. They differ only in what does not shape it."""
