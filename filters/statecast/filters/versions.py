"""Which layout a stored state has. Its header and its engine's part each have a version."""

from typing import NamedTuple


class StateVersion(NamedTuple):
    frame: int
    engine: int

    def __str__(self) -> str:
        return f"{self.frame}.{self.engine}"


FIRST_VERSION = StateVersion(1, 1)  # also that of a state that was stored with none


class IncompatibleStateError(ValueError):
    """A stored state was laid out by a newer release, or does not fit its model."""
