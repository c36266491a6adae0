"""The stable solution of linear equations with expectations, by the QZ decomposition (Klein 2000).

Tables and rules are laid out as `filters.dsge.layout` describes.
"""

from collections.abc import Mapping

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.dsge.parsing import RELIEF, Structure
from statecast.models.expressions.affine import ONE
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable

_STABLE = 1 + 1e-6  # a unit root, such as a price level's, counts as stable


class Solver:
    def __init__(self, structure: Structure) -> None:
        self.structure, names = structure, structure.variables
        self.lagged, self.expected = structure.shifted(-1), structure.shifted(1)
        columns = [Variable(name) for name in names]
        columns += [Variable(names[place], -1) for place in self.lagged]
        columns += [Variable(names[place], 1) for place in self.expected]
        columns += [*map(Variable, structure.shocks), RELIEF, ONE]
        self.shape = len(names), len(columns)
        self.first_shock = len(names) + len(self.lagged) + len(self.expected)
        self.cells: dict[tuple[int, int], Term] = {
            (row, columns.index(key)): term
            for row, equation in enumerate(structure.equations)
            for key, term in equation.items()
        }

    def table(self, parameters: Mapping[str, float]) -> Floats:
        numbers = {Variable(name): float(value) for name, value in parameters.items()}
        table = np.zeros(self.shape)
        entries = np.array(substitute(self.cells.values(), numbers), np.float64)
        table[tuple(zip(*self.cells, strict=True))] = entries
        if not np.isfinite(table).all():
            raise ValueError("equations: at these parameters, a coefficient is not a finite number")
        return table

    def blocks(self, table: Floats) -> list[Floats]:
        """The coefficients of the variables, their lags, their expectations, and the rest."""
        return np.hsplit(table, [len(table), len(table) + len(self.lagged), self.first_shock])

    def feedback(self, table: Floats) -> Floats:
        """What the expectations come to, as coefficients of the variables now."""
        feedback = np.zeros((len(table), len(table)))
        feedback[:, self.lagged] = self.blocks(table)[2] @ self._transition(table)[self.expected]
        return feedback

    def rule(self, parameters: Mapping[str, float]) -> Floats:
        """Raises ValueError unless there is exactly one stable solution."""
        now, past, future, rest = self.blocks(table := self.table(parameters))
        now = now + self.feedback(table)
        rule = -np.linalg.solve(now, np.hstack([past, rest]))
        now[:, self.expected] += future
        rule[:, -1] = -np.linalg.solve(now, rest[:, -1])
        if self.structure.slack is not None and not rule[self.structure.slack, -2] > 1e-9:
            raise ValueError(
                "equations: a surprise rise in the policy rule does not raise the rate at these "
                "parameters, so its floor cannot be held"
            )
        return np.asarray(rule)

    def _transition(self, table: Floats) -> Floats:
        from scipy import linalg

        size, lags = len(table), len(self.lagged)
        norms = abs(table[:, : self.first_shock]).max(axis=1, keepdims=True)
        now, past, future, _ = self.blocks(table / np.where(norms > 0, norms, 1.0))
        # later @ (lags, variables)[+1] = earlier @ (lags, variables)
        later = np.diag(np.arange(lags + size) < lags).astype(np.float64)
        later[lags:, lags + np.array(self.expected, np.int64)] = future
        earlier = np.vstack([np.eye(lags + size)[lags:][self.lagged], -np.hstack([past, now])])
        alpha, beta = linalg.eigvals(earlier, later, homogeneous_eigvals=True)
        if (abs(alpha) + abs(beta) < 1e-11).any():
            raise ValueError(
                "indeterminacy: the equations do not pin down every variable; look for one that "
                "repeats others"
            )
        _check_roots(int((abs(alpha) < _STABLE * abs(beta)).sum()) - lags, len(self.expected))
        vectors = linalg.ordqz(earlier, later, lambda a, b: abs(a) < _STABLE * abs(b))[-1]
        known, jumping = vectors[:lags, :lags], vectors[lags:, :lags]
        if lags and np.linalg.cond(known) > 1e12:
            raise ValueError(
                "no stable solution: a lagged variable explodes, and no forward-looking one can "
                "offset it (the rank condition fails)"
            )
        return np.asarray(np.linalg.solve(known.T, jumping.T).T)


def _check_roots(surplus: int, forward: int) -> None:
    """Blanchard and Kahn's condition. `surplus` is the stable roots less the lagged variables."""
    count = f"{forward - surplus} unstable roots for {forward} forward-looking variables"
    if surplus > 0:
        raise ValueError(
            f"indeterminacy: there are {count}, so many stable solutions exist. A policy rule that "
            "answers inflation too weakly is the usual cause"
        )
    if surplus < 0:
        raise ValueError(
            f"no stable solution: there are {count}. Look for a process that explodes, such as "
            "debt that no tax answers"
        )


def long_run(solver: Solver, rule: Floats) -> tuple[Floats, Floats]:
    """The stationary mean and covariance, or with a unit root those 1,024 steps after 0."""
    lags = len(solver.lagged)
    transition = np.zeros((len(rule), len(rule)))
    transition[:, solver.lagged] = rule[:, :lags]
    mean, covariance = rule[:, -1], rule[:, lags:-2] @ rule[:, lags:-2].T
    for _ in range(30 if abs(np.linalg.eigvals(transition)).max() < 2 - _STABLE else 10):
        mean = mean + transition @ mean
        covariance = covariance + transition @ covariance @ transition.T
        transition = transition @ transition
    return mean, (covariance + covariance.T) / 2


def lowest_values(solver: Solver, rule: Floats) -> Floats:
    """The value at the floor of each variable that then has only one; otherwise minus infinity."""
    if (slack := solver.structure.slack) is None:
        return np.full(len(rule), -np.inf)
    relief = rule[:, -2] / rule[slack, -2]
    floored = rule - np.outer(relief, rule[slack])
    pinned = (relief > 1e-9) & (abs(floored[:, :-1]).max(axis=1) < 1e-9 * relief)
    pinned[[slack, *solver.structure.sums]] = False
    return np.where(pinned, floored[:, -1].round(10) + 0.0, -np.inf)
