"""Each part that escape rates and tails need, against the master equation."""

import math

import numpy as np
import pytest

from hybridcli.jit import Real, maths
from hybridcli.master_equation import solve
from hybridcli.model.expression import apply, variable
from hybridcli.solvers import error_limits
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.coupling.steep_laws import SteepLaws
from hybridcli.solvers.langevin import barrier_limits, noise
from hybridcli.solvers.langevin.barrier_limits import ExplicitBarrierLimit, ImplicitBarrierLimit
from hybridcli.solvers.langevin.schemes import ito
from hybridcli.solvers.langevin.schemes.averaging import AveragingScheme
from validation import gate
from validation.ensembles import simulate
from validation.networks import network

X = variable(0)
STEEP = ("-> X: 1000 + 1000 / (1 + (1195 / X) ** 40)", "X -> : X")
SHARP = ("-> X: 1000 + 1000 / (1 + (1130 / X) ** 200)", "X -> : X")
FLICKER = ("-> F: 1e7", "F -> : 1e7 * F")  # makes averaging pay


def switched(model, end, level, runs, others=(), **options):
    """A check of the share of runs that end above the level. The `others` touch nothing else."""
    exact = solve(network(*model, X=level[0]), [end]).mean(apply("le", level[1], X))[0]
    whole = network(*model, *others, X=level[0])
    return lambda: gate.against_share(simulate(whole, end, runs, **options)["X"] >= level[1], exact)


def skewness_of(sample):
    return np.mean((sample - sample.mean()) ** 3) / sample.std() ** 3


def limit_on_skewness(sample):
    return gate.STANDARD_ERRORS * math.sqrt(6 / sample.size)


def test_bursts_need_skewed_firings(needs):
    model = network("-> 20 X: 100", "X -> : X", X=2000)
    law = solve(model, [10]).law(X)
    needs(
        lambda: gate.against_law(simulate(model, 10, 300_000)["X"], *law),
        (noise, "skewed", lambda variance, _, normal: maths.sqrt(variance) * normal),
    )


def test_noise_must_move_its_own_variance(needs):
    """Births and deaths are skewed opposite ways, so a Poisson count has its skewness from that."""
    model = network("-> X: 200", "X -> : X", X=200)

    def faults():
        counts = simulate(model, 10, 200_000, delta=1)["X"]
        is_right = abs(skewness_of(counts) - 200**-0.5) < limit_on_skewness(counts)
        return [] if is_right else ["the skewness"]

    needs(faults, (noise.ChannelNoise, "_response", lambda *_: Real.of(0)))


def test_a_curved_rate_sees_all_the_noise_within_an_explicit_step(needs):
    """X is Poisson, and the trapezoid rule would leave a twentieth of its variance out."""
    model = network("-> X: 1e5", "X -> : 1e3 * X", "-> P: 100 * X * X", X=100, P=1000)
    mean = 1000 + 100 * (20 * (100**2 + 100) - 100 / 2e3)

    def faults():
        made = simulate(model, 20, 1200, scheme="ito", delta=20)["P"]
        return gate.against_moments(made, mean, made.std())

    needs(faults, (ito, "_RELAXATION", 0.325), (ito, "_RELAXED_WEIGHT", 0.5))


def test_explicit_steps_shorten_near_a_barrier(needs):
    faults = switched(STEEP, 300, (1000, 1500), 4000, scheme="ito")
    needs(faults, (ExplicitBarrierLimit, "limit", lambda self, h: h))


def test_a_barrier_with_a_plateau_behind_it(needs):
    """The far end of the reach says little of a low, sharp step that lies halfway there."""
    model = ("-> X: 20000 + 1320 / (1 + (20600 / X) ** 300)", "X -> : X")
    faults = switched(model, 200, (20000, 20900), 8000, scheme="ito", delta=200)
    needs(faults, (barrier_limits, "_shortened", shortened_once))


def shortened_once(time, nonlinearity_within):
    factor = maths.sqrt(error_limits.LARGEST_NONLINEARITY / nonlinearity_within(time))
    return time * maths.minimum(factor, 1.0), Real.of(barrier_limits.MOST_GROWTH)


def test_and_only_there():
    far = network("-> X: 1000 + 1000 / (1 + (1500 / X) ** 40)", "X -> : X", X=1000)
    linear = network("-> X: 1000", "X -> : X", X=1000)
    steps = [simulate(each, 300, 50, scheme="ito").block.steps.mean() for each in (far, linear)]
    assert steps[0] == pytest.approx(steps[1], rel=0.01)


def test_implicit_steps_shorten_near_a_barrier(needs):
    faults = switched(SHARP, 300, (1000, 1500), 2000, scheme="implicit", delta=300)
    needs(faults, (ImplicitBarrierLimit, "longest_step", lambda *_: Real.of(math.inf)))


def test_a_species_near_a_barrier_is_not_averaged(needs):
    faults = switched(SHARP, 200, (1000, 1500), 3000, FLICKER, delta=30)
    needs(faults, (Criterion, "_require_linear_range", lambda _: None))


def test_and_the_steps_of_a_plan_shorten_for_it(needs):
    faults = switched(SHARP, 200, (1000, 1500), 3000, FLICKER, delta=30)
    needs(faults, (AveragingScheme, "_look_for_barriers", lambda *_: None))


def test_a_total_that_can_die_out_is_kept_clear_of_zero(needs):
    """A critical branching process. Each form turns over far faster than their total wanders."""
    forms = ("X -> Y: 50 * X", "Y -> X: 50 * Y", "X -> 2 X: X", "Y -> 2 Y: Y")
    model = network(*forms, "X -> : X", "Y -> : Y", X=200, Y=200)

    def faults():
        ensemble = simulate(model, 400, 4000, scheme="implicit", delta=400)
        return gate.against_share(ensemble["X"] + ensemble["Y"] == 0, (400 / 401) ** 400)

    needs(faults, (error_limits, "CLEAR_SIGMAS_AHEAD", 0))


def test_the_papers_method_keeps_gaussian_noise():
    model = network("-> 20 X: 1e3", X=1e4)
    for partition, skewness in (("bound", 0), ("auto", 1e3**-0.5)):
        counts = simulate(model, 1, 200_000, partition=partition, delta=1)["X"]
        assert abs(skewness_of(counts) - skewness) < limit_on_skewness(counts)


@pytest.mark.parametrize("scheme", ["ito", "implicit"])
def test_a_slow_rate_that_only_excursions_turn_on(scheme, needs):
    model = network("-> X: 1e5", "X -> : 100 * X", "-> P: 4e4 / (1 + (1110 / X) ** 400)", X=1000)
    exact = simulate(model, 1, 1500, seed=2, method="ssa")["P"][:, None]

    def faults():
        ensemble = simulate(model, 1, 1500, scheme=scheme, delta=1)
        return [*gate.against_ensemble(ensemble["P"][:, None], exact), *ensemble.block.warnings]

    needs(faults, (SteepLaws, "__bool__", lambda _: False))
