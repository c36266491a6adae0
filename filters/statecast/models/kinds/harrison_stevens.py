"""Harrison and Stevens' (1971) trend, on which any tick may be a shift, a turn or an outlier."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from statecast.models.model import Example
from statecast.models.parameters import Positive, Unknown, Variance
from statecast.models.regimes.regime_model import Collapse, RegimeModel
from statecast.models.regimes.transitions import LearnedTransition, Transition
from statecast.models.unknowns import Free, Size, Unknowns, refuse_unknowns

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine

SCALE_MEMORY = 100.0  # ticks

# Each ratio's least value, which keeps its regime what its name says, and its usual size.
_RATIOS = {
    "level_ratio": (0.0, 0.3),
    "level_shift_ratio": (1.0, 100.0),
    "slope_change_ratio": (0.0, 4.0),
    "outlier_ratio": (1.0, 100.0),
}


class HarrisonStevens(RegimeModel):
    """A trend with four regimes: steady, level shift, slope change and outlier."""

    examples = (
        Example({}, ignores_scale=True, ignores_offset=True),
        Example({"noise_variance": 1.0, "transition": [0.9, 0.03, 0.01, 0.06], "collapse": "imm"}),
    )

    largest_frequency = 0.3

    kind: str = "harrison_stevens"
    transition: Transition = LearnedTransition(start=((0.9, 0.02, 0.01, 0.07),), weight=100.0)
    """The four regimes' frequencies, or a matrix. By default they are learned."""
    noise_variance: Positive = Unknown()
    """The variance of a steady tick's noise. Left out, it is learned."""
    level_ratio: Variance = 0.0
    """The variance of the level's step in every regime, as a multiple of the noise's."""
    level_shift_ratio: Variance = 100.0
    """The variance of a level shift, as a multiple of the noise's."""
    slope_change_ratio: Variance = 4.0
    """The variance of a slope change, as a multiple of the noise's."""
    outlier_ratio: Positive = 100.0
    """The variance of an outlier, as a multiple of the noise's."""
    collapse: Collapse = "gpb2"
    """gpb2 updates each pair of last and present regime; imm each regime once."""

    @property
    def regime_names(self) -> tuple[str, ...]:
        return "steady", "level_shift", "slope_change", "outlier"

    def free_parameters(self) -> Sequence[Free]:
        unknowns = Unknowns()
        unknowns.variance(self.noise_variance, ("noise_variance",), size=Size(0.3, 2))
        for key, (least, usual) in _RATIOS.items():
            unknowns.term(
                getattr(self, key), (key,), form="variance", lower=least, size=Size(usual)
            )
        return unknowns.free

    def engine(self) -> "SwitchingEngine":
        from statecast.filters.report import Names
        from statecast.filters.switching.engine import SwitchingEngine
        from statecast.filters.switching.regimes import Learning, Regimes, Start
        from statecast.models.regimes.online import scale_learning

        free = self.free_parameters()
        if ratios := [parameter for parameter in free if parameter.name in _RATIOS]:
            raise refuse_unknowns(self.kind, ratios)
        unit = 1.0 if isinstance(self.noise_variance, Unknown) else self.noise_variance
        level, shift, turn, outlier = (unit * getattr(self, key) for key in _RATIOS)
        shocks = np.tile(np.diag([level, 0.0]), (1, 4, 1, 1))
        shocks[0, 1, 0, 0] += shift
        shocks[0, 2] += turn  # a new slope moves the level in the same step
        regimes = Regimes(
            state_transition=np.tile([[1.0, 1.0], [0.0, 1.0]], (1, 4, 1, 1)),
            state_intercept=np.zeros((1, 4, 2)),
            state_covariance=shocks,
            design=np.tile([1.0, 0.0], (1, 4, 1, 1)),
            observation_intercept=np.zeros((1, 4, 1)),
            observation_covariance=np.reshape([unit, unit, unit, outlier], (1, 4, 1, 1)),
        )
        learned = (*(parameter.name for parameter in free), *self.transition_names)
        return SwitchingEngine(
            Names(self.regime_names, ("level", "slope"), learned),
            regimes,
            self.chain(self.collapse),
            Start(np.zeros(2), np.zeros((2, 2)), np.eye(2)),
            Learning(scale_learning(free[0], SCALE_MEMORY, stretches=True)) if free else Learning(),
            sums=self.takes_differences,
            continuous=True,
            spans=self.spans(),
        )
