"""What the data and a linear model's cells say of its open parameters, before any search.

A kind knows the units of its own parameters. Where a user writes the cells, units are traced from
the values to the states and the shocks, and from each cell to the parameters in it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.expressions.affine import NotLinearError, split
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable, variables_in
from statecast.models.fitting.coordinates import Scales
from statecast.models.linear.state_space import ELAPSED, INTERCEPT, TICK_NUMBER, StateSpace
from statecast.models.unknowns import Free, Path, Size, groups_in, partial_autocorrelations

_PADDING = 4  # frequencies in the periodogram for each one that the series can tell apart

Node = tuple[str, int]  # a value, a state or a shock, and its number


class _Cell(NamedTuple):
    role: str  # weight, intercept or covariance
    target: Node
    source: Node
    term: Term


class _Unit(NamedTuple):
    size: float  # of a typical change
    value: int  # from which it was traced


def with_guesses(space: StateSpace, series: Series, scales: Scales) -> list[Free]:
    """The open parameters in the same order, with sizes, forms and guesses that suit the data."""
    free = list(space.unknowns.free)
    if space.sizes_known and all(one.form != "number" for one in free):
        return free
    cells = list(_cells(space))
    if not space.sizes_known:
        free = _Guesser(space, cells, series, scales).free
    if space.turns:
        free = _with_periods(free, series.values[:, 0])
    shifting = _only_in_means(cells, {one.variable for one in free if one.form == "number"})
    return [replace(one, quadratic=one.variable in shifting) for one in free]


def _cells(space: StateSpace) -> Iterator[_Cell]:
    for matrix, role, target, source in (
        (space.design, "weight", "value", "state"),
        (space.shock_loadings, "weight", "state", "shock"),
        (space.transition, "weight", "state", "state"),
        (space.noise_covariance, "covariance", "value", "value"),
        (space.shock_covariance, "covariance", "shock", "shock"),
        (space.initial, "covariance", "state", "state"),
    ):
        for (row, column), term in matrix.items():
            if term != 0:
                part = "intercept" if column == INTERCEPT else role
                yield _Cell(part, (target, row), (source, column), term)


def _only_in_means(cells: Sequence[_Cell], candidates: set[Variable]) -> set[Variable]:
    candidates -= variables_in(cell.term for cell in cells if cell.role != "intercept")
    for term in (cell.term for cell in cells if cell.role == "intercept"):
        try:
            split(term, candidates.__contains__)
        except NotLinearError:
            candidates -= variables_in([term])
    return candidates


def _with_periods(free: Sequence[Free], values: Floats) -> list[Free]:
    """An open period starts at the peak of the periodogram that most stands out from its sides."""
    free, changes = list(free), np.diff(values)[-4096:]
    if np.isfinite(changes).sum() < 20:
        return free
    padded = _PADDING * len(changes)
    power = abs(np.fft.rfft(np.nan_to_num(changes - np.nanmean(changes)), padded)) ** 2
    sides = sliding_window_view(np.pad(power, 8 * _PADDING, "reflect"), 16 * _PADDING + 1)
    contrasts = power / np.median(sides, axis=1).clip(1e-300)
    periods = padded / np.arange(len(power)).clip(1)
    for place, one in enumerate(free):
        if one.paths[0][-1] == "period" and one.given.start is None:
            allowed = (one.lower < periods) & (periods < min(one.upper, len(changes) / 2))
            if contrasts[peak := int((contrasts * allowed).argmax())] > 8 and allowed[peak]:
                contrasts[max(peak - _PADDING, 0) : peak + _PADDING] = 0.0
                free[place] = replace(one, guess=float(periods[peak]))
                _guess_a_lasting_cycle(free, one.paths[0][:-1])
    return free


def _guess_a_lasting_cycle(free: list[Free], cycle: Path) -> None:
    for place, one in enumerate(free):
        if one.paths[0] == (*cycle, "damping") and one.given.start is None:
            free[place] = replace(one, guess=0.98)


def _correlation(first: Floats, second: Floats) -> float:
    both = np.isfinite(first + second)
    if both.sum() < 3:
        return 0.0
    first, second = first[both] - first[both].mean(), second[both] - second[both].mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-300))


class _Guesser:
    def __init__(
        self, space: StateSpace, cells: Sequence[_Cell], series: Series, scales: Scales
    ) -> None:
        self._space, self._cells, self._scales = space, cells, scales
        self._values, self._changes = series.values, np.diff(series.values, axis=0)
        self.free = list(space.unknowns.free)
        self._places = {one.variable: place for place, one in enumerate(self.free)}
        inputs = np.nan_to_num(scales.inputs, nan=1.0).tolist()
        self._known: dict[Variable, Term] = dict(zip(space.all_inputs(), inputs, strict=True))
        self._known |= {TICK_NUMBER: len(series.values) / 2, ELAPSED: 1.0}
        self._units = self._trace_units()
        self._size_parameters()
        self._group_own_lags()
        self._guess_correlations()

    def _trace_units(self) -> dict[Node, _Unit]:
        """Fixed weights pass a unit on, as do fixed variances. Open weights do so last."""
        changes = enumerate(self._scales.changes.tolist())
        units: dict[Node, _Unit] = {("value", value): _Unit(size, value) for value, size in changes}
        terms = substitute((cell.term for cell in self._cells), self._known)
        weights = [
            (cell, abs(term) if isinstance(term, float) and 0 < abs(term) < math.inf else None)
            for cell, term in zip(self._cells, terms, strict=True)
        ]
        fixed = [(cell, size) for cell, size in weights if size and cell.role == "weight"]
        self._spread(units, fixed)
        loose = [(cell, size or 1.0) for cell, size in weights if cell.role == "weight"]
        self._spread(by_any_weight := dict(units), loose)
        for cell, variance in weights:
            if variance and cell.target == cell.source and cell.target[0] == "shock":
                value = by_any_weight.get(cell.target, _Unit(1.0, 0)).value
                units.setdefault(cell.target, _Unit(2 * math.sqrt(variance), value))
        self._spread(units, fixed)
        self._spread(units, loose)
        return units

    def _spread(self, units: dict[Node, _Unit], weights: Sequence[tuple[_Cell, float]]) -> None:
        before = 0
        while before < (before := len(units)):
            for cell, weight in weights:
                if unit := units.get(cell.target):
                    # A state that a random walk adds up, as a level does its slope, is smaller.
                    row = cell.target[1]
                    adds_up = cell.source[0] == cell.target[0] and self._own_weight(row) == 1
                    size = unit.size / weight / (5 if adds_up else 1)
                    units.setdefault(cell.source, unit._replace(size=size))
                elif unit := units.get(cell.source):
                    units[cell.target] = unit._replace(size=unit.size * weight)

    def _own_weight(self, state: int) -> Term:
        return self._space.transition.get((state, state), 0.0)

    def _unit(self, node: Node) -> _Unit:
        return self._units.get(node) or _Unit(float(self._scales.changes[0]), 0)

    def _size_parameters(self) -> None:
        """Each takes its size from the simplest cell that grows with it, or with its square."""
        numbers = self._known | {
            one.variable: one.start or self._scales.typical(one.size) for one in self.free
        }
        used = [(variables_in([cell.term]) & self._places.keys(), cell) for cell in self._cells]
        waiting = set(self._places)
        for variables, cell in sorted(used, key=lambda pair: len(pair[0])):
            for variable in sorted(variables & waiting, key=self._places.__getitem__):
                place = self._places[variable]
                if sized := self._sized(self.free[place], cell, numbers):
                    self.free[place], numbers[variable] = sized, sized.size.share
                    waiting.remove(variable)

    def _sized(self, one: Free, cell: _Cell, numbers: Mapping[Variable, Term]) -> Free | None:
        terms = (
            substitute([cell.term], {**numbers, one.variable: at})[0] for at in (0.0, 1.0, 2.0)
        )
        at_0, at_1, at_2 = np.array([it if isinstance(it, float) else np.nan for it in terms])
        with np.errstate(all="ignore"):
            power = float(np.round(np.log2((at_2 - at_0) / (at_1 - at_0)), 3))
        if power not in (1, 2):
            return None
        target, source = self._unit(cell.target), self._unit(cell.source)
        if cell.role == "covariance":
            if one.form == "covariance":  # a cell of a Cholesky factor has the unit of its row
                target = source = self._unit(max(cell.target, cell.source))
            wanted = 0.3 * target.size * source.size
        else:
            wanted = target.size if cell.role == "intercept" else 0.5 * target.size / source.size
        size = float(wanted / abs(at_1 - at_0)) ** (1 / power)
        if not 1e-200 < size < 1e200:
            return None
        one = replace(one, size=Size(size, 0, one.size.value, centred=one.size.centred))
        if one.form != "number" or cell.role == "intercept":
            return one if one.form != "number" else replace(one, start=one.given.start)
        is_variance = cell.role == "covariance" and cell.target == cell.source
        if is_variance and at_0 == 0 and one.lower >= 0:
            return replace(one, form="variance" if power == 1 else "stddev", start=one.given.start)
        guess = size * (1.0 if is_variance else self._share(cell))
        usable = one.given.start is None and not one.given.prior and one.lower < guess < one.upper
        return replace(one, start=one.given.start, guess=guess if usable else None)

    def _share(self, cell: _Cell) -> float:
        """Where a weight starts, in its own size. Never at 0, which would hide a state."""
        first, second = (self._unit(node).value for node in (cell.target, cell.source))
        if cell.role == "covariance":
            return 0.0
        if cell.target == cell.source:
            return 2 * self._persistence(first)
        if cell.target[0] == cell.source[0]:
            return 0.1
        together = _correlation(self._changes[:, first], self._changes[:, second])
        return math.copysign(max(abs(together), 0.3), together)

    def _persistence(self, value: int) -> float:
        found = _correlation(self._values[1:, value], self._values[:-1, value])
        return math.copysign(min(max(abs(found), 0.1), 0.8), found)

    def _group_own_lags(self) -> None:
        """An autoregression that must be stationary is searched by partial autocorrelations."""
        rows: dict[int, dict[Node, Term]] = {}
        for cell in self._cells:
            if cell.role == "weight" and cell.target[0] == "state":
                rows.setdefault(cell.target[1], {})[cell.source] = cell.term
        lag_of = {
            source[1]: row
            for row, weights in rows.items()
            for source, weight in weights.items()
            if len(weights) == 1 and weight == 1 and source[0] == "state" and source[1] != row
        }
        for row, weights in rows.items():
            own = {column: term for (kind, column), term in weights.items() if kind == "state"}
            chain = [row]
            while len(chain) < len(own) and chain[-1] in lag_of:
                chain.append(lag_of[chain[-1]])
            if self._space.starts[row] == "stationary" and own.keys() == set(chain):
                self._group(row, [own[state] for state in chain])

    def _group(self, state: int, terms: Sequence[Term]) -> None:
        places = [
            self._places[it] for it in terms if isinstance(it, Variable) and it in self._places
        ]
        members = [self.free[place] for place in places]
        plain = (("number", -math.inf, math.inf, None),) * len(terms)
        if len(set(places)) < len(terms):
            return
        if tuple((one.form, one.lower, one.upper, one.given.prior) for one in members) != plain:
            return
        guesses = [self._persistence(self._unit(("state", state)).value), *[0.0] * len(terms)]
        if any(one.start is not None for one in members):
            guesses = partial_autocorrelations([one.start or 0.0 for one in members]) or guesses
        for lag, (place, one) in enumerate(zip(places, members, strict=True)):
            self.free[place] = replace(
                one,
                form="stationary",
                group=("lags", state),
                lag=lag,
                start=None,
                guess=guesses[lag],
            )

    def _guess_correlations(self) -> None:
        """A whole covariance starts near the correlations of the changes that it stands behind."""
        nodes = {cell.term: cell.target for cell in self._cells if cell.target == cell.source}
        for places in groups_in(self.free):
            members = [self.free[place] for place in places]
            diagonal = [nodes[one.variable] for one in members if one.variable in nodes]
            values = [self._unit(node).value for node in diagonal]
            if members[0].form != "covariance" or len(set(values)) < len(values):
                continue
            columns = self._changes.T[values]
            matrix = np.array([[_correlation(one, other) for one in columns] for other in columns])
            matrix = 0.8 * matrix
            np.fill_diagonal(matrix, 1.0)
            if np.linalg.eigvalsh(matrix)[0] > 0.01:
                roots = np.linalg.cholesky(matrix)[np.tril_indices(len(values))].tolist()
                for place, one, root in zip(places, members, roots, strict=True):
                    self.free[place] = replace(one, guess=root)
