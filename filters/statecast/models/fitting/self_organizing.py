"""Tuning a filter that goes on learning: where its parameters start, and how fast they drift."""

import math

import numpy as np
from tqdm import tqdm

from statecast.filters.arrays import Floats
from statecast.models.beliefs import Belief
from statecast.models.fitting.nelder_mead import UNSETTLED
from statecast.models.fitting.results import Fit
from statecast.models.fitting.rough_search import simplex_search
from statecast.models.fitting.simulated import Problem
from statecast.models.model import Model
from statecast.models.parameters import Unknown


def _started_at(belief: Belief, centre: float, drift: float | None) -> Unknown:
    """A normal prior, half as wide as the old one on the unbounded scale."""
    centre, half = (
        float(np.clip(centre, -belief.reach, belief.reach)),
        belief.centre_and_spread[1] / 2,
    )
    spread = abs(belief.value(centre + half) - belief.value(centre - half)) / 2
    return Unknown.model_validate(
        {
            "prior": f"normal({belief.value(centre):.9g}, {max(spread, 1e-300):.4g})",
            "lower": belief.lower if math.isfinite(belief.lower) else None,
            "upper": belief.upper if math.isfinite(belief.upper) else None,
            "drift": drift,
            "drift_tails": belief.drift_tails if drift else None,
        }
    )


def fit(problem: Problem, starts: int, iterations: int | None) -> Fit:
    """A point has each prior's centre, and then the log of each drift that the model gives."""
    beliefs = list(problem.beliefs.values())
    drifting = [belief for belief in beliefs if belief.drift]

    def drifts(point: Floats) -> dict[str, float]:
        logs = np.clip(point[len(beliefs) :], -50, 50)
        return {it.name: math.exp(log) for it, log in zip(drifting, logs, strict=True)}

    def model_at(point: Floats) -> Model:
        pairs = zip(beliefs, point, strict=False)
        return problem.with_parameters(
            {it.name: _started_at(it, centre, drifts(point).get(it.name)) for it, centre in pairs}
        )

    rows = [it.centre_and_spread for it in beliefs] + [(math.log(it.drift), 1.5) for it in drifting]
    point, steps = np.array(rows).T
    with tqdm(desc="Nelder-Mead", unit=" runs", disable=None, leave=False) as progress:

        def log_likelihood(point: Floats, run: int) -> float:
            progress.update()
            return problem.score(model_at(point), run)

        for _ in range(starts + 1):  # each search opens the simplex again, where the last stalled
            point, _, finished = simplex_search(log_likelihood, point, steps, iterations)
    found = problem.numbers(point[: len(beliefs)])
    found |= {f"{name}.drift": drift for name, drift in drifts(point).items()}
    return problem.estimates(
        model_at(point),
        "self_organizing",
        found,
        standard_errors=dict.fromkeys(found, math.nan),
        converged=finished,
        warnings=() if finished else (UNSETTLED,),
    )
