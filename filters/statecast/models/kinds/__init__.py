"""The model kinds. To add one, write its file and add its line here."""

from pkgutil import resolve_name

from statecast.models.model import Model

# Each is a module of this folder and a class in it.
_REGISTERED = (
    "auto:Auto",
    "local:LocalLevel",
    "local:LocalTrend",
    "structural:Structural",
    "arima:Arima",
    "regression:Regression",
    "nairu:Nairu",
    "linear:Linear",
    "harrison_stevens:HarrisonStevens",
    "stochastic_volatility:StochasticVolatility",
    "markov_ar:MarkovAr",
    "switching:Switching",
    "equations:Equations",
    "tvp_var:TvpVar",
    "dsge:Dsge",
    "factor:Factor",
    "covariance:Covariance",
)

KINDS: dict[str, type[Model]] = {
    kind.model_fields["kind"].default: kind
    for kind in (resolve_name(f"{__name__}.{line}") for line in _REGISTERED)
}
DEFAULT_KIND = "auto"
