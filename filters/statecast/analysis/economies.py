"""What impulse responses and joint forecasts share: a model of an economy, ready to draw from."""

from statecast.filters.economies import EconomyEngine
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Series, Ticks
from statecast.models.model import Model

_MOST_STEPS, _MOST_DRAWS = 1000, 20_000


def economy_of(model: Model, ticks: Ticks, steps: int) -> tuple[Stepper, EconomyEngine, Series]:
    stepper = model.stepper()
    if not isinstance(stepper.engine, EconomyEngine):
        raise ValueError(f"this needs a tvp_var or a dsge model, got {model.kind}")
    if not 0 <= steps <= _MOST_STEPS:
        raise ValueError(f"steps must be 0 to {_MOST_STEPS}, got {steps}")
    return stepper, stepper.engine, stepper.series(stepper.start(), ticks)


def draw_count(model: Model, draws: int | None) -> int:
    if draws is not None and not 1 <= draws <= _MOST_DRAWS:
        raise ValueError(f"draws must be 1 to {_MOST_DRAWS:,}, got {draws}")
    return draws or min(getattr(model, "particles", _MOST_DRAWS), _MOST_DRAWS)
