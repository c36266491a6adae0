from functools import reduce

import numpy as np
import pandas as pd
import pytest

from statecast.service.page.thinning import joined, thinned


def history(seed, count=20_000):
    random = np.random.default_rng(seed)
    value = random.standard_t(2, count).round(1)
    value[random.random(count) < 0.05] = np.nan
    incident = np.zeros(count)
    for number, start in enumerate(np.sort(random.choice(count // 200, 9, replace=False)), 1):
        incident[200 * start :][: random.integers(1, 50)] = number
    return {
        "x": 1.7e12 + random.choice([0, 1e3, 6e4, 1e6], count, p=[0.1, 0.5, 0.39, 0.01]).cumsum(),
        "value": value,
        "anomaly_score": random.exponential(size=count),
        "blamed": random.random(count) < 0.002,
        "incident": incident,
        "incident_score": random.random(count),
        "row": np.arange(count),
    }


@pytest.mark.parametrize("seed", range(5))
def test_no_extreme_anomaly_or_incident_is_further_than_a_pixel_or_two_from_a_drawn_one(seed):
    whole = pd.DataFrame(history(seed))
    kept = pd.DataFrame(thinned(history(seed)))
    assert len(kept) < 2_000
    pd.testing.assert_frame_equal(kept, whole.loc[kept.row].reset_index(drop=True))
    assert (kept.row.iloc[0], kept.row.iloc[-1]) == (0, len(whole) - 1)
    reach = np.ptp(whole.x) / 350
    for tick in whole[(whole.row % 97 == 0) | whole.blamed | (whole.value.abs() > 20)].itertuples():
        near = kept[(kept.x - tick.x).abs() < reach]
        assert np.isnan(tick.value) or near.value.min() <= tick.value <= near.value.max()
        assert near.blamed.any() or not tick.blamed
    for start in whole[whole.incident > 0].groupby("incident").x.min():
        assert kept.incident[(kept.x - start).abs() < reach].any()


@pytest.mark.parametrize("seed", range(5))
def test_a_page_at_a_time_gives_what_all_at_once_does(seed):
    whole = history(seed)
    pages = [
        {name: column[first : first + 3_000] for name, column in whole.items()}
        for first in range(0, 20_000, 3_000)
    ]
    piecemeal = reduce(lambda kept, page: thinned(joined(kept, page)), pages)
    assert piecemeal["row"].tolist() == thinned(whole)["row"].tolist()


def test_ticks_that_share_one_time_keep_their_extremes():
    whole = history(0) | {"x": np.zeros(20_000)}
    assert np.nanmax(thinned(whole)["value"]) == np.nanmax(whole["value"])
