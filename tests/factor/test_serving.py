"""Wide and factor streams on a real server."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import fit, load_model, run
from statecast.client import Client
from statecast.models.reopening import open_parts, reopened, with_memory
from tests.factor.test_factor import MODEL, SPEC, TABLE


@pytest.fixture
def client(server):
    with Client(server.address) as connected:
        yield connected


def test_a_stream_of_a_thousand_values_gives_the_figures_of_run(client):
    random = np.random.default_rng(0)
    keys = {"transition": 0.8 * np.eye(3), "state_covariance": [1, 1, 1], "start": "stationary"}
    design, values = random.normal(size=(1000, 3)), random.normal(size=(4, 1000))
    model = load_model("linear", design=design, observation_covariance=[1] * 1000, **keys)
    client.create_stream("wide", model.to_dict())
    client.observe_batch("wide", values[:3])
    answer = client.observe("wide", values[3])
    assert answer.estimate.log_likelihood == run(values, model).log_likelihood.iloc[-1]


def test_a_stream_is_fitted_on_its_kept_rows_and_remembers_what_was_open(client):
    client.create_stream("us", MODEL)
    client.observe_batch("us", TABLE, times=TABLE.index)
    found, expected = client.fit_stream("us", SPEC), fit(TABLE, SPEC)
    assert_allclose(found.model["loadings"], expected.model.loadings)
    spec = load_model(SPEC)
    assert reopened(with_memory(expected.model, open_parts(spec))) == spec
