"""What each particle says of a value that is missing, for the smoothers."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.particle.equations.densities import is_valid, moments
from statecast.filters.particle.equations.layout import RECORD, System, Work


@inlined
def has_blanks(work: Work, values: Floats) -> bool:
    """Whether `work.blanks` is wanted at this tick."""
    missing = False
    for value in values:
        missing |= math.isnan(value)
    return missing and bool(work.notes_blanks[0])


@outlined
def note_blanks(system: System, work: Work, values: Floats, first: int, last: int, to: int) -> None:
    """Give the particles from `to` on the blanks of those from `first` to `last` in the table.

    Where the model remembers a value, each particle has drawn it, and later ticks judge the draw.
    """
    table, lines, count = work.table, system.step.lines, len(values)
    for j in range(count):
        (family, a, b, c, earlier), drawn = system.observed[j], -1
        for line in range(len(lines)):
            drawn = lines[line, 1] if lines[line, 0] == RECORD and lines[line, 5] == j else drawn
        for i in range(first, last):
            law, found = (table[a, i], table[b, i], table[c, i]), (np.nan, np.nan)
            if drawn >= 0:
                found = table[drawn, i] + (table[earlier, i] if earlier >= 0 else 0.0), 0.0
            elif is_valid(family, *law):
                found = moments(family, *law)
            work.blanks[j, to + i - first], work.blanks[count + j, to + i - first] = found
