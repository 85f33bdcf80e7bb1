"""Particle MCMC on Lotka-Volterra with jsmfsb: DATA.csv PARTICLES ITERATIONS, with JSON on stdin.

The JSON has the `start`, the proposal's `covariance` and the prior's `bounds`, all in logarithms.
It prints the chain and the CPU seconds that it took, without those of compiling.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import jsmfsb
import numpy as np

data = jnp.array(np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)[:, 1:])
particles, iterations = map(int, sys.argv[2:])
given = {name: jnp.array(value) for name, value in json.load(sys.stdin).items()}
factor, (low, high) = jnp.linalg.cholesky(given["covariance"]), given["bounds"].T

log_likelihood = jsmfsb.pf_marginal_ll(
    particles,
    lambda key, t0, logs: jax.random.poisson(key, jnp.array([50, 100])).astype(jnp.float32),
    0,
    lambda key, x, t, dt, logs: jsmfsb.models.lv(jnp.exp(logs)).step_gillespie()(key, x, t, dt),
    lambda x, t, seen, logs: jnp.sum(jax.scipy.stats.norm.logpdf(seen, x, 10)),
    data,
)


def sample(key):
    return jsmfsb.metropolis_hastings(
        key,
        given["start"],
        log_likelihood,
        lambda key, logs: logs + factor @ jax.random.normal(key, logs.shape),
        ldprior=lambda logs: jnp.where(jnp.all((low < logs) & (logs < high)), 0, -jnp.inf),
        iters=iterations,
        thin=1,
        verb=False,
    )


key = jax.random.key(1)
compiled = jax.jit(sample).lower(key).compile()
start = time.process_time()
chain = compiled(key).tolist()
json.dump({"chain": chain, "seconds": time.process_time() - start}, sys.stdout)
