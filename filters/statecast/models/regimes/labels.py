"""Regimes that differ only in their open parameters, whose labels a fit could swap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.fitting.coordinates import Scales
from statecast.models.regimes.tilts import Tilts
from statecast.models.unknowns import Free

if TYPE_CHECKING:
    from statecast.models.regimes.regime_model import RegimeModel


def _permuted(rows: Any, order: Sequence[int]) -> Any:
    return rows[:, order] if len(rows) == 1 else rows[np.ix_(order, order)]


class Labels:
    """`pattern` is what is given about the transition, which a swap must leave as it is."""

    def __init__(
        self, model: "RegimeModel", free: Sequence[Free], pattern: Any, tilts: Tilts
    ) -> None:
        self._free, self._pattern, self._tilts = free, pattern, tilts
        outlines = model.outlines() if tilts.are_all_open else model.regime_names
        regimes = range(len(outlines))
        places = sorted(range(len(free)), key=lambda k: not model.names_regimes(free[k]))
        self._owned = [[k for k in places if model.owner(free[k]) == j] for j in regimes]
        groups = {tuple(j for j in regimes if outlines[j] == outline) for outline in outlines}
        self._groups = sorted(group for group in groups if len(group) > 1)

    def ordered(self, numbers: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """The same model, with alike regimes in rising order of their open parameters."""
        order = list(range(len(self._owned)))
        for group in self._groups:
            ranked = sorted(group, key=lambda j: numbers[self._owned[j]].tolist())
            for place, regime in zip(group, ranked, strict=True):
                order[place] = regime
        if order == sorted(order) or (_permuted(self._pattern, order) != self._pattern).any():
            return numbers, rows
        relabelled = numbers.copy()
        for place, regime in enumerate(order):
            relabelled[self._owned[place]] = numbers[self._owned[regime]]
        if len(table := self._tilts.table(numbers)):
            self._tilts.put(np.array([_permuted(one, order) for one in table]), relabelled)
        return relabelled, _permuted(rows, order)

    def spread(self, series: Series, scales: Scales) -> list[Free]:
        """The parameters, with starts that set the regimes apart, where the user gave none."""
        free = list(self._free)
        for regime, owned in enumerate(self._owned):
            share = (regime + 0.5) / len(self._owned)
            for k in (k for k in owned[:1] if free[k].given.start is None):
                one, typical = free[k], scales.typical(free[k].size)
                column = series.values[:, one.size.value]
                if one.size.centred and not np.isnan(column).all():
                    start = float(np.nanquantile(column, share))
                elif one.form == "variance":
                    start = typical * 10 ** (2 * share - 1)
                else:
                    start = (one.start or 0.0) + typical * (share - 0.5)
                if one.lower < start < one.upper:
                    free[k] = replace(one, start=start)
        return free
