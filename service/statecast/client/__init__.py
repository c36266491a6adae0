"""Clients of a statecast server, blocking and asyncio. They hide protobuf, and need no compiler.

>>> with Client("127.0.0.1:50051") as client:
...     answer = client.observe("fx/USDJPY", 147.83)
"""

from statecast.client.asynchronous import AsyncClient
from statecast.client.batch_answers import BatchAnswers
from statecast.client.blocking import Client
from statecast.client.channels import Tls
from statecast.client.distributions import Distribution, Moments
from statecast.client.errors import (
    AccessDeniedError,
    AlreadyExistsError,
    ClientError,
    NotFoundError,
    OutcomeUnknownError,
    RefusedError,
    SequenceGapError,
    UnavailableError,
)
from statecast.client.estimate import Estimate
from statecast.client.fleet_rows import Incident, IncidentRows, StreamRows
from statecast.client.history import History
from statecast.client.portfolios import PortfolioRisk
from statecast.client.results import (
    Amendment,
    Answer,
    Change,
    Comparison,
    Crossing,
    Fit,
    Forecast,
    ForecastStep,
    ModelKind,
    Outcome,
    SmoothedTick,
    Stream,
    WatchedTick,
)
from statecast.client.ticks import Tick
from statecast.client.transfers import ExportedStream

__all__ = [
    "AccessDeniedError",
    "AlreadyExistsError",
    "Amendment",
    "Answer",
    "AsyncClient",
    "BatchAnswers",
    "Change",
    "Client",
    "ClientError",
    "Comparison",
    "Crossing",
    "Distribution",
    "Estimate",
    "ExportedStream",
    "Fit",
    "Forecast",
    "ForecastStep",
    "History",
    "Incident",
    "IncidentRows",
    "ModelKind",
    "Moments",
    "NotFoundError",
    "Outcome",
    "OutcomeUnknownError",
    "PortfolioRisk",
    "RefusedError",
    "SequenceGapError",
    "SmoothedTick",
    "Stream",
    "StreamRows",
    "Tick",
    "Tls",
    "UnavailableError",
    "WatchedTick",
]
