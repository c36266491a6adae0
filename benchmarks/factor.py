"""Wide linear streams and the kind `factor`, beside statsmodels."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

from benchmarks.harness import Row, race, same, timed
from benchmarks.vintages import JUNE, QUARTERLY, peer_of, peer_parameters, standardising, vintage
from statecast.analysis import fit, load_model, run
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks

TICKS, FACTORS = 500, 3


def wide(count: int) -> tuple[Any, np.ndarray]:
    """A linear model of so many values on three factors, and a series from it."""
    random = np.random.default_rng(0)
    design, noises = random.normal(size=(count, FACTORS)), random.uniform(0.5, 2, count)
    keys = {"transition": 0.8 * np.eye(FACTORS), "state_covariance": np.eye(FACTORS)}
    model = load_model(
        "linear", design=design, observation_covariance=noises, start="stationary", **keys
    )
    return model, random.normal(size=(TICKS, FACTORS)) @ design.T + random.normal(
        size=(TICKS, count)
    )


def stepping(model: Any, values: np.ndarray) -> Any:
    stepper, ticks = model.stepper(), Ticks.of_one_stream(values)
    return lambda: stepper.step_all(stepper.start(), ticks, Query(states=True))


def wide_tick(repeats: int, univariate: bool) -> Row:
    """Both sides give each value's prediction, the states and the likelihood, for every tick."""
    model, values = wide(200)
    peer = MLEModel(values, k_states=FACTORS, initialization="stationary").ssm
    peer["design"], peer["obs_cov"] = np.array(model.design), np.diag(model.observation_covariance)
    peer["transition"] = np.array(model.transition)
    peer["selection"] = peer["state_cov"] = np.eye(FACTORS)
    peer.filter_univariate = univariate
    ours = stepping(model, values)
    same(ours().figures().log_likelihood, peer.filter().llf_obs, 1e-6)
    name = "statsmodels" + ", one at a time" * univariate
    sides = timed(ours, TICKS), timed(peer.filter, TICKS)
    return race("A tick of 200 values on 3 factors", name, *sides, repeats, 1)


def growth(repeats: int) -> Row:
    many, few = stepping(*wide(1000)), stepping(*wide(200))
    row = race("", "", timed(many, 1000 * TICKS), timed(few, 200 * TICKS), repeats)
    return Row("A value among 1,000", "ours among 200", row.ours, row.theirs, at_most=1.5)


def fitting(repeats: int, name: str, **keys: Any) -> Row:
    """Each side starts from its own guess. Both results are judged from a stationary start."""
    table = vintage(JUNE)
    model = load_model("factor", observed=list(table), quarterly=QUARTERLY, **keys)
    found, peer = fit(table, model), peer_of(table, model)

    def theirs() -> Any:
        with warnings.catch_warnings(action="ignore"):
            return peer_of(table, model).fit(return_params=True)

    offset = standardising(table, found.model)
    same(found.log_likelihood, peer.loglike(peer_parameters(peer, found.model)) - offset)
    same(found.log_likelihood, run(table, found.model).log_likelihood.sum())
    if (gain := found.log_likelihood - peer.loglike(theirs()) + offset) < 0:
        raise AssertionError(f"our optimum for {name} is lower")
    sides = timed(lambda: fit(table, model)), timed(theirs)
    return race(f"Fit, {name}: log likelihood {gain:+.1f}", "DynamicFactorMQ", *sides, repeats, 1)


def filtering(repeats: int) -> Row:
    table = vintage(JUNE)
    model = fit(table, {"kind": "factor", "quarterly": QUARTERLY}).model
    peer = peer_of(table, model)
    peer.update(peer_parameters(peer, model))
    sides = timed(lambda: run(table, model)), timed(peer.ssm.filter)
    return race("Filter, 29 series of 377 months", "DynamicFactorMQ", *sides, repeats, 1)


def rows(repeats: int) -> Iterator[Row]:
    yield wide_tick(repeats, False)
    yield wide_tick(repeats, True)
    size = 8 * wide(200)[0].stepper().state_size
    yield Row("The state of those 200 values", "20 kB", [size], [20_000], at_most=1, unit="B")
    yield growth(repeats)
    yield fitting(repeats, "1 factor")
    yield fitting(repeats, "2 factors, 2 lags", factors=2, factor_order=2)
    yield fitting(repeats, "white noise", idiosyncratic="white")
    yield filtering(repeats)
