"""Running a program one operation at a time, each over whole columns."""

import math

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import fill
from statecast.filters.particle.arithmetic import compute
from statecast.filters.particle.draws import fill_normal, subkey
from statecast.filters.particle.equations.layout import AFFINE, DRAW, FILL, RECORD
from statecast.filters.particle.equations.variates import draw


@inlined
def _record(
    law: Integers, value: float, table: Floats, key: int, spare: Floats, target: Floats
) -> None:
    if math.isnan(value):
        fill_normal(~key, spare)
        draw(law[0], table[law[1]], table[law[2]], table[law[3]], spare, key, target)
    elif law[4] < 0:
        fill(target, value)
    else:
        for i in range(len(target)):
            target[i] = value - table[law[4], i]


@outlined
def interpret(
    lines: Integers,
    scalars: Floats,
    table: Floats,
    shocks: Floats,
    observed: Integers,
    values: Floats,
    key: int,
    spare: Floats,
) -> None:
    for line in range(len(lines)):
        operation, row, a, b, c, index = lines[line]
        target = table[row]
        if operation == AFFINE:
            source, factor, offset = table[a], scalars[b], scalars[c]
            for i in range(len(target)):
                target[i] = source[i] * factor + offset
        elif operation == FILL:
            fill(target, scalars[a])
        elif operation == RECORD:
            _record(observed[index], values[index], table, subkey(key, ~index), spare, target)
        elif operation >= DRAW:
            family = operation - DRAW
            draw(family, table[a], table[b], table[c], shocks[index], subkey(key, index), target)
        else:
            compute(operation, table[a], table[b], table[c], target)
