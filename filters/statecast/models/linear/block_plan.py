"""From a kind's matrices to the plan by which blocks of particles take the Kalman step."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.learning.blocks.layout import MOST_COLUMNS, Plan
from statecast.filters.linear.system import Shapes
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.tree import Expression, Term, apply
from statecast.models.linear.state_space import ELAPSED, INTERCEPT, TICK_NUMBER, Cells, StateSpace

_Row = dict[int, Term]

# With more, a particle's own rows fill the vector registers, and its factor is better kept wide.
_MOST_VARIABLES = 20


def block_plan(space: StateSpace, capacity: int) -> Plan:
    states = len(space.starts)
    if states + space.values > _MOST_VARIABLES:
        return _no_plan()
    effects = [_mixed(space.shock_loadings, root) for root in _roots(space.shock_covariance)]
    noises = [{states + i: it for i, it in root.items()} for root in _roots(space.noise_covariance)]
    firsts, stationary = _roots(space.initial), space.starts.count("stationary")
    at_first = stationary + space.starts.count("diffuse") + len(firsts)
    columns = max(max(capacity, at_first, 2 * stationary) + len(effects) + len(noises), 3 * states)
    if columns > MOST_COLUMNS:
        return _no_plan()

    of_the_tick = [TICK_NUMBER, ELAPSED, *space.all_inputs()]
    assembler = Assembler([*of_the_tick, *(free.variable for free in space.unknowns.free)])
    matrices = {
        "transition": _rows(space.transition, states),
        "design": _rows(space.design, space.values),
        "readout": _rows(space.readout, len(space.names)),
        "initial_mean": [
            {INTERCEPT: space.initial.get((i, INTERCEPT), 0.0)} for i in range(states)
        ],
        "shock_roots": effects,
        "noise_roots": noises,
        "initial_roots": firsts,
    }
    sparse = {name: _sparse(rows, assembler) for name, rows in matrices.items()}
    terms = [term for rows in matrices.values() for row in rows for term in row.values()]
    if not all(isinstance(term, Expression) or math.isfinite(term) for term in terms):
        return _no_plan()
    terms += [term for name in Shapes._fields for term in getattr(space, name).values()]
    computed = {assembler.register_of(term) for term in terms if isinstance(term, Expression)}

    program = assembler.program()
    ticking = _reached(assembler, range(len(of_the_tick)))
    own = _reached(assembler, range(len(of_the_tick), len(of_the_tick) + len(space.unknowns.free)))
    is_ticking, is_own = (np.isin(program[:, 1], [*reached]) for reached in (ticking, own))
    read = computed.union(*(assembler.operands[target] for target in program[is_own, 1]))
    return Plan(
        columns=columns,
        registers=np.array(assembler.registers),
        of_parameters=program[is_own & ~is_ticking],
        of_the_tick=program[~is_own],
        of_both=program[is_own & is_ticking],
        shared=np.array(sorted(read & ticking - own), np.int64),
        computed=np.array(sorted(computed), np.int64),
        **sparse,
    )


def _no_plan() -> Plan:
    lines, registers, sparse = (np.zeros((0,) * rank, np.int64) for rank in (2, 1, 3))
    return Plan(0, np.zeros(0), lines, lines, lines, registers, registers, *[sparse] * 7)


def _reached(assembler: Assembler, registers: Iterable[int]) -> set[int]:
    """These registers, and all that are computed from them."""
    reached = set(registers)
    for target, operands in assembler.operands.items():
        if not reached.isdisjoint(operands):
            reached.add(target)
    return reached


def _rows(cells: Cells, count: int) -> list[_Row]:
    rows: list[_Row] = [{} for _ in range(count)]
    for (row, column), term in cells.items():
        rows[row][column] = term
    return rows


def _roots(covariance: Cells) -> list[_Row]:
    """Cholesky's factor as terms, a row for each root. It is NaN unless that is simple to find."""
    size = max((row + 1 for row, _ in covariance), default=0)
    roots: list[_Row] = []
    for pivot, cells in enumerate(_rows(covariance, size)):
        rest = {column: term for column, term in cells.items() if column >= pivot}
        for earlier in (root for root in roots if pivot in root):
            for column in (column for column in earlier if column >= pivot):
                rest[column] = rest.get(column, 0.0) - earlier[pivot] * earlier[column]
        if rest := {column: term for column, term in rest.items() if term != 0}:
            root = apply("sqrt", rest.pop(pivot, 0.0))
            shares = {column: apply("divide", term, root) for column, term in rest.items()}
            roots.append({pivot: root} | shares)
    return roots


def _mixed(loadings: Cells, root: _Row) -> _Row:
    """A root's effect on each state."""
    effects: _Row = {}
    for (state, shock), loading in loadings.items():
        effects[state] = effects.get(state, 0.0) + loading * root.get(shock, 0.0)
    return effects


def _sparse(rows: Sequence[_Row], assembler: Assembler) -> Integers:
    matrix = np.zeros((len(rows), 1 + max(map(len, rows), default=0), 2), np.int64)
    for place, row in enumerate(rows):
        kept = [(at, term) for at, term in sorted(row.items()) if at != INTERCEPT and term != 0]
        for entry, (at, term) in enumerate([(len(kept), row.get(INTERCEPT, 0.0)), *kept]):
            matrix[place, entry] = at, assembler.register_of(term)
    return matrix
