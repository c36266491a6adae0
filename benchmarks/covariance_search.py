"""Choose the covariance engine's constants, on real returns from before 2011.

The search climbs the t score of two stretches of 3,000 days, each from a cold start, by the
outer product of the days' gradients (Berndt, Hall, Hall and Hausman 1974).
"""

import numpy as np

from benchmarks.markets import DEGREES, FIRST_SCORED, real_market
from statecast.filters.arrays import Floats
from statecast.filters.covariance.engine import CovarianceEngine, system_of
from statecast.filters.covariance.layout import Constants
from statecast.filters.replay import Replay
from statecast.filters.stepper import modelled_series
from statecast.filters.ticks import Ticks
from statecast.models import load_model

ROUNDS, NUDGE = 8, 0.05
PRIOR_PRECISION = 4.0  # of each constant's log, about where it stands


def scores(returns: Floats, constants: Constants) -> Floats:
    """The log score of each scored day, for all its assets."""
    count = returns.shape[1]
    frame = load_model("local_level").frame()._replace(values=count)
    system = system_of(count, sums=False)
    engine = CovarianceEngine(
        system._replace(constants=constants, joint_degrees=np.array([DEGREES]))
    )
    series = modelled_series(frame, Ticks.of_one_stream(returns))
    return Replay(engine, engine.new_state(), series).log_likelihoods()[FIRST_SCORED:]


def search(stretches: list[Floats]) -> Constants:
    def all_scores(logs: Floats) -> Floats:
        return np.concatenate([scores(one, Constants(*np.exp(logs))) for one in stretches])

    logs = start = np.log(Constants())
    nudges = NUDGE * np.eye(len(logs))
    for _ in range(ROUNDS):
        now = all_scores(logs)
        slopes = np.array([all_scores(logs + one) - all_scores(logs - one) for one in nudges])
        slopes /= 2 * NUDGE
        curvature = slopes @ slopes.T + PRIOR_PRECISION * np.eye(len(logs))
        pull = slopes.sum(axis=1) - PRIOR_PRECISION * (logs - start)
        logs = logs + 0.7 * np.linalg.solve(curvature, pull).clip(-0.5, 0.5)
        print(f"score for each asset and day: {now.mean() / stretches[0].shape[1]:.5f}")
    return Constants(*np.exp(logs))


def main() -> None:
    early = real_market()[:"2010"].to_numpy()  # type: ignore[misc]
    for name, number in search([early[:3_000], early[-3_000:]])._asdict().items():
        print(f"{name} = {number:.2g}")


if __name__ == "__main__":
    main()
