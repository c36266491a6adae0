"""The library: every model on arrays, Series and DataFrames, or a tick at a time.

Names are loaded on first use, so that the server, which needs no pandas, starts without it.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from statecast.analysis.backtesting import backtest
    from statecast.analysis.correlating import correlations
    from statecast.analysis.crossings import Crossing, crossing
    from statecast.analysis.estimates import Estimate
    from statecast.analysis.joint_forecasts import joint_forecast
    from statecast.analysis.live import Filter
    from statecast.analysis.paths import draw_states, smooth_point
    from statecast.analysis.plots.correlations import plot_correlations
    from statecast.analysis.plots.responses import plot_responses
    from statecast.analysis.plots.results import plot
    from statecast.analysis.portfolios import PortfolioRisk
    from statecast.analysis.responses import impulse_responses
    from statecast.analysis.running import fit, forecast, run, smooth
    from statecast.filters.refusals import TickError
    from statecast.models import Model, ModelError, load_model, save_model
    from statecast.models.fitting.results import Fit

_HOMES = {
    "statecast.analysis.backtesting": ("backtest",),
    "statecast.analysis.correlating": ("correlations",),
    "statecast.analysis.plots.correlations": ("plot_correlations",),
    "statecast.analysis.crossings": ("Crossing", "crossing"),
    "statecast.analysis.estimates": ("Estimate",),
    "statecast.analysis.joint_forecasts": ("joint_forecast",),
    "statecast.analysis.live": ("Filter",),
    "statecast.analysis.paths": ("draw_states", "smooth_point"),
    "statecast.analysis.plots.responses": ("plot_responses",),
    "statecast.analysis.plots.results": ("plot",),
    "statecast.analysis.portfolios": ("PortfolioRisk",),
    "statecast.analysis.responses": ("impulse_responses",),
    "statecast.analysis.running": ("fit", "forecast", "run", "smooth"),
    "statecast.filters.refusals": ("TickError",),
    "statecast.models.fitting.results": ("Fit",),
    "statecast.models": ("Model", "ModelError", "load_model", "save_model"),
}

__all__ = [
    "Crossing",
    "Estimate",
    "Filter",
    "Fit",
    "Model",
    "ModelError",
    "PortfolioRisk",
    "TickError",
    "backtest",
    "correlations",
    "crossing",
    "draw_states",
    "fit",
    "forecast",
    "impulse_responses",
    "joint_forecast",
    "load_model",
    "plot",
    "plot_correlations",
    "plot_responses",
    "run",
    "save_model",
    "smooth",
    "smooth_point",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
