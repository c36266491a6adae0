"""The side of dynamax, simdkalman and a particle filter in JAX: a run for each line of JSON.

JAX compiles at a job's first run, which the caller does not time.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import simdkalman
from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

jax.config.update("jax_enable_x64", True)
compiled_filter = jax.jit(lgssm_filter)


def with_dynamax(values, transition, shocks, design, noise):
    start = np.zeros(len(transition)), 1e6 * np.eye(len(transition))
    model = make_lgssm_params(*map(jnp.array, (*start, transition, shocks, design, noise)))
    values = jnp.array(values)[:, None]
    return lambda: compiled_filter(model, values).filtered_means[-1, 0]


def with_simdkalman(values, transition, shocks, design, noise):
    model, start = simdkalman.KalmanFilter(transition, shocks, design, noise), 1e6 * np.eye(2)
    options = {"initial_covariance": start, "filtered": True, "smoothed": False}
    return lambda: model.compute(values, 0, **options).filtered.states.mean[-1, -1, 0]


@jax.jit
def bootstrap_filter(returns, phi, sigma, first):
    """In float32, as ours is, resampling systematically when half the sample is lost."""
    count = len(first)

    def resample(key, x, log_weights):
        ends = jnp.cumsum(jnp.exp(log_weights)) * count + jax.random.uniform(key, (), x.dtype)
        marks = jnp.zeros(count, jnp.int32).at[ends.astype(jnp.int32)].add(1, mode="drop")
        return x[jnp.cumsum(marks).clip(max=count - 1)], jnp.full_like(x, -np.log(count))

    def step(carry, item):
        (x, log_weights), (y, key, other_key) = carry, item
        x = phi * x + sigma * jax.random.normal(key, (count,), x.dtype)
        log_weights -= 0.5 * (x + y * y * jnp.exp(-x) + np.float32(np.log(2 * np.pi)))
        total = jax.nn.logsumexp(log_weights)
        log_weights -= total
        thin = jnp.exp(2 * log_weights).sum() > 2 / count
        return jax.lax.cond(thin, resample, lambda _, *rest: rest, other_key, x, log_weights), total

    keys = jax.random.split(jax.random.key(0), (2, len(returns)))
    start = first * sigma / jnp.sqrt(1 - phi**2), jnp.full_like(first, -np.log(count))
    return jax.lax.scan(step, start, (returns, keys[0], keys[1]))[1].sum()


def with_jax(returns, phi, sigma, count):
    first = np.random.default_rng(0).normal(size=count)
    arguments = [jnp.array(each, jnp.float32) for each in (returns, phi, sigma, first)]
    return lambda: bootstrap_filter(*arguments)


for line in sys.stdin:
    job = json.loads(line)
    prepare = {"dynamax": with_dynamax, "simdkalman": with_simdkalman, "jax": with_jax}[
        job.pop("peer")
    ]
    work = prepare(**{key: np.array(value) for key, value in job.items()})
    started = time.perf_counter()
    result = float(work())
    print(json.dumps({"seconds": time.perf_counter() - started, "result": result}), flush=True)
