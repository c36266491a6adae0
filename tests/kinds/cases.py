"""Every example of every registered kind, with data that it takes."""

from dataclasses import dataclass

import numpy as np
import pytest

from statecast.analysis import load_model, run
from statecast.models.kinds import KINDS
from statecast.models.model import Example


@dataclass(frozen=True)
class Case:
    kind: str
    example: Example

    def model(self, **options):
        return load_model({"kind": self.kind, **self.example.options}, **options)

    @property
    def is_random(self):
        return "effective_sample_size" in self.model().stepper().names.diagnostics

    def values(self, count, seed=0):
        """A noisy autoregression: around 0, or around 5 where the model needs it positive."""
        random = np.random.default_rng(seed)
        values = random.normal(size=(count, len(self.model().value_names)))
        for tick in range(1, count):
            values[tick] += 0.5 * values[tick - 1]
        if self.example.takes == "counts":
            return random.poisson(np.exp(1 + 0.3 * values)).astype(float)
        return 5 * np.exp(0.05 * values) if self.example.takes == "positives" else values

    def inputs(self, count):
        return np.random.default_rng(99).uniform(0.5, 1.5, (count, len(self.model().input_names)))

    def run(self, values, times=None, method=run, **options):
        return method(values, self.model(**options), inputs=self.inputs(len(values)), times=times)


def cases(chosen=lambda example: True, chosen_kinds=lambda model: True):
    """Run a test on the examples that declare what it needs."""
    found = [
        pytest.param(Case(kind, example), id=f"{kind}-{number}")
        for kind, model in KINDS.items()
        for number, example in enumerate(model.examples)
        if chosen(example) and chosen_kinds(model)
    ]
    return pytest.mark.parametrize("case", found)


def predictions(table):
    return table.filter(regex=r"\.(predicted|predicted_stddev|q0\.\d+)$")


def assert_sound(table):
    """Finite predictions and scores, ordered bands, and probabilities that sum to 1."""
    assert np.isfinite(predictions(table)).all(axis=None)
    assert np.isfinite(table[["log_likelihood", "anomaly_score"]]).all(axis=None)
    assert (table.filter(like=".q0.05").to_numpy() <= table.filter(like=".q0.95").to_numpy()).all()
    regimes = table.filter(regex=r"^regime\.")
    assert (regimes >= 0).all(axis=None)
    np.testing.assert_allclose(regimes.sum(axis=1), 1, rtol=1e-6)
