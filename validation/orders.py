"""The schemes' orders of convergence, measured: `python -m validation.orders`."""

import math
from unittest import mock

import numpy as np
from scipy.linalg import expm

from hybridcli.solvers.langevin.schemes.burrage import Burrage
from hybridcli.solvers.langevin.schemes.ito import Ito
from hybridcli.solvers.langevin.tolerance import Tolerance
from validation import gate, streams
from validation.ensembles import simulate
from validation.networks import network

STRONG_STEPS = (8, 16, 32, 64)
# Beyond these, errors are lost in the sampling noise.
WEAK_STEPS = {"burrage": (4, 6, 8, 12), "ito": (2, 3, 4)}
_FINE_STEPS = 2**14


def _at_fixed_steps(model, steps, runs, scheme):
    with (
        mock.patch.object(Burrage, "stiffness_limit", math.inf),
        mock.patch.object(Ito, "stiffness_limit", math.inf),
        mock.patch.object(Tolerance, "norm", lambda self, error, end_state, h, *_: h * 0.0),
    ):
        ensemble = simulate(
            model, 1, runs, seed=steps, method="cle", scheme=scheme, delta=1 / steps
        )
    assert (ensemble.block.steps == steps).all()
    return ensemble


def _slope(steps, errors, standard_errors):
    """The order, and its standard error."""
    weights = np.abs(errors) / standard_errors
    fit, covariance = np.polyfit(
        -np.log(steps), np.log(np.abs(errors)), 1, w=weights, cov="unscaled"
    )
    return fit[0], math.sqrt(covariance[0, 0])


def _brownian_paths(steps, runs):
    """Fine increments [run, increment] that have the integrals which the kernel drew."""
    words = np.array([streams.bits(steps, run, 1 + 2 * steps)[1:] for run in range(runs)])
    radial, angular = streams.uniform(words), streams.uniform(words.byteswap())
    normals = np.sqrt(-2 * np.log(radial)) * np.cos(2 * np.pi * (angular - 0.5))
    fine = _FINE_STEPS // steps
    # The two normals of a step weigh its increments evenly, and along a falling line.
    line = np.linspace(1, -1, fine)
    basis = np.array([np.ones(fine) / math.sqrt(fine), line / np.linalg.norm(line)])
    free = np.random.default_rng(0).standard_normal((runs, steps, fine))
    bridged = free + (normals.reshape(runs, steps, 2) - free @ basis.T) @ basis
    return bridged.reshape(runs, -1) / math.sqrt(_FINE_STEPS)


def strong_order(runs):
    """Burrage's scheme on dX = −X dt − √X dW from 400, against a fine solution on each path."""
    errors, standard_errors = [], []
    for steps in STRONG_STEPS:
        ours = _at_fixed_steps(network("X -> : X", X=400), steps, runs, "burrage")["X"]
        # Y = 2√X has additive noise, for which Heun's method is far more accurate.
        y, h = np.full(runs, 40.0), 1 / _FINE_STEPS
        for noise in _brownian_paths(steps, runs).T:
            guess = y - (y + 1 / y) / 2 * h - noise
            y = y - (y + 1 / y + guess + 1 / guess) / 4 * h - noise
        misses = np.abs(ours - y * y / 4)
        errors.append(misses.mean())
        standard_errors.append(misses.std() / math.sqrt(runs))
    return _slope(STRONG_STEPS, errors, np.array(standard_errors))


def weak_order(scheme, runs):
    """The error in the sd of B, in A ⇌ B → ∅, where each molecule's fate is independent."""
    model = network("A -> B: 2 * A", "B -> A: B", "B -> : B", A=10**6, B=10**6)
    in_b = expm(np.array([[-2.0, 2], [1, -2]]))[:, 1]
    exact = math.sqrt(10**6 * np.sum(in_b * (1 - in_b)))
    samples = [_at_fixed_steps(model, steps, runs, scheme)["B"] for steps in WEAK_STEPS[scheme]]
    errors = [sample.std(ddof=1) - exact for sample in samples]
    return _slope(
        WEAK_STEPS[scheme], errors, np.array([gate.sd_error(sample) for sample in samples])
    )


if __name__ == "__main__":
    print("burrage, strong order: {:.2f} ± {:.2f}".format(*strong_order(1000)))
    for name in WEAK_STEPS:
        print("{}, weak order: {:.2f} ± {:.2f}".format(name, *weak_order(name, 8_000_000)))
