"""The blocks of a level, a slope and measurement noise."""

from statecast.models.linear.state_space import StateSpace
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Path, Size


def add_trend(
    space: StateSpace,
    path: Path,
    level_variance: float | Unknown,
    slope_variance: float | Unknown | None,
    level_key: str = "level_variance",
) -> None:
    [level] = space.add_states(1)
    space.transition[level, level] = space.design[0, level] = 1.0
    space.report("level", {level: 1.0})
    variance = space.unknowns.variance(
        level_variance, (*path, level_key), name="level_variance", size=Size(0.3, 2)
    )
    space.add_shock(variance, {level: 1.0})
    if slope_variance is not None:
        [slope] = space.add_states(1)
        space.transition[level, slope] = space.transition[slope, slope] = 1.0
        space.report("slope", {slope: 1.0})
        variance = space.unknowns.variance(
            slope_variance, (*path, "slope_variance"), name="slope_variance", size=Size(0.003, 2)
        )
        space.add_shock(variance, {slope: 1.0})


def add_noise(space: StateSpace, variance: float | Unknown) -> None:
    noise = space.unknowns.variance(variance, ("noise_variance",), size=Size(0.3, 2))
    space.noise_covariance[0, 0] = noise
