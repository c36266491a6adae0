"""The default model, learning from nothing, against GARCH-t that is refitted every 250 ticks."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from statecast.filters.report import Query
from tests.particle.running import run

FIRST = 500


def garch_log_scores(returns, asymmetric):
    scores, start = np.full(len(returns), np.nan), None
    model = arch_model(returns, mean="Zero", o=int(asymmetric), dist="t")
    for first in range(FIRST, len(returns), 250):
        fitted = model.fit(last_obs=first, disp="off", starting_values=start, show_warning=False)
        start = fitted.params.to_numpy()
        ahead = fitted.forecast(start=first - 1).variance.to_numpy()[:-1, 0][:250]
        nu, block = fitted.params["nu"], slice(first, first + 250)
        scores[block] = stats.t.logpdf(returns[block], nu, scale=np.sqrt(ahead * (1 - 2 / nu)))
    return scores


@pytest.mark.filterwarnings("ignore::arch.utility.exceptions.StartingValueWarning")
@pytest.mark.parametrize("file", ["sp500_daily.csv", "yen_dollar_daily.csv"])
def test_it_scores_better_than_garch_and_its_value_at_risk_holds(shared_data, file):
    prices = pd.read_csv(shared_data / file, index_col=0).iloc[:, 0]["1980":].dropna().to_numpy()
    returns = 100 * np.diff(np.log(prices))
    scored = (np.arange(len(returns)) >= FIRST) & (returns != 0)
    figures = run("stochastic_volatility", prices, Query((0.01,)), transform="log_return")
    ours = (figures.log_likelihood + np.log(prices / 100))[1:][scored].mean()
    garch, gjr = (garch_log_scores(returns, it)[scored].mean() for it in (False, True))
    breached = (prices < figures.predicted[:, 0, 2])[1 + FIRST :].mean()
    print(f"{file}: ours {ours:.4f}, GARCH-t {garch:.4f}, GJR-t {gjr:.4f}, breached {breached:.2%}")
    assert ours > max(garch, gjr)
    assert 0.006 < breached < 0.016
