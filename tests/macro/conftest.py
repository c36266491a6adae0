import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def us_levels(shared_data):
    table = pd.read_csv(shared_data / "us_fred_qd.csv", index_col=0, parse_dates=True)
    return table[["gdpc1", "gdpctpi", "fedfunds"]].set_axis(["growth", "inflation", "rate"], axis=1)


@pytest.fixture(scope="session")
def us(us_levels):
    """Growth of real GDP and of its price index, and the funds rate, all in percent a year."""
    return (400 * np.log(us_levels).diff()).assign(rate=us_levels.rate).dropna()
