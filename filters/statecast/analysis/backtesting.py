"""Backtests of the library's data and models."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from statecast.analysis.comparing import Plan, compare, distinct_names
from statecast.analysis.data import Data, TimesLike, sample_of
from statecast.analysis.portfolios import Weights
from statecast.analysis.running import located
from statecast.models.model import Model
from statecast.models.reading import ModelLike


def backtest(
    data: Data,
    models: Sequence[ModelLike] | Mapping[str, ModelLike] | str | Model | None = None,
    *,
    horizons: Sequence[int] | None = None,
    inputs: Data | None = None,
    times: TimesLike = None,
    start: int | None = None,
    season: int | None = None,
    origins: int = 200,
    band: float = 0.9,
    value_at_risk: Sequence[float] = (0.01,),
    weights: Weights | None = None,
) -> pd.DataFrame:
    """Score models beside a random walk and a seasonal naive forecast, all on the same ticks.

    `models` is a list of models, or a map from the names to show. The first `start` rows only
    teach. One step ahead every later row is scored; further ahead, forecasts are made from up to
    `origins` of them. The default horizons are 1 and a season, or else 10.
    `season`, in rows, is for the seasonal naive forecast. The result has a row
    for each value, horizon and model. With `weights`, the one value scored is that portfolio.
    """
    plan = Plan(
        None if horizons is None else tuple(horizons),
        start,
        season,
        origins,
        band,
        tuple(value_at_risk),
        weights,
    )
    samples = {name: sample_of(data, model, inputs, times) for name, model in _named(models)}
    first = next(iter(samples.values()))
    with located(first):
        entrants = {name: (sample.model, sample.ticks) for name, sample in samples.items()}
        return pd.DataFrame(compare(entrants, first.names, plan))


def _named(models: Any) -> Iterator[tuple[str, ModelLike]]:
    if isinstance(models, Mapping) and models and "kind" not in models:
        yield from models.items()
        return
    listed = list(models) or [None] if isinstance(models, list | tuple) else [models]
    yield from zip(distinct_names([_name(model) for model in listed]), listed, strict=True)


def _name(model: ModelLike) -> str:
    if isinstance(model, str | os.PathLike):
        return os.fspath(model)
    kind = model.kind if isinstance(model, Model) else (model or {}).get("kind")
    return str(kind or "auto")
