"""A level that wanders, with or without a slope that wanders too, seen through noise."""

from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.state_space import StateSpace
from statecast.models.linear.trends import add_noise, add_trend
from statecast.models.model import Example
from statecast.models.parameters import Unknown, Variance


class LocalLevel(KalmanModel):
    """A random walk seen through noise."""

    examples = (
        Example({"level_variance": 0.5, "noise_variance": 2.0}),
        Example({}, ignores_scale=True, ignores_offset=True),
    )

    kind: str = "local_level"
    level_variance: Variance = Unknown()
    """The variance of the level's change in a step."""
    noise_variance: Variance = Unknown()
    """The variance of the noise on each value."""

    def state_space(self) -> StateSpace:
        space = StateSpace()
        add_trend(space, (), self.level_variance, None)
        add_noise(space, self.noise_variance)
        return space


class LocalTrend(KalmanModel):
    """A level and a slope that are both random walks, seen through noise."""

    examples = (
        Example({"level_variance": 0.5, "slope_variance": 0.01, "noise_variance": 2.0}),
        Example({}, ignores_scale=True, ignores_offset=True),
        Example(
            {"level_variance": {"drift": 0.1}, "particles": 64},
            ignores_scale=True,
            ignores_offset=True,
        ),
    )

    kind: str = "local_trend"
    level_variance: Variance = Unknown()
    """The variance of the level's change in a step."""
    slope_variance: Variance = Unknown()
    """The variance of the slope's change in a step."""
    noise_variance: Variance = Unknown()
    """The variance of the noise on each value."""

    def state_space(self) -> StateSpace:
        space = StateSpace()
        add_trend(space, (), self.level_variance, self.slope_variance)
        add_noise(space, self.noise_variance)
        return space
