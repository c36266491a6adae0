"""The problem of fitting by a particle filter's likelihood."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.particle.engine import ParticleEngine
from statecast.filters.ticks import Series
from statecast.models.beliefs import Belief
from statecast.models.fitting.results import Fit
from statecast.models.model import Model
from statecast.models.parameters import Unknown

_REPEATS = 6  # runs of the filter that measure its noise
_NOISY = 2.0


@dataclass(frozen=True)
class Problem:
    """A point has an entry for each belief, on its unbounded scale."""

    beliefs: Mapping[str, Belief]
    with_parameters: Callable[[dict[str, float | Unknown]], Model]
    series: Series
    # From the values that the beliefs are about to the model's own parameters.
    convert: Callable[[dict[str, Any]], dict[str, Any]] = dict

    def values(self, points: Floats) -> dict[str, Any]:
        pairs = zip(self.beliefs.values(), points.T, strict=True)
        return {it.name: it.value(np.clip(entry, -it.reach, it.reach)) for it, entry in pairs}

    def numbers(self, point: Floats) -> dict[str, float]:
        return {name: float(value) for name, value in self.convert(self.values(point)).items()}

    def log_likelihood(self, point: Floats, run: int = 0) -> float:
        return self.score(self.with_parameters({**self.numbers(point)}), run)

    def score(self, model: Model, run: int = 0) -> float:
        """A model's log likelihood on the scale sent. Each `run` has its own random numbers."""
        engine = reseeded(model, run).engine()
        assert isinstance(engine, ParticleEngine)
        return float(np.nansum(engine.log_likelihoods(self.series) + self.series.log_jacobians))

    def estimates(
        self, model: Model, method: str, found: Mapping[str, float], **fields: Any
    ) -> Fit:
        """The result, with a log likelihood from fresh runs: the search has chosen lucky ones."""
        scores = np.array([self.score(model, -run) for run in range(1, _REPEATS + 1)])
        if not np.isfinite(scores).any():
            raise impossible()
        log_likelihood = float(np.logaddexp.reduce(scores)) - math.log(_REPEATS)
        noise = float(np.std(scores, ddof=1)) if np.isfinite(scores).all() else math.inf
        fields["diagnostics"] = {**fields.get("diagnostics", {}), "likelihood_noise": noise}
        if noise > _NOISY:
            fields["warnings"] = (
                *fields.get("warnings", ()),
                f"The log likelihood varies by {noise:.3g} from run to run, which blurs the "
                "estimates. Try more particles.",
            )
        aic = 2 * len(found) - 2 * log_likelihood
        return Fit(model, method, found, log_likelihood=log_likelihood, aic=aic, **fields)


def reseeded(model: Model, run: int) -> Model:
    seed = (model.model_dump(include={"seed"})["seed"] + run) % 2**53
    return model.model_copy(update={"seed": seed})


def impossible() -> ValueError:
    return ValueError(
        "the model gave some tick no probability at every value of the parameters that was tried; "
        "check the equations against the data, or give priors nearer the truth"
    )
