"""A stream that was stored in the first layout keeps what it had learned."""

import numpy as np
import pytest

from statecast.analysis import Filter
from tests.auto.first_layout import CASES, FILE, truth_and_values
from tests.auto.series import rms


def opened(name):
    with np.load(FILE) as saved:
        return Filter.from_bytes(saved[name].tobytes())


@pytest.mark.parametrize(("name", "steps"), [("minutes", 7 * 1440), ("months", 12)])
def test_its_seasons_are_forecast_at_once(name, steps):
    truth = truth_and_values(name, steps)[0][-steps:]
    errors = opened(name).forecast(steps)["y.predicted"].to_numpy() - truth
    assert rms(errors) < 0.25 * truth.std()


@pytest.mark.parametrize(
    ("name", "more"), [("minutes", 3000), ("first_week", 1000), ("months", 36)]
)
def test_it_goes_on_nearly_as_well_as_a_stream_that_began_in_this_layout(name, more):
    values, count = truth_and_values(name, more)[1], CASES[name][1]
    upgraded = opened(name).observe_many(values[count:])
    new = Filter("auto").observe_many(values)[count:]
    assert upgraded["log_likelihood"].mean() > new["log_likelihood"].mean() - 0.25
