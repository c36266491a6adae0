"""The calls about all of a stream's values together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from statecast.client.encoding import refusal
from statecast.client.session import LONG_TIMEOUT, Session, Steps, request
from statecast.v1 import stream_service_pb2 as pb


@dataclass(frozen=True, slots=True)
class PortfolioRisk:
    """Of the weighted sum of the modelled changes over the steps ahead."""

    mean: float
    volatility: float
    levels: tuple[float, ...]
    value_at_risk: NDArray[np.float64]
    """The quantile at each level, so it is negative at 0.01."""
    expected_shortfall: NDArray[np.float64]
    """The mean beyond that quantile."""
    names: tuple[str, ...]
    contributions: NDArray[np.float64]
    """Of each of the values that `names` has. They sum to `volatility`."""
    tick_count: int
    sequence: int
    warming_up: bool


def covariance(session: Session, stream_id: str) -> Steps[NDArray[np.float64]]:
    """The covariance matrix of the next tick's values, on the modelled scale."""
    message = pb.CovarianceRequest(stream_id=stream_id)
    found = yield from request(session, "Covariance", message, timeout=LONG_TIMEOUT)
    return np.array(found.covariance).reshape(len(found.names), len(found.names))


def portfolio(
    session: Session,
    stream_id: str,
    weights: ArrayLike | Mapping[str, float],
    levels: Sequence[float] = (0.01,),
    steps: int = 1,
    *,
    from_last: bool = False,
) -> Steps[PortfolioRisk]:
    """The risk of the weighted sum of a stream's modelled changes, over so many steps.

    `weights` has one number for each value, or maps names to them. Without a transform the values
    are taken for changes, unless they are levels, to be measured `from_last`.
    """
    if not isinstance(steps, int | np.integer) or not 1 <= steps < 2**32:
        raise refusal(f"a portfolio looks 1 step ahead or more, got {steps!r}")
    names, numbers = _by_name(weights)
    tails = _numbers(np.atleast_1d(levels), "levels")
    message = pb.PortfolioRequest(
        stream_id=stream_id,
        weights=_numbers(numbers, "weights"),
        names=names,
        levels=tails,
        steps=steps,
        from_last=from_last,
    )
    found = yield from request(session, "Portfolio", message, timeout=LONG_TIMEOUT)
    return PortfolioRisk(
        found.mean,
        found.volatility,
        tuple(tails),
        np.array(found.value_at_risk),
        np.array(found.expected_shortfall),
        tuple(found.names),
        np.array(found.contributions),
        found.tick_count,
        found.sequence,
        found.warming_up,
    )


def _by_name(weights: Any) -> tuple[list[str], Any]:
    """A Series is by name too, unless it has only its default index."""
    pairs = list(weights.items()) if hasattr(weights, "items") else []
    labels = [label for label, _ in pairs]
    if not isinstance(weights, Mapping) and labels == list(range(len(labels))):
        return [], weights
    return list(map(str, labels)), [weight for _, weight in pairs]


def _numbers(given: Any, noun: str) -> list[float]:
    try:
        row = np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise refusal(f"the {noun} must be numbers: {error}") from None
    if row.ndim != 1:
        raise refusal(f"the {noun} must be a list of numbers, got an array of shape {row.shape}")
    numbers: list[float] = row.tolist()
    return numbers
