"""Draws of a linear economy at one date, from which responses and joint forecasts are simulated."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine
from statecast.filters.ticks import Series


class Economies(NamedTuple):
    """x = constant + transition x[-1] + impact e, e standard normal. A first row for each draw.

    Where the variable `slack` then lies below 0, `relief` times its shortfall is added to x.
    """

    start: Floats
    constant: Floats
    transition: Floats
    impact: Floats
    relief: Floats
    slack: int = 0
    has_centre: bool = False  # the first draw is the point estimate, and not random

    def paths(self, shocks: Iterable[Floats]) -> Iterator[Floats]:
        """Each step's variables, given `shocks` of shape (steps, draws, shocks)."""
        now = self.start
        for shock in shocks:
            now = self.constant + np.matvec(self.transition, now) + np.matvec(self.impact, shock)
            now = self.relieved(now)
            yield now

    def relieved(self, variables: Floats) -> Floats:
        return variables + self.relief * np.maximum(-variables[:, self.slack, np.newaxis], 0)


class EconomyEngine(Engine):
    shock_names: tuple[str, ...]
    variable_names: tuple[str, ...]  # of the first variables of its economies

    @abstractmethod
    def economies(
        self, series: Series, row: int, smooth: bool, draws: int, random: np.random.Generator
    ) -> Economies:
        """The economy at a row of a series that starts a stream; at -1, before any data."""

    @abstractmethod
    def joint_forecast(
        self, series: Series, steps: int, draws: int, random: np.random.Generator
    ) -> Floats:
        """Random paths after a series, as (steps, draws, values), on the modelled scale.

        Under a transform that takes differences, the first step holds all that was carried.
        """


def draw_normal(means: Floats, covariances: Floats, random: np.random.Generator) -> Floats:
    """A draw for each row of `means`. The covariances may be singular, and in any units."""
    units = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1).clip(0))
    divisors = np.where(units > 0, units, np.inf)
    values, vectors = np.linalg.eigh(covariances / divisors[..., None] / divisors[..., None, :])
    noise = np.sqrt(values.clip(0)) * random.standard_normal(means.shape)
    draws: Floats = means + units * np.matvec(vectors, noise)
    return draws
