"""The model kinds. To add one, write its file and add its line here."""

from statecast.models.kinds.arima import Arima
from statecast.models.kinds.auto import Auto
from statecast.models.kinds.dsge import Dsge
from statecast.models.kinds.equations import Equations
from statecast.models.kinds.harrison_stevens import HarrisonStevens
from statecast.models.kinds.linear import Linear
from statecast.models.kinds.local import LocalLevel, LocalTrend
from statecast.models.kinds.markov_ar import MarkovAr
from statecast.models.kinds.nairu import Nairu
from statecast.models.kinds.regression import Regression
from statecast.models.kinds.stochastic_volatility import StochasticVolatility
from statecast.models.kinds.structural import Structural
from statecast.models.kinds.switching import Switching
from statecast.models.kinds.tvp_var import TvpVar
from statecast.models.model import Model

_REGISTERED: tuple[type[Model], ...] = (
    Auto,
    LocalLevel,
    LocalTrend,
    Structural,
    Arima,
    Regression,
    Nairu,
    Linear,
    HarrisonStevens,
    StochasticVolatility,
    MarkovAr,
    Switching,
    Equations,
    TvpVar,
    Dsge,
)

KINDS: dict[str, type[Model]] = {kind.model_fields["kind"].default: kind for kind in _REGISTERED}
DEFAULT_KIND = "auto"
