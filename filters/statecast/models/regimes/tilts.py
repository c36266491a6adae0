"""How the inputs tilt a transition, during a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.parameters import Unknown
from statecast.models.regimes.transitions import LearnedTransition, open_coefficients
from statecast.models.unknowns import Size

if TYPE_CHECKING:
    from statecast.models.regimes.regime_model import RegimeModel

_FARTHEST_MEAN = 100.0  # in standard deviations; beyond it the chances at 0 could underflow


class Tilts:
    """The transition's coefficients, of which the open ones are a fit's numbers from `first` on."""

    def __init__(self, model: "RegimeModel", series: Series, rows: Floats, first: int) -> None:
        tables, names = model.coefficient_rows(), list(model.input_names)
        shape = (len(names) if tables else 0, *rows.shape)
        self._given, self.slots = np.zeros(shape), np.full(shape, -1)
        for name, table in tables.items():
            numbers = [[0.0 if isinstance(one, Unknown) else one for one in row] for row in table]
            self._given[names.index(name)] = numbers
        self.means, self.stddevs = series.inputs.mean(0), series.inputs.std(0)
        self.free = []
        for slot, one in enumerate(model.transition_parameters(), first):
            _, key, before, after = one.paths[0]
            k = names.index(str(key))
            self._check(str(key), k, isinstance(model.transition, LearnedTransition))
            self.slots[k, int(before), int(after)] = slot
            self.free.append(replace(one, size=Size(1 / (self.stddevs[k] or 1.0))))
        usual = open_coefficients(rows.tolist())
        self.are_all_open = all(table == usual for table in tables.values())
        self._references = [
            next(j for j, cell in enumerate(row) if cell == 0 and rows[i, j])
            for i, row in enumerate(usual)
        ]

    def _check(self, name: str, k: int, learned: bool) -> None:
        if learned and self.stddevs[k] <= 1e-12 * abs(self.means[k]):
            raise ValueError(f"the input {name} never changes, so its effect cannot be fitted")
        if learned and abs(self.means[k]) > _FARTHEST_MEAN * self.stddevs[k]:
            raise ValueError(
                f"the input {name} stays far from 0, where `transition` holds; "
                f"subtract a usual value from it, such as {self.means[k]:.6g}"
            )

    def table(self, numbers: Floats) -> Floats:
        """The coefficients, by input, row and column."""
        table = self._given.copy()
        table[self.slots >= 0] = numbers[self.slots[self.slots >= 0]]
        return table

    def put(self, table: Floats, numbers: Floats) -> None:
        """Write coefficients that are all open. Adding a number to a whole row changes nothing."""
        held = table[:, np.arange(len(self._references)), self._references, np.newaxis]
        numbers[self.slots[self.slots >= 0]] = (table - held)[self.slots >= 0]

    def at_means(self, numbers: Floats, rows: Floats) -> Floats:
        """The transition at the inputs' means, from that at 0."""
        return self._moved(numbers, rows, self.means)

    def at_zero(self, numbers: Floats, rows: Floats) -> Floats:
        return self._moved(numbers, rows, -self.means)

    def _moved(self, numbers: Floats, odds: Floats, by: Floats) -> Floats:
        if len(self.slots):
            shifts = np.tensordot(by, self.table(numbers), 1)
            odds = odds * np.exp(np.maximum(shifts - shifts.max(1, keepdims=True), -600))
        rows: Floats = odds / odds.sum(1, keepdims=True)
        return rows
