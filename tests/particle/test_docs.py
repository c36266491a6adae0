import numpy as np
import pandas as pd
import pytest

from tests.docs.pages import run_page


@pytest.mark.parametrize("page", ["volatility", "equations", "particles"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generator, dates = (
        np.random.default_rng(0),
        pd.date_range("2020-01-01", periods=80, name="date"),
    )
    returns = generator.normal(size=80)
    for file, column, values in [
        ("prices.csv", "close", 100 * np.exp(returns.cumsum() / 100)),
        ("returns.csv", "return", returns),
        ("cases.csv", "cases", generator.poisson(2, 80)),
    ]:
        pd.Series(values, dates, name=column).to_csv(file)
    run_page(f"docs/{page}.md")
    assert len(list(tmp_path.iterdir())) > 4
