"""Rounds of EM from principal components, with the leaps of Varadhan and Roland (2008)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.factor.expectation import Expectation, stationary_covariance
from statecast.models.factor.maximisation import LARGEST_AR, LEAST_VARIANCE, Structure, maximise
from statecast.models.factor.panel import Panel
from statecast.models.factor.parameters import Parameters, is_stationary

_LEAST_RISE = 1e-4  # of the log likelihood, in three rounds and a leap


class Found(NamedTuple):
    parameters: Parameters
    log_likelihood: float
    rounds: int
    converged: bool


def first_guess(panel: Panel, structure: Structure, held: Mapping[str, Floats]) -> Parameters:
    """Each group's factors are the principal components of what the groups before it left."""
    left, loads = np.nan_to_num(panel.rough), structure.loads
    present, factors = ~np.isnan(panel.rough), np.zeros((len(left), loads.shape[1]))
    loadings = np.zeros(loads.shape)
    for group in structure.groups:
        members = loads[:, group[0]]
        components = np.linalg.svd(left[:, members], full_matrices=False)[0][:, : len(group)]
        factors[:, group] = components * np.sqrt(len(left))
        shares = left[:, members].T @ factors[:, group] / len(left)
        loadings[np.ix_(members, group)] = shares
        left[:, members] -= present[:, members] * (factors[:, group] @ shares.T)
    count = loads.shape[1]
    persistence = (factors[1:] * factors[:-1]).sum(axis=0) / len(left)
    ar = np.diag(persistence) @ np.eye(count, count * structure.order)
    variances = (left**2 + 0.1 * np.nan_to_num(panel.rough) ** 2).sum(axis=0) / present.sum(axis=0)
    guess = Parameters(loadings, ar, np.diag(1 - persistence**2), np.zeros(len(loads)), variances)
    return guess._replace(**held)


def ascend(panel: Panel, structure: Structure, start: Parameters, most_rounds: int) -> Found:
    expect, rounds = Expectation(panel, structure.loads.shape[1], structure.order), 0

    def improve(parameters: Parameters) -> tuple[float, Parameters]:
        """Their log likelihood, and the parameters after a round."""
        nonlocal rounds
        rounds, moments = rounds + 1, expect(parameters)
        return moments.log_likelihood, maximise(structure, parameters, moments)

    (reached, first), longest, converged = improve(start), 4.0, False
    while rounds < most_rounds and not converged:
        before, (least, second) = reached, improve(first)
        leap, length = _leap(start, first, second, longest, structure)
        try:
            landing, start = improve(leap) if leap else (-np.inf, second)
        except np.linalg.LinAlgError:
            landing = -np.inf
        if landing >= least:
            longest *= 4 if length == longest else 1
        else:
            start, longest = second, max(length / 4, 1.0)
        reached, first = improve(start)
        converged = reached - before < _LEAST_RISE
    return Found(start, reached, rounds, converged)


def _leap(
    start: Parameters, first: Parameters, second: Parameters, longest: float, structure: Structure
) -> tuple[Parameters | None, float]:
    """Where the parabola through three rounds leads, if that is stationary, and how far along."""
    points = [_unbounded(one) for one in (start, first, second)]
    steps = [b - a for a, b, _ in zip(*points, strict=True)]
    bends = [c - 2 * b + a for a, b, c in zip(*points, strict=True)]
    step, bend = (sum(np.vdot(part, part) for part in parts) for parts in (steps, bends))
    length = float(np.clip(np.sqrt(step / (bend + 1e-300)), 1.0, longest))
    parts = zip(points[0], steps, bends, strict=True)
    leap = Parameters._make(a + 2 * length * step + length**2 * bend for a, step, bend in parts)
    leap = leap._replace(
        idiosyncratic_ar=np.tanh(leap.idiosyncratic_ar).clip(-LARGEST_AR, LARGEST_AR),
        idiosyncratic_variance=np.exp(leap.idiosyncratic_variance.clip(np.log(LEAST_VARIANCE), 50)),
    )._replace(**{key: getattr(start, key) for key in structure.held})
    return leap if is_stationary(leap.factor_ar) else None, length


def _unbounded(parameters: Parameters) -> Parameters:
    return parameters._replace(
        idiosyncratic_ar=np.arctanh(parameters.idiosyncratic_ar),
        idiosyncratic_variance=np.log(parameters.idiosyncratic_variance),
    )


def normalised(parameters: Parameters, structure: Structure) -> Parameters:
    """The same model, with uncorrelated factors of variance 1, each explaining more than the next.

    Each has loadings whose sum is positive.
    """
    loadings, ar, covariance = parameters[:3]
    spread, turn = stationary_covariance(ar, covariance), np.zeros_like(covariance)
    for group in structure.groups:
        root = np.linalg.cholesky(spread[np.ix_(group, group)])
        turn[np.ix_(group, group)] = root @ np.linalg.svd(loadings[:, group] @ root, False)[2].T
    turn *= np.where((loadings @ turn).sum(axis=0) < 0, -1.0, 1.0)
    back = np.linalg.inv(turn)
    covariance = back @ covariance @ back.T
    return parameters._replace(
        loadings=loadings @ turn + 0.0,
        factor_ar=back @ ar @ np.kron(np.eye(structure.order), turn) + 0.0,
        factor_covariance=(covariance + covariance.T) / 2 + 0.0,
    )
