"""The New York Fed's data of June and July 2016, and our model of them as statsmodels has it."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

JUNE, JULY = "2016-06-29", "2016-07-29"
QUARTERLY = ["GDPC1", "ULCNFB", "A261RX1Q020SBEA"]
FEW = ["CPIAUCSL", "UNRATE", "PAYEMS", "RSAFS", "TTLCONS", "TCU", "GDPC1", "ULCNFB"]

_FOLDER = "tests/results/frbny_nowcast/Nowcasting/data/US"
_CHANGES = ["PAYEMS", "JTSJOL", "UNRATE", "PERMIT", "TCU"]
_LEVELS = ["GACDISA066MSFRBNY", "GACDFSA066MSFRBPHI"]


def vintage(date: str) -> pd.DataFrame:
    """Monthly growth in percent, or changes, or levels; and quarterly growth at a yearly rate."""
    with (files("statsmodels.tsa.statespace") / _FOLDER / f"{date}.csv").open() as file:
        levels = pd.read_csv(file, index_col="Date", parse_dates=True, date_format="%m/%d/%y")
    table = 100 * (levels / levels.shift() - 1)
    table[_CHANGES], table[_LEVELS] = levels[_CHANGES].diff(), levels[_LEVELS]
    table[QUARTERLY] = 100 * ((levels[QUARTERLY] / levels[QUARTERLY].shift(3)) ** 4 - 1)
    return table.iloc[1:].dropna(how="all")


def peer_of(table: pd.DataFrame, model: Any) -> DynamicFactorMQ:
    """The table has its quarterly columns last. A fitted model keeps its means and scales."""
    common, blocks = model.factor_names[: model.factors], model.blocks or {}
    factors = {name: common + [one for one in blocks if name in blocks[one]] for name in table}
    orders = dict.fromkeys([tuple(common), *blocks], model.factor_order)
    return DynamicFactorMQ(
        table.to_period("M"),
        k_endog_monthly=table.shape[1] - len(model.quarterly),
        factors=factors,
        factor_orders=orders,
        idiosyncratic_ar1=model.idiosyncratic == "ar1",
        standardize=(np.array(model.means), np.array(model.scales)) if model.means else True,
    )


def peer_parameters(peer: DynamicFactorMQ, model: Any) -> np.ndarray:
    """A fitted model's numbers, in the order in which statsmodels takes them."""
    count, order = len(model.factor_names), model.factor_order
    places = {name: model.factor_names.index(name) for name in peer.factor_names}
    loadings = np.array(model.loadings)[:, list(places.values())][peer.endog_factor_map.to_numpy()]
    ars, roots = [], []
    for block in peer._s.factor_blocks:
        group = np.array([places[name] for name in block.factor_names])
        lags = (count * np.arange(order)[:, np.newaxis] + group).ravel()
        ars += [*np.array(model.factor_ar)[np.ix_(group, lags)].ravel()]
        root = np.linalg.cholesky(np.array(model.factor_covariance)[np.ix_(group, group)])
        roots += [*root[np.tril_indices(len(group))]]
    own = [*(model.idiosyncratic_ar or ()), *model.idiosyncratic_variance]
    return np.array([*loadings, *ars, *roots, *own])


def standardising(table: pd.DataFrame, model: Any) -> float:
    """What statsmodels' log likelihood has over ours, because it is of standardised values."""
    return float(table.count() @ np.log(model.scales))
