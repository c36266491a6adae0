"""Solving the model for one particle's parameters.

Compiled code has no QZ, so this is cyclic reduction (Bini and Meini), which finds the same rule.
Each round squares the roots: it converges just where the solution is unique and stable.
"""

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_rows, fill
from statecast.filters.dsge.layout import CONSTANT, NONE, RELIEF, System, Work
from statecast.filters.program import execute

_ROUNDS = 16


@outlined
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    if factor != 0:
        for j in range(min(len(target), len(source))):
            target[j] += factor * source[j]


@outlined
def _eliminate(table: Floats, width: int) -> None:
    """Divide the first `width` columns by the square at their left. It gives NaN if singular."""
    size = len(table)
    for column in range(size):
        best = column
        for row in range(column, size):
            if abs(table[row, column]) > abs(table[best, column]):
                best = row
        inverse = 1 / table[best, column]
        for j in range(column, width):
            table[best, j], table[column, j] = table[column, j], table[best, j] * inverse
        for row in range(size):
            if row != column and table[row, column] != 0:
                add_multiple(table[row, column:width], -table[row, column], table[column, column:])


@inlined
def _add_feedback(system: System, work: Work) -> bool:
    """Replace the expectations by what they come to, in the model's first columns."""
    model, reduced, ratios = work.tables[0], work.tables[1], work.tables[2]
    size, lags, leads = len(model), len(system.lagged), len(system.expected)
    back, ahead = work.product[0, : lags + leads], work.product[1, : lags + leads]
    copy_rows(model, reduced)
    for turn in range(_ROUNDS):
        copy_rows(reduced, ratios)
        _eliminate(ratios, size + lags + leads)
        past, future = 0.0, 0.0
        for i in range(size):
            row = reduced[i]
            fill(back, 0.0)
            fill(ahead, 0.0)
            for k in range(lags):
                add_multiple(back, -row[size + k], ratios[system.lagged[k], size:])
            for k in range(leads):
                add_multiple(ahead, -row[size + lags + k], ratios[system.expected[k], size:])
            for k in range(lags):
                model[i, system.lagged[k]] += ahead[k]
                row[system.lagged[k]] += ahead[k]
                row[size + k], past = back[k], past + abs(back[k])
            for k in range(lags, lags + leads):
                row[system.expected[k - lags]] += back[k]
                row[size + k], future = ahead[k], future + abs(ahead[k])
        if future < 1e-10 and past < (1e4 if turn == _ROUNDS - 1 else 1e-3):
            return True
    return False


@outlined
def solve(system: System, work: Work, rule: Floats) -> bool:
    """Find the rule for the parameters in `work.registers`. Returns whether there is just one."""
    model, spare = work.tables[0], work.tables[1]
    size, lags, leads = len(model), len(system.lagged), len(system.expected)
    execute(system.program, work.registers)
    for i in range(size):
        fill(model[i], 0.0)
    for k in range(len(system.cells)):
        model[system.cells[k, 1], system.cells[k, 2]] = work.registers[system.cells[k, 0]]
    if not len(system.feedback) and not _add_feedback(system, work):
        return False
    for i in range(len(system.feedback)):
        add_multiple(model[i], 1.0, system.feedback[i])
    copy_rows(model, spare)
    for i in range(size):
        for k in range(leads):
            spare[i, system.expected[k]] += model[i, size + lags + k]
        spare[i, size] = model[i, CONSTANT]
    _eliminate(spare, size + 1)
    _eliminate(model, model.shape[1])
    total = 0.0
    for i in range(size):
        for k in range(rule.shape[1]):
            rule[i, k] = -model[i, size + k + (leads if k >= lags else 0)]
            total += abs(rule[i, k])
        rule[i, CONSTANT] = -spare[i, size]
        total += abs(spare[i, size])
    for k in range(lags):
        for value in range(len(system.sums)):
            if system.sums[value] == system.lagged[k]:
                rule[system.sums[value], k] = 1.0
    return total < 1e30 and (system.slack == NONE or rule[system.slack, RELIEF] > 1e-9)
